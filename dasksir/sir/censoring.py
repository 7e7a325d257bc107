"""Normal scores of times that may be censored, from the Kaplan-Meier curve."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from dasksir.matrix.reader import Array


def kaplan_meier(times: Array, events: Array) -> tuple[Array, Array, Array]:
    """The distinct times of events, the number at risk at each, and the survival just after it."""
    distinct, counts = np.unique(times[events], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), distinct)
    return distinct, at_risk, np.cumprod(1 - counts / at_risk)


def censored_ranks(times: Array, events: Array) -> Array:
    """2 × samples: an event lies within its jump of the curve, and a censored time beyond."""
    jumps, _, survival = kaplan_meier(times, events)
    failed = 1 - np.append(1, survival)
    before, after = (failed[jumps.searchsorted(times, side)] for side in ("left", "right"))
    return np.where(events, [before, after], [after, np.ones(len(times))])


def censored_scores(times: Array, events: Array) -> Array:
    """Each time's expected normal score.

    Under no signal it is unrelated to the features, even if censoring depends on them.
    """
    ranks = censored_ranks(times, events)
    start, stop = np.exp(-(ndtri(ranks) ** 2) / 2) / np.sqrt(2 * np.pi)
    return (start - stop) / (ranks[1] - ranks[0])
