"""The samples and the features as the sampler sees them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.lanes import padded_length
from dasksir.matrix.layout import Block
from dasksir.matrix.powers import power_sums
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Held, PlainScan, Program
from dasksir.matrix.storage import Stored, standardised
from dasksir.matrix.stretches import Stretch, window_width
from dasksir.study.covariates import net_of
from dasksir.study.design import Design
from dasksir.study.passes import Scaling

RARE_KURTOSIS = 44.0
"""About the kurtosis (not the excess) of an allele with 2% carriers. A rarer feature is not
expected to have a larger effect on a carrier, as standardising would imply: its prior variance is
times cⱼ = 1 / (1 + kurtosis / this)."""
COLLINEAR = 0.5
"""Chains would hardly move a feature of which the covariates explain a larger share. Such a one is
held net of them, which changes no posterior."""
EXPLAINED = 1e-9
"""A feature with a smaller share left, net of the covariates, is one of them."""
MOST_FOLDS = 5
"""A budget: more folds are joined, as training on 80% tells nearly as much as on 90%."""
NO_FOLD = -1


@dataclass(frozen=True)
class Samples:
    """Vectors have the view's rows last, filled up for the kernels, with zeros where not fitted."""

    rows: Array
    """The view's rows that are fitted."""
    places: Array
    """Each row's place in an order that does not depend on the view's; -1 if it is not fitted."""
    covariates: Array
    """Rows × an orthonormal basis."""
    n_given: int
    """So many of its columns span the user's covariates. The rest are axes of the features."""
    folds: Array
    """The fold of each fitted sample."""

    @classmethod
    def of(cls, design: Design, axes: Array) -> Samples:
        """The `axes`, which are net of the covariates, join them."""
        setup = design.setup
        basis = np.hstack([setup.covariates, np.linalg.qr(axes)[0]])
        covariates = np.zeros((padded_length(setup.n_view_rows), basis.shape[1]))
        covariates[setup.rows] = basis
        folds = design.folds * min(design.n_folds, MOST_FOLDS) // max(design.n_folds, 1)
        places = np.full(len(covariates), -1)
        places[setup.rows[design.order]] = np.arange(len(setup.rows))
        return cls(setup.rows, places, covariates, setup.covariates.shape[1], folds)

    @property
    def n_folds(self) -> int:
        return int(self.folds.max()) + 1

    def net_variance(self, vectors: Array) -> Array:
        """Of each vector, net of the user's covariates."""
        own, explained = vectors[:, self.rows], vectors @ self.covariates[:, : self.n_given]
        squares = np.vecdot(own, own, dtype=float) - np.vecdot(explained, explained)
        return squares.clip(0) / (len(self.rows) - self.n_given)

    def padded(self, values: Array) -> Array:
        """From values that have the fitted samples last."""
        vectors = np.zeros((*values.shape[:-1], len(self.covariates)), values.dtype)
        vectors[..., self.rows] = values
        return vectors

    def normals(self, rngs: list[np.random.Generator], count: int) -> Array:
        """So many vectors from each generator. A sample's draws do not depend on its row."""
        draws = np.zeros((len(rngs) * count, len(self.rows) + 1))
        for row, own in enumerate(draws):
            rngs[row // count].standard_normal(out=own[:-1])
        return draws.take(self.places, axis=1)


@dataclass(frozen=True)
class Features:
    mean: Array
    scale: Array
    """The standard deviation; infinite for a feature that takes no part."""
    prior_shares: Array
    """cⱼ: the prior variance, over that of a common feature; zero for one that takes no part."""
    is_apart: Array
    """Whether it is `COLLINEAR`."""
    turns: Array
    """The number of its window, plus a random fraction. A sweep follows these, since linked
    features that are taken from left to right need ten times the sweeps to share out an effect."""

    @classmethod
    def of(cls, design: Design) -> Program[Features]:
        """A pass, for their kurtosis and what the covariates explain of them."""
        setup, scaling = design.setup, Scaling.of(design)
        is_fitted = setup.in_view(np.ones(len(setup.rows), bool))
        found = yield _ShapeScan(scaling, setup.in_view(setup.covariates[:, 1:]), is_fitted)
        takes_part = design.usable & (found["explained"] < 1 - EXPLAINED)
        is_apart = takes_part & (found["explained"] > COLLINEAR)
        prior_shares = takes_part / (1 + found["kurtosis"] / RARE_KURTOSIS)
        p, rng = len(prior_shares), np.random.default_rng(setup.folds.seed)
        turns = np.arange(p) // window_width(len(setup.rows)) + rng.random(p)
        return cls(
            design.mean, np.where(takes_part, design.sd, np.inf), prior_shares, is_apart, turns
        )

    def take(self, places: Array | slice) -> Features:
        return Features(*(each[places] for each in vars(self).values()))

    def scaling(self, places: slice) -> Scaling:
        return Scaling(self.mean[places], self.scale[places])


@dataclass
class _ShapeScan(PlainScan):
    scaling: Scaling
    covariates: Array
    is_fitted: Array
    stage = "feature-shapes"

    def contribution(self, block: Block) -> Array:
        covariates, is_fitted = self.covariates[block.rows], self.is_fitted[block.rows]
        sums = [
            [power_sums(part, covariates[:, :0], is_fitted)[:, -1], part.times(covariates)]
            for part in self.scaling.parts(block)
        ]
        return np.vstack([np.column_stack(each) for each in sums])

    def finish(self, total: Array, columns: slice) -> Arrays:
        n = self.is_fitted.sum()
        return {"kurtosis": total[:, 0] / n, "explained": (total[:, 1:] ** 2).sum(axis=1) / n}


def held_apart(design: Design, features: Features) -> Held:
    """The collinear features, standardised and net of the covariates."""
    apart, setup = np.flatnonzero(features.is_apart), design.setup
    bounds = np.append(np.arange(0, len(apart), window_width(len(setup.rows))), len(apart))
    recipe = features, setup.in_view(setup.covariates), setup.missing
    return Held(apart, bounds, _net_stretch, recipe)


def _net_stretch(
    stored: Stored, own: Array, recipe: tuple[Features, Array, float | None]
) -> Stretch:
    features, covariates, missing = recipe
    values = standardised(stored, features.mean[own], features.scale[own], missing).values()
    return Stretch.of(net_of(covariates, values.T), own, None)
