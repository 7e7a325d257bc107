"""The samples' side of some running chains. Vectors have a row for each response of each chain."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.random import Generator

from dasksir.matrix.lanes import LANES
from dasksir.matrix.packed import aligned
from dasksir.matrix.quartets import TRIO
from dasksir.matrix.reader import Array
from dasksir.posterior.design import EXPLAINED, Samples
from dasksir.posterior.likelihood import LEAST_WEIGHT, Observations
from dasksir.posterior.sweeps import Vectors


class Residuals:
    """The covariates' effects are kept nowhere but in the residuals."""

    def __init__(self, samples: Samples, seen: list[Observations], fitted: list[Array]) -> None:
        self.samples, self.n_chains = samples, len(seen)
        self.targets = samples.padded(np.vstack([each.targets for each in seen]))
        height, n = len(self.targets) + -len(self.targets) % TRIO, len(samples.covariates)
        self.vectors = Vectors(
            aligned(height, n), aligned(height, n, np.float32), aligned(height, n)
        )
        weighted, weights, _ = self.rows
        weights[:] = samples.padded(np.vstack([each.weights for each in seen]))
        grams = np.array([samples.covariates.T * own @ samples.covariates for own in weights])
        self._inverses = np.linalg.pinv(grams, EXPLAINED, hermitian=True)
        weighted[:] = weights * (self.targets - samples.padded(np.vstack(fitted)))
        weighted -= weights * self._explained(weighted)

    @property
    def rows(self) -> Vectors:
        """Without those that only fill up the kernels' last three."""
        return Vectors(*(each[: len(self.targets)] for each in self.vectors))

    @property
    def fitted(self) -> Array:
        return self.targets - self.rows.residuals / np.maximum(self.rows.weights, LEAST_WEIGHT)

    def by_chain(self, rows: Array) -> Array:
        return rows.reshape(self.n_chains, -1, *rows.shape[1:])

    @contextmanager
    def turned(self) -> Iterator[Vectors]:
        """As samples × rows, in which a sparse feature finds a sample's values side by side."""
        height, n = self.targets.shape
        turned = Vectors(*(aligned(n, height + -height % LANES, each.dtype) for each in self.rows))
        for new, old in zip(turned, self.rows, strict=True):
            new[:, :height] = old.T
        yield turned
        self.rows.residuals[:] = turned.residuals[:, :height].T
        self.rows.sparse_part[:] = turned.sparse_part[:, :height].T

    def add_to_sparse_part(self, change: Array) -> None:
        weighted, weights, sparse_part = self.rows
        weighted -= weights * change
        sparse_part += change

    def rescale(
        self, noise: Array, precisions: Array, relaxation: float, rngs: list[Generator]
    ) -> Array:
        """Draw the covariates' effects, and a factor for all of b and one for all of u.

        Given its effects a variance is all but known, so without this it would hardly move (Yu and
        Meng 2011). The draw is a weighted regression, of residuals to which noise was added.
        `precisions` are the factors' under the prior, rows × 2. Returns the factors.
        """
        weighted, weights, sparse_part = self.rows
        parts = self.samples.net(np.array([sparse_part, self.fitted - sparse_part]))
        net, noise = parts - self._explained(weights * parts), noise.reshape(-1, 1)
        q, order = len(noise) // self.n_chains, self.samples.order
        added = np.zeros(weighted.shape)
        added[:, order] = np.vstack([rng.standard_normal((q, len(order))) for rng in rngs])
        added *= np.sqrt(weights * noise) * np.sign(weighted)
        added_to_prior = np.sqrt(precisions) * np.vstack([r.standard_normal((q, 2)) for r in rngs])
        push, jitter = 1 + relaxation, np.sqrt(1 - relaxation**2)
        perturbed = push * weighted + jitter * added
        scores = np.vecdot(net, perturbed).T / noise - push * precisions + jitter * added_to_prior
        information = np.vecdot((weights * net)[:, None], net).T / noise[..., None]
        information += precisions[..., None] * np.eye(2)
        steps = np.linalg.solve(information, scores[..., None])[..., 0]
        weighted -= weights * (np.einsum("rk,krs->rs", steps, net) + self._explained(perturbed))
        sparse_part[:] = 0  # the next sweep adds it up afresh
        return 1 + steps

    def _explained(self, weighted: Array) -> Array:
        """The covariates' weighted fit of some vectors, which come times their weights."""
        covariates = self.samples.covariates
        return (self._inverses @ (weighted @ covariates)[..., None])[..., 0] @ covariates.T
