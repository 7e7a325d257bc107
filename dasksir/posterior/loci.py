"""Linked features around each likely effect, which the last runs sweep again and again.

They have their Gram matrix, so a sweep needs no samples, and an effect can jump between proxies.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.engine import array_bytes
from dasksir.matrix.layout import cut_at_gaps
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held
from dasksir.matrix.storage import Standardised, Stored, standardised
from dasksir.matrix.tiles import weighted_gram
from dasksir.posterior.design import EXPLAINED, Features
from dasksir.posterior.gibbs import Effects
from dasksir.posterior.locus_sweeps import SWEEPS, sweep_loci
from dasksir.posterior.proxies import Proxies
from dasksir.posterior.sweeps import Sweep, Vectors
from dasksir.study.design import Setup

SIZE = 192
"""Features of neighbouring loci that share a Gram matrix. A step costs in proportion to it."""


@dataclass(frozen=True)
class Loci:
    """Arrays have the responses first. All is net of the covariates, under the weights."""

    features: Array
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

    def visit(self, own: Array, vectors: Vectors, sweep: Sweep, *, is_burn_in: bool) -> Array:
        """Redraw the effects at the places `own`. Returns their draws, a bit for each sweep."""
        (b, u, mean, inclusion, trade_off), n = sweep.effects, len(self.covariates)
        rows = b.shape[0] * b.shape[1]
        residuals, weights, sparse_part = (each[:rows, :n] for each in vectors)
        new = Effects.of(b.take(own, axis=-1), u.take(own, axis=-1))
        by_covariates = (residuals @ self.covariates).reshape(*b.shape[:2], -1)
        products = self.columns.times(residuals.T).T.reshape(new.sparse.shape)
        products = products - np.einsum("crk,rfk->crf", by_covariates, self.loadings)
        draws = sweep_loci(
            self.grams,
            np.ascontiguousarray(products),
            self.features,
            sweep.prior_shares.take(own, axis=1),
            sweep.prior,
            new,
            sweep.streams,
            sweep.relaxation,
            is_burn_in,
        )
        residuals -= weights * self._combined(new.sparse + new.dense - b[..., own] - u[..., own])
        sparse_part += self._combined(new.sparse)
        b[..., own], u[..., own] = new.sparse, new.dense
        mean[..., own] += new.mean / SWEEPS
        inclusion[:, own] += new.inclusion / SWEEPS
        trade_off += new.trade_off / SWEEPS
        return draws

    def _combined(self, effects: Array) -> Array:
        """Rows × samples, for chains × responses × features."""
        explained = np.einsum("crf,rfk->crk", effects, self.loadings) @ self.covariates.T
        combined = self.columns.combined(effects.reshape(-1, len(self.features)))
        return combined - explained.reshape(combined.shape)


@dataclass(frozen=True)
class _Recipe:
    """Vectors have the view's rows."""

    features: Features
    weights: Array
    """The samples' weights for each response, and last for the plain correlations."""
    covariates: Array
    missing: float | None


def hold_loci(setup: Setup, features: Features, proxies: Proxies, weights: Array) -> Held:
    """`weights` is responses × fitted samples."""
    weights = setup.in_view(np.vstack([weights, np.ones(len(setup.rows))]).T).T
    recipe = _Recipe(features, weights, setup.in_view(setup.covariates), setup.missing)
    members, leads = proxies.features[proxies.is_kept], proxies.leads[proxies.is_kept]
    return Held(members, cut_at_gaps(leads, SIZE), _prepare, recipe)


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
    return Loci(own, columns, *arrays)
