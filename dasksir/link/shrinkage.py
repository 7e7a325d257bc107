"""Ridge regression in which the data say how much each group of terms is shrunk."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dasksir.matrix.reader import Array

CAUTION = 1.5
"""A group must explain this many times what chance would, or it shrinks away."""
UPDATES = 4
"""Updates of the variances in one call. Callers iterate; a fixed count keeps the fit continuous."""
LEAST_FREEDOM = 1e-3
"""What a group that has shrunk away keeps, so that it can grow again."""
JITTER = 1e-11
"""Relative to the diagonal, for terms that follow from others when there is next to no noise."""
NEWTON_STEPS, SETTLED = 30, 1e-3
"""A likelihood is climbed for at most this many steps, until its log gains next to nothing."""
HALVINGS = 20
"""A millionth of a step that still gains nothing is lost in rounding."""


class Prior:
    """Normal coefficients with a variance for each group, learnt by MacKay's evidence updates.

    The first groups keep the variances in `fixed`, and no other exceeds `widest`.
    """

    def __init__(self, groups: Array, fixed: Sequence[float], widest: float) -> None:
        self.groups, self.n_fixed, self.widest = groups, len(fixed), widest
        self.variances = np.ones(max(groups.max() + 1, len(fixed)))
        self.variances[: len(fixed)] = fixed
        self.freedom = 0.0
        """The effective number of coefficients in the last solution."""

    @property
    def precisions(self) -> Array:
        return 1 / self.variances[self.groups]

    def covariance(self, gram: Array) -> Array:
        ridge = self.precisions + JITTER * np.einsum("...ii->...i", gram)
        return np.linalg.inv(gram + ridge[..., None] * np.eye(len(self.groups)))

    def solve(self, gram: Array, moments: Array, share: float = 1.0) -> Array:
        """Learns the variances, and minimises b'·gram·b / 2 − moments'·b plus the penalty.

        A leading axis holds several such problems, of which only a `share` are independent.
        """
        learnt = slice(self.n_fixed, None)
        information = self._by_group(np.einsum("...ii->...i", gram))
        least = LEAST_FREEDOM / np.maximum(information, 1)
        for _ in range(UPDATES):
            covariance = self.covariance(gram)
            coefs = (covariance @ moments[..., None])[..., 0]
            freedom = share * self._by_group((covariance * gram).sum(axis=-1))
            variances = self._by_group(coefs**2) / np.maximum(CAUTION * freedom, 1e-12)
            self.variances[learnt] = np.clip(variances, least, self.widest)[learnt]
        self.freedom = float(freedom.sum())
        return coefs

    def _by_group(self, values: Array) -> Array:
        totals = values.reshape(-1, len(self.groups)).sum(axis=0)
        return np.bincount(self.groups, totals, len(self.variances))


def weighted_gram(terms: Array, weights: Array) -> Array:
    """From terms × samples. BLAS does half the work for an array times its own transpose."""
    scaled = terms * np.sqrt(weights)
    return scaled @ scaled.T


def descended(loss: Callable[[Array], float], start: Array, step: Array) -> tuple[Array, float]:
    """The point after a step that is halved until it lowers the loss, and what it gained."""
    before = loss(start)
    for _ in range(HALVINGS):
        if (after := loss(start + step)) <= before:
            return start + step, before - after
        step = step / 2
    return start, 0.0
