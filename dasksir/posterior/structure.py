"""The few directions that all segments share, such as ancestry.

Segments that are swept at once would each take the whole of the residual along them. So the chains
fit them as they do covariates, and what they explain is then given back to the features.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, Visit
from dasksir.matrix.rounding import LEAST_LEFT
from dasksir.matrix.stretches import Stretch
from dasksir.posterior.design import EXPLAINED, Features
from dasksir.study.design import Design, Setup
from dasksir.study.passes import Scaling

SEARCHED, SEARCHES, SEARCHED_FEATURES = 24, 2, 4000
"""Budgets: the directions that are looked at, and the power steps on evenly spaced features."""
OUTSTANDING = 3.0
"""A shared direction has this many times the variance of the last one that is looked at."""


@dataclass(frozen=True)
class Structure:
    """Arrays are fitted samples × k, or features × k."""

    axes: Array
    """Z @ `loadings`, net of the covariates."""
    loadings: Array
    probes: Array
    """Close to the axes. Their `products` with the features are known."""
    products: Array

    @classmethod
    def none(cls, n: int, p: int) -> Structure:
        return cls(*[np.empty((n, 0)), np.empty((p, 0))] * 2)

    @classmethod
    def of(cls, design: Design, features: Features) -> Program[Structure]:
        setup, n, p = design.setup, len(design.order), len(features.prior_shares)
        some = features.prior_shares * (np.arange(p) % max(p // SEARCHED_FEATURES, 1) == 0)
        axes = design.unsorted(np.random.default_rng(0).standard_normal((n, SEARCHED)))
        for _ in range(SEARCHES):
            axes, _ = yield from _power_step(setup, features, some, setup.adjusted(axes))
            axes, variances, _ = np.linalg.svd(axes, full_matrices=False)
        probes = axes[:, variances > OUTSTANDING * max(variances[-1], EXPLAINED * variances[0])]
        if not probes.size:
            return cls.none(n, p)
        axes, products = yield from _power_step(setup, features, features.prior_shares, probes)
        every = np.zeros((p, probes.shape[1]))
        every[features.prior_shares > 0] = products
        return cls(axes, every * features.prior_shares[:, None], probes, every)

    def completed(self, mean: Array, fitted: Array, noise: Array, least: Array) -> Array:
        """Responses × features of effects, with those that give `fitted` along the axes.

        Those are shrunk as effects of the variance that they show beyond the `noise`, or `least`.
        """
        lacking, spread = fitted @ self.probes - mean @ self.products, self.probes.T @ self.axes
        shown = ((lacking**2).sum(axis=1) - len(spread) * noise) / (spread.trace() + LEAST_LEFT)
        systems = spread + (noise / np.maximum(shown, least))[:, None, None] * np.eye(len(spread))
        return mean + np.linalg.solve(systems, lacking[..., None])[..., 0] @ self.loadings.T


def _power_step(
    setup: Setup, features: Features, prior_shares: Array, vectors: Array
) -> Program[tuple[Array, Array]]:
    """Z C Zᵀ @ vectors, and Zᵀ @ vectors for the features that have a share c."""

    def details(own: slice) -> tuple[Scaling, Array]:
        return features.scaling(own), prior_shares[own]

    operand = setup.in_view(vectors)
    answers = yield Visit("find-structure", setup.stretches, details, _stepped, operand)
    totals, products = zip(*answers, strict=True)
    return setup.adjusted(np.sum(totals, axis=0)[setup.rows]), np.vstack(products)


def _stepped(pairs: Iterable[tuple[Stretch, tuple[Scaling, Array]]], vectors: Array) -> list[Array]:
    total, products = np.zeros(vectors.shape), [vectors[:0]]
    for part, (scaling, prior_shares) in pairs:
        if len(own := np.flatnonzero(prior_shares)):
            columns = part.columns(scaling.mean, scaling.scale).take(own)
            products.append(columns.times(vectors))
            total += columns.combined(products[-1].T * prior_shares[own]).T
    return [total, np.vstack(products)]
