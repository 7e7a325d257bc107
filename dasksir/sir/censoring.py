"""Normal scores of times that may be censored, from the Kaplan-Meier curve."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from dasksir.matrix.reader import Array


def censored_ranks(times: Array, events: Array) -> Array:
    """2 × samples: an event lies within its jump of the curve, and a censored time beyond."""
    _, codes, counts = np.unique(times, return_inverse=True, return_counts=True)
    at_risk = len(times) - np.cumsum(counts) + counts
    after = 1 - np.cumprod(1 - np.bincount(codes, events) / at_risk)
    before = np.append(0, after[:-1])
    return np.where(events, [before[codes], after[codes]], [after[codes], np.ones(len(times))])


def censored_scores(times: Array, events: Array) -> Array:
    """Each time's expected normal score.

    Under no signal it is unrelated to the features, even if censoring depends on them.
    """
    ranks = censored_ranks(times, events)
    start, stop = np.exp(-(ndtri(ranks) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (start - stop) / (ranks[1] - ranks[0])
