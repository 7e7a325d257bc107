"""The pass for each feature's score and its variance, and the tests that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, stdtr

from dasksir.association.null_model import Left, NullModel
from dasksir.association.saddlepoint import Cumulants, normal_equivalent
from dasksir.lasso.path import Fit
from dasksir.matrix.layout import Block
from dasksir.matrix.powers import power_sums
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program, Scan
from dasksir.matrix.rounding import LEAST_LEFT, TINY
from dasksir.posterior.combining import Banded, out_of_fold
from dasksir.posterior.design import EXPLAINED
from dasksir.posterior.layout import Layout
from dasksir.posterior.structure import Structure
from dasksir.study.passes import Scaling
from dasksir.study.response import Response

MOST_CHROMOSOMES = 40
"""More are scaffolds, which are left out in this many groups."""
NORMAL_UP_TO = 2.0
"""A smaller z is taken as normal, as in SAIGE: nothing hangs on it."""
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
    model = NullModel(response, setup.covariates, parts)
    lefts = [model.without(group) for group in range(len(parts))]
    sums = yield _ScoreScan(
        Scaling(design.mean, layout.features.scale),
        groups,
        setup.in_view(model.weights),
        setup.in_view(model.covariates),
        [setup.in_view(np.column_stack([left.residuals, left.predictors])) for left in lefts],
    )
    results = np.full((3, len(groups)), np.nan)
    is_testable = sums["variance"] > EXPLAINED * len(setup.rows)
    for group, left in enumerate(lefts):
        own = np.flatnonzero(is_testable & (groups == group))
        results[:, own] = _tested({name: values[own] for name, values in sums.items()}, left)
    beta, standard_error = results[:2] / layout.features.scale
    return Association(beta, standard_error, results[2], is_net_of_others)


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
class _ScoreScan(Scan):
    """Vectors have the view's rows."""

    scaling: Scaling
    groups: Array
    weights: Array
    covariates: Array
    by_group: list[Array]
    """The residuals, beside the predictors."""
    stage = "association"

    @classmethod
    def accumulate(cls, scans: Sequence[Self], block: Block) -> list[Array]:
        return [scan._sums(block) for scan in scans]

    def _sums(self, block: Block) -> Array:
        """Features × (Σwz², Σz², Σz³, Σz⁴, and the products with the residuals and the rest)."""
        weights, groups = self.weights[block.rows], self.groups[block.columns]
        width = self.covariates.shape[1] + max(each.shape[1] for each in self.by_group)
        sums, first = np.zeros((len(groups), 4 + width)), 0
        for part in self.scaling.parts(block):
            places = slice(first, first := first + len(part))
            sums[places, :4] = power_sums(part, weights[:, None], weights > 0)[:, 1:]
            for group in np.unique(groups[places]):
                own = np.flatnonzero(groups[places] == group)
                vectors = np.hstack([self.by_group[group][block.rows], self.covariates[block.rows]])
                columns = part if len(own) == len(part) else part.take(own)
                sums[places.start + own, 4 : 4 + vectors.shape[1]] = columns.times(vectors)
        return sums

    def finish(self, total: Array, columns: slice) -> Arrays:
        weighted, squares, cubes, fourths, scores = total[:, :5].T
        return {
            "score": scores,
            "variance": weighted - (total[:, 5:] ** 2).sum(axis=1),
            "mean_weight": weighted / (squares + TINY),
            "skewness": cubes / (squares + TINY),
            "kurtosis": fourths / (squares + TINY),
        }


def _tested(sums: Arrays, left: Left) -> tuple[Array, Array, Array]:
    """Effects, standard errors and log p-values. Without ties this is least squares' t test."""
    beta = sums["score"] / (sums["variance"] * left.gain)
    error = np.sqrt(left.dispersion / sums["variance"]) / left.gain
    z = np.abs(beta / error)
    far = np.flatnonzero(z > NORMAL_UP_TO)
    # The tails are those of carriers drawn from all samples, so their low risk earns no credit.
    pooled = z[far] * np.sqrt(np.minimum(sums["mean_weight"][far], 1))
    shapes = sums["skewness"][far], sums["kurtosis"][far]
    corrected = z.copy()
    tails = normal_equivalent(np.maximum(pooled, 1), *shapes, Cumulants(left.residuals))
    corrected[far] = np.minimum(z[far], tails)
    freedom = max(left.freedom - 1, 1)

    def spread_left(z: Array) -> Array:
        """Of the residuals, once the feature is fitted too."""
        return np.sqrt(np.maximum(left.freedom - z**2, LEAST_LEFT) / freedom)

    return beta, error * spread_left(z), _log_p(corrected / spread_left(corrected), freedom)


def _log_p(t: Array, freedom: int) -> Array:
    """Two-sided. Where it underflows, Student's t is turned into a normal z."""
    tails = stdtr(freedom, -t)
    z = np.sqrt((freedom - 0.5) * np.log1p(t**2 / freedom))
    return np.log(2) + np.where(tails > LEAST_P, np.log(np.maximum(tails, LEAST_P)), log_ndtr(-z))
