"""Linked features around each likely effect, which the last runs sweep again and again.

They have their Gram matrix, so a sweep needs no samples, and an effect can jump between proxies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.engine import array_bytes
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held
from dasksir.matrix.storage import Standardised, Stored, standardised
from dasksir.matrix.tiles import weighted_gram
from dasksir.posterior.design import EXPLAINED, Features
from dasksir.posterior.gibbs import Effects, Prior
from dasksir.posterior.locus_sweeps import SWEEPS, sweep_loci
from dasksir.posterior.proxies import Proxies
from dasksir.study.design import Setup

SIZE = 192
"""Features of neighbouring loci that share a Gram matrix. A step costs in proportion to it."""


@dataclass(frozen=True)
class Loci:
    """Arrays have the responses first. All is net of the covariates, under the weights."""

    features: Array
    shares: Array
    columns: Standardised
    covariates: Array
    loadings: Array
    """Responses × features × covariates."""
    grams: Array
    linkage: Array
    """The features' absolute correlations, without weights."""

    @property
    def nbytes(self) -> int:
        return array_bytes([self.columns, self.grams, self.loadings, self.linkage])

    def visit(
        self, residuals: Array, effects: Array, prior: Prior, streams: Array, is_burn_in: bool
    ) -> tuple[Array, Array, Array]:
        """Redraw the sparse effects, chains × responses × features, in place.

        Returns the change in Zb, the features' inclusion, and their draws as a bit for each sweep.
        """
        n, before = len(self.covariates), effects.copy()
        weighted = residuals[..., :n]
        products = self.columns.times(weighted.reshape(-1, n).T).T.reshape(effects.shape)
        products = products - np.einsum("crk,rfk->crf", weighted @ self.covariates, self.loadings)
        state = Effects.of(effects, np.zeros(effects.shape))
        products = np.ascontiguousarray(products)
        draws = sweep_loci(
            self.grams, products, self.features, self.shares, prior, state, streams, is_burn_in
        )
        steps, change = effects - before, np.zeros(residuals.shape)
        moved = np.flatnonzero(steps.any(axis=(0, 1)))
        if len(moved):
            combined = self.columns.take(moved).combined(steps[..., moved].reshape(-1, len(moved)))
            explained = np.einsum("crf,rfk->crk", steps, self.loadings) @ self.covariates.T
            change[..., :n] = combined.reshape(explained.shape) - explained
        return change, state.inclusion / SWEEPS, draws


@dataclass(frozen=True)
class _Recipe:
    """Vectors have the view's rows."""

    features: Features
    weights: Array
    """Of each response, and last of the plain correlations."""
    covariates: Array
    missing: float | None


def hold_loci(setup: Setup, features: Features, proxies: Proxies, weights: Array) -> list[Held]:
    """One, unless there are no loci. `weights` is responses × fitted samples."""
    weights = setup.in_view(np.vstack([weights, np.ones(len(setup.rows))]).T).T
    recipe = _Recipe(features, weights, setup.in_view(setup.covariates), setup.missing)
    members, leads = proxies.features[proxies.is_kept], proxies.leads[proxies.is_kept]
    return [Held(members, _cut(leads), _prepare, recipe)] if len(members) else []


def _cut(leads: Array) -> Array:
    """Where parts start: at wide gaps between leads, where linkage is likely weak."""
    gaps, bounds = np.diff(leads, prepend=0), [0]
    while len(leads) - bounds[-1] > SIZE + SIZE // 2:
        first = bounds[-1] + SIZE // 2
        window = gaps[first : first + SIZE + 1]
        if window.any():
            nearness = -np.abs(np.arange(len(window)) - SIZE // 2) / SIZE
            bounds.append(first + int((window + nearness).argmax()))
        elif gaps[first:].any():
            bounds.append(first + int((gaps[first:] > 0).argmax()))
        else:
            break
    return np.array([*bounds, len(leads)])


def _prepare(stored: Stored, own: Array, recipe: _Recipe) -> Loci:
    features, covariates = recipe.features, recipe.covariates
    columns = standardised(stored, features.mean[own], features.scale[own], recipe.missing)
    grams, loadings = [], []
    for weights in recipe.weights:
        gram, weighted = weighted_gram(columns, weights), weights[:, None] * covariates
        products = columns.times(weighted)
        loadings.append(
            products @ np.linalg.pinv(covariates.T @ weighted, EXPLAINED, hermitian=True)
        )
        grams.append(gram - loadings[-1] @ products.T)
    lengths = np.sqrt(grams[-1].diagonal())
    linkage = np.abs(grams.pop() / lengths / lengths[:, None]).astype(np.float32)
    arrays = covariates, np.array(loadings[:-1]), np.array(grams), linkage
    return Loci(own, np.tile(features.shares[own], (2, 1)), columns, *arrays)
