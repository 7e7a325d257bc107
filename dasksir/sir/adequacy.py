"""Whether the plain model, an increasing function of one index plus even noise, accounts for y.

SIR's best functions of y assume indices that are about normal. Where a few carriers have large
effects, every function of y is nearly linear in their variants, each with other weights. Those
would pass for further directions, or for a link of another kind. The model assumes nothing of the
index's distribution, so it is given up only if its own residuals show that it is wrong.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import LEAST_LEFT
from dasksir.posterior.latent import Latent
from dasksir.posterior.prior import LEAST_NOISE
from dasksir.sir.dimension import LEVEL, Canonical
from dasksir.sir.evidence import WEAKEST
from dasksir.sir.responses import ranks_of
from dasksir.sir.slices import rank_shares
from dasksir.sir.study import Study
from dasksir.sir.surface import Surface
from dasksir.study.design import Design

STEPS = 10
"""Between placing t and regressing it. Each stretches t's tails further towards the index's. In
simulations, 3 steps gave the same decisions as 40."""


def is_model_refuted(
    study: Study, design: Design, own_index: Array, pairs: Canonical, supported: int
) -> bool:
    """Whether the `supported` indices explain the model's residuals, or their sizes.

    `own_index` is that of y's ranks.
    """
    residuals = _residuals(study, design, own_index)
    scores = np.column_stack([ndtri(rank_shares(each)) for each in (residuals, np.abs(residuals))])
    surface = Surface(pairs.indices[:, :supported], scores)
    explained = np.sum(1 - surface.residuals.var(axis=0) / scores.var(axis=0))
    return _is_enough(study, pairs, explained, surface.freedom)


def is_index_lost(study: Study, start: Canonical, after: Array, score: Array) -> bool:
    """Whether the best index at a link step's `start` explains y's `score` beyond those `after` it.

    The step goes wherever a smooth link fits best, and may give up one direction for another.
    """
    of_score, of_index = Surface(after, np.hstack([score, start.indices[:, :1]])).residuals.T
    explained = np.mean(of_score * of_index) ** 2 / max(of_index.var(), LEAST_LEFT)
    return _is_enough(study, start, explained, 1)


def has_gained(study: Study, start: Canonical, after: Array, score: Array) -> bool:
    """Whether the indices `after` a link step explain more of y's `score` than as many before."""
    old, new = (Surface(each, score) for each in (start.indices[:, : after.shape[1]], after))
    return _is_enough(study, start, old.residuals.var() - new.residuals.var(), new.freedom)


def _is_enough(study: Study, pairs: Canonical, explained: float, freedom: float) -> bool:
    """Beyond what chance could explain, the share must be that of the weakest direction of y."""
    by_chance = chdtri(freedom, LEVEL) / pairs.effective_size(study.folds.groups)
    return bool(explained - by_chance > (WEAKEST * pairs.correlations[0]) ** 2)


def _residuals(study: Study, design: Design, index: Array) -> Array:
    """Standard normal under the model. Within a tie each is a random draw (Dunn and Smyth 1996)."""
    ranks, predictors = ranks_of(study.response.values), np.column_stack([study.covariates, index])
    draws = design.unsorted(np.random.default_rng(design.setup.folds.seed).random(len(index)))
    t, inverse = ndtri(ranks.mean(axis=0)), np.linalg.pinv(predictors)
    for _ in range(STEPS):
        t = (t - t.mean()) / t.std()
        fitted = predictors @ (inverse @ t)
        noise = np.maximum(np.var(t - fitted, keepdims=True), LEAST_NOISE)
        bounds = Latent(t[None], [ranks]).bounds(fitted[None], noise)[:, 0]
        low, high = (bounds - fitted) / np.sqrt(noise)
        within = (ndtr(low) + draws * (ndtr(high) - ndtr(low))).clip(LEAST_LEFT, 1 - LEAST_LEFT)
        residuals = ndtri(within).clip(low, high)
        t = fitted + np.sqrt(noise) * residuals
    return residuals
