"""The features that the solver holds in memory, with their Gram matrix over all samples."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dasksir.errors import InputError
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.trace import places_in
from dasksir.matrix.columns import Columns
from dasksir.matrix.engine import Shared
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Gather, Program, Tasks
from dasksir.study.design import Design

SIDE = 640
"""Of the tiles of the Gram matrix, each of which is a task."""
SAME = 1e-11
"""Features whose correlation is this close to ±1 differ only by rounding."""
GROUP_SHARE = 0.25
"""Of the room, for seeds with their groups: a few large groups could fill the workers."""
BAND = 64
"""Rows of the Gram matrix that are copied or searched at a time, so that they stay in the cache."""


class NoRoom(InputError):
    """A fit needs more features at once than a worker can hold."""


class WorkingSet:
    """`features` are in order of arrival, so that the Gram matrix only grows at its edge.

    For m members, `columns` is (m, n) and `gram` (m, m). `known` (p,) marks what no pass need
    check: the members and their twins.
    """

    def __init__(self, design: Design, penalty: Penalty, stored: Array) -> None:
        """An empty set, for values of the type of `stored`."""
        self.design, self.penalty = design, replace(penalty, factors=design.factors)
        self.room = design.setup.room
        self.known = ~design.usable
        nothing = np.empty(0, int)
        self._hold(nothing, design.columns(nothing, stored[:0]), np.empty((0, 0)))

    @classmethod
    def seeded(
        cls, design: Design, penalty: Penalty, features: Array, stored: Array
    ) -> Program[WorkingSet]:
        """The gathered features, with the rest of their groups and all unpenalised ones."""
        working = cls(design, penalty, stored)
        wanted = np.union1d(features, np.flatnonzero(design.factors == 0))
        if working.penalty.groups is not None:
            sizes = np.bincount(working.penalty.groups)[working.penalty.groups[wanted]]
            small = np.argsort(sizes, kind="stable")
            wanted = np.sort(wanted[small[np.cumsum(sizes[small]) <= GROUP_SHARE * working.room]])
            wanted = working.penalty.whole_groups(wanted)
        yield from working.add(wanted, stored if np.array_equal(wanted, features) else None)
        return working

    def __len__(self) -> int:
        return len(self.features)

    def _hold(self, features: Array, columns: Columns, gram: Array) -> None:
        self.features = features
        self.columns, self.gram = Shared(columns), Shared(gram)

    def part(self, features: Array) -> WorkingSet:
        """A set of only these members."""
        other = object.__new__(WorkingSet)
        vars(other).update(vars(self))
        other.shrink_to(features)
        return other

    def shrink_to(self, features: Array) -> None:
        self.known = ~self.design.usable
        self.known[features] = True
        self._keep(features)

    def _keep(self, features: Array) -> None:
        places = places_in(self.features, features)
        self._hold(features, self.columns.value.take(places), _square(self.gram.value, places))

    def recall(self, features: Array) -> Program[None]:
        """Make sure of these members, at the cost of all others if some have left."""
        if len(gone := np.setdiff1d(features, self.features)):
            self.shrink_to(np.setdiff1d(features, gone))
            yield from self.add(
                np.setdiff1d(self.penalty.whole_groups(features), self.features), twins=True
            )

    def add(
        self, features: Array, stored: Array | None = None, twins: bool = False
    ) -> Program[None]:
        """Take in features that are not members, gathering their values unless they are given."""
        if not len(features):
            return
        if len(self) + len(features) > self.room:
            raise self.too_large(len(self) + len(features))
        if stored is None:
            stored = yield Gather(features)
        old, joined = len(self), np.concatenate([self.features, features])
        columns = Shared(self.columns.value.joined(self.design.columns(features, stored)))
        gram = yield from _grown(self.gram.value, columns)
        self.known[features] = True
        self.features, self.columns, self.gram = joined, columns, Shared(gram)
        if not twins and not self.penalty.shares_among_twins:
            later = _twins(gram, old, self.penalty.factors[joined])
            if len(later):
                self._keep(np.delete(joined, later))

    def too_large(self, needed: int) -> NoRoom:
        setup = self.design.setup
        return NoRoom(
            f"the fit needs at least {needed} features in memory at once, and a worker with "
            f"{setup.memory / 1e9:.2g} GB has room for {self.room} at {len(setup.rows)} samples. "
            "Give each worker more memory (--memory-limit), or fit a sparser model with "
            "screen=K (--screen) or a larger fixed penalty (alpha, --alpha)"
        )


def _grown(corner: Array, columns: Shared[Columns]) -> Program[Array]:
    """The Gram matrix of the columns, given that of the first of them."""
    old, size = len(corner), len(columns.value)
    earlier, new = _even_parts(0, old, 2 * SIDE), _even_parts(old, size, SIDE)
    jobs = [(rows, others) for k, rows in enumerate(new) for others in earlier + new[:k]]
    jobs += [(rows, rows) for rows in new]
    tiles = yield Tasks("gram-matrix", _cross, [columns], jobs)
    gram = np.empty((size, size))
    gram[:old, :old] = corner
    for (rows, others), tile in zip(jobs, tiles, strict=True):
        gram[rows, others] = tile
        for part in steps(len(tile), BAND):
            gram[others, rows][:, part] = tile[part].T
    return gram


def _even_parts(start: int, stop: int, most: int) -> list[slice]:
    edges = np.linspace(start, stop, 1 - (start - stop) // most).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)]


def _cross(columns: Columns, job: tuple[slice, slice]) -> Array:
    rows = columns.take(job[0])
    return rows.cross(rows if job[0] == job[1] else columns.take(job[1]))


def _twins(gram: Array, old: int, factors: Array) -> Array:
    """Newcomers that repeat an earlier feature. The Lasso may split weight among them at will."""
    norms, later = gram.diagonal(), []
    for part in steps(len(gram) - old, BAND):
        rows = slice(old + part.start, old + part.stop)
        alike = np.abs(gram[rows, : rows.stop]) >= (1 - SAME) * norms[rows, None]
        i, j = np.divmod(np.flatnonzero(alike), rows.stop)
        i += rows.start
        later.append(i[(j < i) & (norms[j] <= (1 + SAME) * norms[i]) & (factors[i] == factors[j])])
    return np.concatenate(later)


def _square(gram: Array, places: Array) -> Array:
    square = np.empty((len(places), len(places)))
    for part in steps(len(places), BAND):
        gram[places[part]].take(places, axis=1, out=square[part], mode="clip")
    return square
