"""SIR on out-of-fold indices: the best functions of y, and how many directions they support."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from dasksir.matrix.reader import Array
from dasksir.sir.evidence import WEAKEST, effective_size
from dasksir.sir.slices import indicators, orthonormal, ramps
from dasksir.sir.study import Study
from dasksir.sir.surface import Surface

DEGREE = 4
"""The highest degree of the polynomials of y's rank that may be fitted."""
SAMPLES_A_PIECE = 50
"""Samples for each piece of a piecewise linear function of y. With fewer, it follows the noise."""
LEVEL = 1e-4
"""The level of the test for a further direction; strict, as the indices were fitted to this y."""
SEARCH_ALLOWANCE = 4
"""Times log p: what a few lucky features add to a chi-square statistic."""


@dataclass(frozen=True)
class Canonical:
    """Pairs of a function of y and an index, both samples × pairs with variance 1; best first."""

    scores: Array
    indices: Array
    correlations: Array
    partial: Array
    """The correlations beyond what the earlier indices explain."""
    n_indices: int
    functions: Array
    """The basis of the functions of y."""

    @classmethod
    def of(cls, study: Study, indices: Array, first_responses: Array) -> Canonical:
        functions = _functions_of_y(study, first_responses)
        indices = orthonormal(indices - indices.mean(axis=0))
        cross = functions.T @ indices / len(indices)
        left, correlations, right = np.linalg.svd(cross, full_matrices=False)
        scores, best = functions @ left, indices @ right.T
        partial = _beyond_earlier(scores, best) if is_graded(study) else correlations
        return cls(scores, best, correlations, partial, indices.shape[1], functions)

    def effective_size(self, groups: Array | None) -> float:
        return effective_size(self.scores[:, 0] * self.indices[:, 0], groups)

    def dimension(self, groups: Array | None, p: int) -> int:
        """Given that there is signal: Li's test on each further direction."""
        if not len(self.correlations):
            return 0
        n = self.effective_size(groups)
        for d in range(1, len(self.correlations)):
            freedom = (self.n_indices - d) * (self.functions.shape[1] - d)
            chance = chdtri(freedom, LEVEL) + SEARCH_ALLOWANCE * np.log(p)
            is_real = n * self.correlations[d] ** 2 > chance
            is_new = n * self.partial[d] ** 2 > chdtri(1, LEVEL)
            if not (is_real and is_new and self.partial[d] > WEAKEST * self.correlations[0]):
                return d
        return len(self.correlations)


def is_graded(study: Study) -> bool:
    return study.response.classes is None and study.n_slices > DEGREE + 1


def _functions_of_y(study: Study, first_responses: Array) -> Array:
    """An orthonormal basis for the pseudo-responses, as flexible as the samples allow."""
    if study.response.events is not None:
        return first_responses
    if not is_graded(study):
        return orthonormal(study.adjusted(indicators(study.slices)))
    pieces = max(len(study.rows) // SAMPLES_A_PIECE, 1 + (study.dimension or 1))
    return orthonormal(study.adjusted(ramps(study.response.values, min(pieces, study.n_slices))))


def _beyond_earlier(scores: Array, indices: Array) -> Array:
    """Each pair's correlation, net of smooth functions of the indices before it.

    Among relatives, the square of an index is nearly linear in the genotypes too. It predicts a
    second function of y, and would pass for a second direction.
    """
    correlations = np.empty(scores.shape[1])
    for d in range(len(correlations)):
        pair = np.column_stack([scores[:, d], indices[:, d]])
        if d:
            pair -= Surface(indices[:, :d], pair).curvature
        correlations[d] = np.corrcoef(pair.T)[0, 1]
    return correlations
