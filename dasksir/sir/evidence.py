"""How much the out-of-fold predictions say that a direction is real."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from dasksir.lasso.path import Fit
from dasksir.lasso.trace import Trace
from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import LEAST_LEFT, TINY
from dasksir.matrix.storage import Standardised
from dasksir.sir.spectrum import sums_by
from dasksir.study.design import Design

SUGGESTIVE, DECISIVE = 2.0, 6.0
"""Bounds on z. A feature that is lucky overall is lucky in every fold, so under no signal z has a
long right tail: between the two bounds it needs the support of a test."""
LEVEL, FURTHER_RESPONSES = 0.012, 3
"""The level for the first response. The later ones, at least this many, share as much again."""
WEAKEST = 0.25
"""Features that are not normal leave traces of one index in others. So a further direction must
reach this share of the first one's correlation."""
TESTED_BY_GROUP = 20
"""Errors by group are dear, so only this many of the best features get them."""


@dataclass(frozen=True)
class Evidence:
    """Out-of-fold indices, and how each correlates with the function of y that it predicts."""

    indices: Array
    strength: Array
    z: Array
    by_fold: list[Trace]
    """For each direction, the coefficients in each fold."""

    @classmethod
    def of(cls, fits: Sequence[Fit], responses: Array, groups: Array | None) -> Evidence:
        indices = np.array([fit.index for fit in fits]).reshape(len(fits), len(responses)).T
        by_fold = [fit.solutions[:-1] for fit in fits]
        return cls(indices, cosines(indices, responses), z_of(indices * responses, groups), by_fold)


def cosines(left: Array, right: Array) -> Array:
    norms = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)
    return (left * right).sum(axis=0) / np.where(norms > 0, norms, 1)


def log_likelihood_gains(indices: Array, targets: Array) -> Array:
    """For each of several fits, whose indices are responses × samples as the targets are."""
    lengths = np.linalg.norm(indices, axis=-1) * np.linalg.norm(targets, axis=-1)
    correlations = np.maximum(np.vecdot(indices, targets), 0) / np.maximum(lengths, TINY)
    unexplained = np.maximum(1 - correlations**2, LEAST_LEFT)
    return -targets.shape[-1] / 2 * np.log(unexplained).sum(axis=-1)


def z_of(products: Array, groups: Array | None) -> Array:
    """For the mean of each column, with each group counted as one observation."""
    deviations = products - products.mean(axis=0)
    if groups is not None:
        deviations = sums_by(groups, deviations, groups.max() + 1)
    spreads = np.linalg.norm(deviations, axis=0)
    return products.sum(axis=0) / np.where(spreads > 0, spreads, 1)


def effective_size(products: Array, groups: Array | None) -> float:
    """How many independent samples would give the mean of `products` as precisely."""
    grouped, plain = (z_of(products[:, None], each)[0] for each in (groups, None))
    return len(products) * min(1, (grouped / plain) ** 2 if plain else 1)


def passes_best_feature_test(z: Array, p_values: Array) -> Array:
    """For each response, whether its z is more than chance, given its `best_p_values`."""
    further = LEVEL / max(len(p_values) - 1, FURTHER_RESPONSES)
    is_significant = p_values < np.where(np.arange(len(p_values)) == 0, LEVEL, further)
    return (z > DECISIVE) | ((z > SUGGESTIVE) & is_significant)


def best_p_values(design: Design, columns: Standardised, responses: Array) -> Array:
    """For each response (net of the covariates), of the t test for its best feature among these.

    The features have variance 1. Bonferroni's correction for all features is included.
    """
    covariates, groups, q = design.setup.covariates, design.setup.folds.groups, responses.shape[1]
    products = columns.times(np.hstack([responses, covariates])[design.order])
    whole = len(responses)
    squares = np.maximum(whole - (products[:, q:] ** 2).sum(axis=1), LEAST_LEFT * whole)
    shares = products[:, :q] ** 2 / np.outer(squares, np.maximum((responses**2).sum(axis=0), TINY))
    if groups is None or not len(shares):
        freedom = max(len(responses) - covariates.shape[1] - 1, 1)
        best = np.minimum(shares.max(axis=0, initial=0), 1 - LEAST_LEFT)
        t = np.sqrt(freedom * best / (1 - best))
    else:
        freedom, t = groups.max(), np.empty(q)
        for r, likely in enumerate(np.argsort(-shares, axis=0)[:TESTED_BY_GROUP].T):
            values = design.setup.adjusted(design.unsorted(columns.take(likely).values().T))
            t[r] = np.abs(z_of(values * responses[:, [r]], groups)).max()
    return 2 * stdtr(freedom, -t) * design.usable.sum()
