"""The pass for each feature's score and its variance, and the tests that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, stdtr

from dasksir.association.null_model import NullModel
from dasksir.association.regression import LatentTrait
from dasksir.association.saddlepoint import Cumulants, normal_equivalent, span
from dasksir.lasso.path import Fit
from dasksir.matrix.layout import Block, steps
from dasksir.matrix.powers import power_sums
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, PlainScan, Program, highest
from dasksir.matrix.rounding import LEAST_LEFT, TINY
from dasksir.matrix.storage import Standardised
from dasksir.posterior.combining import Banded, out_of_fold, values_of
from dasksir.posterior.design import EXPLAINED
from dasksir.posterior.layout import Layout
from dasksir.posterior.structure import Structure
from dasksir.study.passes import Scaling
from dasksir.study.response import Response

MOST_CHROMOSOMES = 40
"""More are scaffolds, which are left out in this many groups."""
NORMAL_UP_TO = 2.0
"""A smaller z is taken as normal, as in SAIGE: nothing hangs on it."""
SMALL_SHIFT = 0.5
"""Up to this shift of its carriers, in standard deviations, one Newton step gives an effect."""
REFITTED_BELOW, MOST_REFITTED = 1e-3, 500
"""A full fit costs as much as a null model, so only so many effects, with p-values that someone
would follow up, get one. No p-value depends on it."""
GATHERED_VALUES = 2**23
"""Values of refitted features that are fetched at a time: 64 MB."""
GENOME_WIDE = 5e-8
LEAST_P = 1e-300
"""Just above what a float can hold."""


@dataclass(frozen=True)
class Association:
    """Arrays are of the design's features, with NaN for those that could not be tested."""

    beta: Array
    """In standard deviations of the latent trait, for one unit of the feature."""
    standard_error: Array
    log_p: Array
    """Natural, and finite where the p-value would round to 0."""
    is_net_of_others: bool
    """Whether the effects on other chromosomes were taken out."""

    def table(self) -> pd.DataFrame:
        p_values = np.maximum(np.exp(self.log_p), LEAST_P)
        return pd.DataFrame(
            {"beta": self.beta, "standard_error": self.standard_error, "p_value": p_values}
        )


def association(
    layout: Layout, response: Response, fits: Sequence[Fit], chromosomes: Array
) -> Program[Association]:
    """`fits` are those of the directions, and `chromosomes` numbers each feature's."""
    design, setup = layout.design, layout.design.setup
    groups = chromosomes % MOST_CHROMOSOMES
    if is_net_of_others := bool(fits) and bool(groups.any()):
        parts = yield from _predictors(layout, fits, groups)
    else:
        groups, parts = np.zeros_like(groups), np.empty((1, len(setup.rows), 0))
    trait, whole = LatentTrait(response), parts.sum(axis=0)
    sizes = np.linalg.norm(whole, axis=0) + TINY
    models = [NullModel.of(trait, setup.covariates, whole - own, sizes) for own in parts]
    by_group = [
        setup.in_view(np.column_stack([model.weights, model.residuals, model.predictors]))
        for model in models
    ]
    scaling = Scaling(design.mean, layout.features.scale)
    covariates = setup.in_view(setup.covariates)
    sums = yield _ScoreScan(scaling, groups, covariates, [m.whitening for m in models], by_group)
    results = np.full((3, len(groups)), np.nan)
    is_testable = sums["variance"] > EXPLAINED * len(setup.rows)
    for group, model in enumerate(models):
        own = np.flatnonzero(is_testable & (groups == group))
        results[:, own] = _tested({name: values[own] for name, values in sums.items()}, model)
    if trait.has_ties:
        large = _too_large_for_one_step(results[0], results[2], sums)
        results[:2, large] = yield from _refitted(
            layout, trait, large, [models[g] for g in groups[large]]
        )
    beta, standard_error = results[:2] / layout.features.scale
    return Association(beta, standard_error, results[2], is_net_of_others)


def _too_large_for_one_step(beta: Array, log_p: Array, sums: Arrays) -> Array:
    """With ties, a score gives Newton's first step, which holds only for a small shift of t."""
    shifts = np.abs(beta) * span(sums["skewness"], sums["kurtosis"])
    is_large = (shifts > SMALL_SHIFT) & (log_p < np.log(REFITTED_BELOW))
    return highest(np.where(is_large, -log_p, 0), MOST_REFITTED)


def _refitted(
    layout: Layout, trait: LatentTrait, features: Array, models: list[NullModel]
) -> Program[Array]:
    """2 × features: effects and standard errors, each fitted beside its null model's columns."""
    setup, results = layout.design.setup, np.empty((2, len(features)))
    for some in steps(len(features), max(1, GATHERED_VALUES // len(setup.rows))):
        values = yield from values_of(setup, layout.features, features[some], setup.rows)
        for place, own in enumerate(values, some.start):
            fit = trait.regressed_on(
                np.column_stack([own, setup.covariates, models[place].predictors])
            )
            results[:, place] = (
                fit.coefs[0] / fit.spread,
                np.sqrt(fit.covariance[0, 0]) / fit.spread,
            )
    return results


def _predictors(layout: Layout, fits: Sequence[Fit], groups: Array) -> Program[Array]:
    """Groups × samples × k: each group's part in the indices, and in any shared structure.

    The indices are out of fold, or they would hold some of each sample's own noise. They miss the
    part of a difference between populations that the tested chromosome took, so the axes join them.
    """
    design, features, count = layout.design, layout.features, int(groups.max()) + 1
    every = np.arange(len(groups))
    coefs = np.array([fit.solutions[:-1].over(every) for fit in fits]) * (design.sd / design.scale)
    by_fold = [Banded(own, groups, count) for own in coefs.swapaxes(0, 1)]
    folds = design.folds * len(by_fold) // design.n_folds
    parts = [(yield from out_of_fold(design.setup, features, folds, by_fold))]
    structure = layout.structure
    if layout.most_at_once == 1:  # the sampler had no need of it
        structure = yield from Structure.of(design, features)
    if structure.loadings.size:
        axes = Banded(
            structure.loadings.T / np.linalg.norm(structure.axes, axis=0)[:, None], groups, count
        )
        parts.append((yield from out_of_fold(design.setup, features, 0 * folds, [axes])))
    return np.hstack(parts).swapaxes(1, 2)


@dataclass
class _ScoreScan(PlainScan):
    """Vectors have the view's rows."""

    scaling: Scaling
    groups: Array
    covariates: Array
    whitenings: list[Array]
    by_group: list[Array]
    """The weights, the residuals and the predictors, side by side."""
    stage = "association"

    def contribution(self, block: Block) -> Array:
        """Features × (Σwz², Σz², Σz³, Σz⁴, and the products with the residuals and the rest)."""
        groups = self.groups[block.columns]
        width = self.covariates.shape[1] + max(each.shape[1] for each in self.by_group) - 1
        sums, first = np.zeros((len(groups), 4 + width)), 0
        for part in self.scaling.parts(block):
            places = slice(first, first := first + len(part))
            for group in np.unique(groups[places]):
                own = np.flatnonzero(groups[places] == group)
                found = self._sums(part if len(own) == len(part) else part.take(own), group, block)
                sums[places.start + own, : found.shape[1]] = found
        return sums

    def _sums(self, columns: Standardised, group: int, block: Block) -> Array:
        weights, residuals, predictors = np.hsplit(self.by_group[group][block.rows], [1, 2])
        basis = np.hstack([self.covariates[block.rows] @ self.whitenings[group], predictors])
        powers = power_sums(columns, weights, weights[:, 0] > 0)[:, 1:]
        return np.hstack([powers, columns.times(np.hstack([residuals, weights * basis]))])

    def finish(self, total: Array, columns: slice) -> Arrays:
        weighted, squares, cubes, fourths, scores = total[:, :5].T
        return {
            "score": scores,
            "variance": weighted - (total[:, 5:] ** 2).sum(axis=1),
            "mean_weight": weighted / (squares + TINY),
            "skewness": cubes / (squares + TINY),
            "kurtosis": fourths / (squares + TINY),
        }


def _tested(sums: Arrays, model: NullModel) -> tuple[Array, Array, Array]:
    """Effects, standard errors and log p-values. Without ties this is least squares' t test."""
    gain = model.known_share * model.spread  # how much an effect raises a score, over its variance
    beta = sums["score"] / (sums["variance"] * gain)
    error = np.sqrt(model.dispersion / sums["variance"]) / gain
    z = np.abs(beta / error)
    far = np.flatnonzero(z > NORMAL_UP_TO)
    # The tails are those of carriers drawn from all samples, so their low risk earns no credit.
    pooled = z[far] * np.sqrt(np.minimum(sums["mean_weight"][far], 1))
    shapes = sums["skewness"][far], sums["kurtosis"][far]
    corrected = z.copy()
    tails = normal_equivalent(np.maximum(pooled, 1), *shapes, Cumulants(model.residuals))
    corrected[far] = np.minimum(z[far], tails)
    freedom = max(model.freedom - 1, 1)

    def spread_left(z: Array) -> Array:
        """The noise's spread once the feature is fitted too, which tells nothing within a tie."""
        explained = model.known_share * np.minimum(z**2, model.freedom)
        return np.sqrt(np.maximum(model.freedom - explained, LEAST_LEFT) / freedom)

    return beta, error * spread_left(z), _log_p(corrected / spread_left(corrected), freedom)


def _log_p(t: Array, freedom: int) -> Array:
    """Two-sided. Where it underflows, Student's t is turned into a normal z."""
    tails = stdtr(freedom, -t)
    z = np.sqrt((freedom - 0.5) * np.log1p(t**2 / freedom))
    return np.log(2) + np.where(tails > LEAST_P, np.log(np.maximum(tails, LEAST_P)), log_ndtr(-z))
