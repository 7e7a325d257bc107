"""A penalised quadratic problem that can take in more features between solves."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from dasksir.errors import RunError
from dasksir.lasso import kernels
from dasksir.lasso.kernels import MEMORY, SINGULAR, Cholesky, History, Objective, Point
from dasksir.lasso.penalty import Penalty
from dasksir.matrix.reader import Array

MAX_SWEEPS = 5000
"""At one penalty. Nearly identical features can keep the sweeps going for ever."""
CONVERGED = 1e-3
"""A last step above this share of the penalty earns the warning below."""
NOT_CONVERGED = (
    "coordinate descent did not converge at some penalties, so the coefficients are approximate; "
    "near-identical features are the usual cause, and penalty='elastic-net' the usual cure"
)


class Descent:
    """Minimises an `Objective` of m features, and keeps its Cholesky factor meanwhile."""

    def __init__(self) -> None:
        none, square = np.empty(0), np.empty((0, 0))
        starts = np.zeros(1, int)
        self.objective = Objective(square, none, none, none, none, none, starts, none, none)
        self.cholesky = Cholesky(square, np.full(1, -1))

    def grow(self, rows: Array, linear: Array, penalty: Penalty) -> None:
        """Take in k features: `rows` (k, m + k) of the Gram matrix, `linear` (k,), their penalty.

        Groups arrive whole, each with its features side by side.
        """
        old, size = len(self.objective.linear), rows.shape[1]
        if size > len(self.objective.gram):
            self._make_room(size)
        was, corner = self.objective, rows[:, old:]
        rows[:, np.flatnonzero(was.gram.diagonal()[:old] == 0)] = 0
        was.gram[old:size, :size], was.gram[:old, old:size] = rows, rows[:, :old].T
        groups = np.arange(len(rows)) if penalty.groups is None else penalty.groups
        starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
        form, (sizes, slopes) = penalty.form, np.reshape(penalty.form.taper, (-1, 2)).T
        self.objective = Objective(
            gram=was.gram,
            linear=np.append(was.linear, linear * (corner.diagonal() > 0)),
            l1=np.append(was.l1, form.l1 * penalty.factors),
            ridge=np.append(was.ridge, form.ridge * penalty.factors),
            group=np.append(was.group, penalty.group_weights()),
            curvature=np.append(was.curvature, curvatures(corner, starts)),
            group_starts=np.append(was.group_starts, old + starts[1:]),
            taper_sizes=np.array(sizes, float),
            taper_slopes=np.array(slopes, float),
        )
        members = np.append(self.cholesky.members, np.full(len(rows), -1))
        self.cholesky = Cholesky(self.cholesky.upper, members)

    def run(
        self, start: Array, penalties: Array, tolerance: float, max_active: float = np.inf
    ) -> tuple[Array, float]:
        """Solutions (penalties, m) from `start` (m,), and the largest last step over its penalty.

        It ends after the first solution with more than `max_active` features.
        """
        size, cholesky, history = len(start), None, None
        if self.objective.ridge.any() or self.objective.group.any():
            coefs, pulls = np.zeros((2, MEMORY + 1, size))
            guess = Point(*np.empty((2, size)))
            history = History(coefs, pulls, np.empty((MEMORY, MEMORY + 1)), guess)
        else:
            cholesky = self._factored(np.flatnonzero(start))
        solutions = np.empty((len(penalties), size))
        count, step = kernels.follow_path(
            self.objective,
            penalties.copy(),
            kernels.Limits(tolerance, MAX_SWEEPS, float(max_active)),
            Point(start.copy(), np.empty(size)),
            cholesky,
            history,
            kernels.Scratch(*np.empty((3, size))),
            solutions,
        )
        if not np.isfinite(solutions[:count]).all():
            raise RunError("the Lasso's coefficients overflowed; try larger penalties")
        return solutions[:count], step

    def _make_room(self, size: int) -> None:
        old, count = len(self.objective.linear), np.count_nonzero(self.cholesky.members >= 0)
        room = (size + size // 2) | 8  # rows a large power of two apart collide in the cache
        gram, upper = np.empty((2, room, room))
        gram[:old, :old] = self.objective.gram[:old, :old]
        upper[:count, :count] = self.cholesky.upper[:count, :count]
        self.objective = self.objective._replace(gram=gram)
        self.cholesky = self.cholesky._replace(upper=upper)

    def _factored(self, active: Array) -> Cholesky:
        """LAPACK makes the first factor faster than the kernel, which adds features one by one."""
        upper, members = self.cholesky
        if members[0] < 0 < len(active):
            corner = self.objective.gram[active].take(active, axis=1)
            corner.flat[:: len(active) + 1] *= 1 + SINGULAR
            with suppress(np.linalg.LinAlgError):
                upper[: len(active), : len(active)] = np.linalg.cholesky(corner).T
                members[: len(active)] = active
        return self.cholesky


def curvatures(gram: Array, starts: Array) -> Array:
    """The diagonal, raised within each group until it bounds the group's part of the Gram matrix.

    One value for a whole group would all but stop its features of smaller scale.
    """
    bounds = gram.diagonal().copy()
    for group in np.flatnonzero(np.diff(starts) > 1):
        part = slice(starts[group], starts[group + 1])
        lengths = np.sqrt(np.where(bounds[part] > 0, bounds[part], 1))
        bounds[part] *= np.linalg.eigvalsh(gram[part, part] / np.outer(lengths, lengths))[-1]
    return bounds
