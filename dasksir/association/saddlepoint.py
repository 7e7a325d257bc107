"""The tails of a score Σ zᵢrᵢ, where the normal ones fail: for rare features and skewed residuals.

The rᵢ are taken as draws from all the residuals, as in SPACox (Bi et al. 2020). A feature counts by
three values with its own first four moments, which is exact for one that has only two values.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY

BINS = 256
"""Residuals are counted in this many bins, whose width is far below what a tail can show."""
ARGUMENTS = np.sinh(np.linspace(-6, 6, 600)) / 2
"""Where their cumulant function is tabulated. Beyond 100 only the most extreme residual counts."""
HALVINGS = 40
"""Bisections of the interval that holds a saddlepoint."""


class Cumulants:
    """K(s) = log E exp(s·r) and its two derivatives, for residuals scaled to variance 1."""

    def __init__(self, residuals: Array) -> None:
        counts, edges = np.histogram(residuals, BINS)
        values = (
            np.histogram(residuals, edges, weights=residuals)[0][counts > 0] / counts[counts > 0]
        )
        shares, self.n = counts[counts > 0] / len(residuals), len(residuals)
        values -= shares @ values
        values /= np.sqrt(shares @ values**2)
        logs = np.log(shares) + np.outer(ARGUMENTS, values)
        tilted = softmax(logs, axis=1)
        mean = tilted @ values
        variance = np.vecdot(tilted, (values - mean[:, None]) ** 2)
        # Over s², s and 1 they are smooth at zero, where most of a rare feature's samples lie.
        self._tables = logsumexp(logs, axis=1) / ARGUMENTS**2, mean / ARGUMENTS, variance

    def at(self, s: Array, derivative: int) -> Array:
        return np.interp(s, ARGUMENTS, self._tables[derivative]) * s ** (2 - derivative)


def span(skewness: Array, kurtosis: Array) -> Array:
    """Between the lowest and the highest of a standardised feature's three values."""
    return np.sqrt(np.maximum(4 * kurtosis - 3 * skewness**2, 4))


def normal_equivalent(z: Array, skewness: Array, kurtosis: Array, cumulants: Cumulants) -> Array:
    """For scores of variance 1, the sizes of normal ones with the same two-sided p-value."""
    root = span(skewness, kurtosis)
    values = np.array([skewness - root, skewness + root]) / 2  # the third is 0, and adds nothing
    counts = cumulants.n / (np.abs(values) * root)
    values /= np.sqrt(cumulants.n)
    tails = [_log_tail(np.abs(z), side * values, counts, cumulants) for side in (1, -1)]
    return -ndtri_exp(np.minimum(np.logaddexp(*tails), 0) - np.log(2))


def _log_tail(z: Array, values: Array, counts: Array, cumulants: Cumulants) -> Array:
    """log P(score ≥ z), by Barndorff-Nielsen's formula."""

    def of_score(s: Array, derivative: int) -> Array:
        return (counts * values**derivative * cumulants.at(s * values, derivative)).sum(axis=0)

    low, high = np.zeros(len(z)), ARGUMENTS[-1] / np.abs(values).max(axis=0)
    for _ in range(HALVINGS):
        is_short = of_score(s := (low + high) / 2, 1) < z
        low, high = np.where(is_short, s, low), np.where(is_short, high, s)
    w = np.sqrt(2 * np.maximum(s * z - of_score(s, 0), TINY))
    v = s * np.sqrt(of_score(s, 2) + TINY)
    # The formula fails at the end of the score's range, where Chernoff's bound is nearly exact.
    return np.minimum(log_ndtr(-w - np.log(v / w) / w), -(w**2) / 2)
