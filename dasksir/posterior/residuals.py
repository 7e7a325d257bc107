"""The samples' side of some running chains. Vectors have a row for each response of each chain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dasksir.matrix.reader import Array
from dasksir.posterior.design import EXPLAINED, Samples
from dasksir.posterior.likelihood import LEAST_WEIGHT, Observations


@dataclass(frozen=True)
class Weighting:
    """The samples' weights, and the covariates under them."""

    weights: Array
    covariates: Array
    inverses: Array

    @classmethod
    def of(cls, weights: Array, covariates: Array) -> Weighting:
        grams = np.array([covariates.T * own @ covariates for own in weights])
        return cls(weights, covariates, np.linalg.pinv(grams, EXPLAINED, hermitian=True))

    def explained(self, weighted: Array) -> Array:
        """The covariates' fit of some vectors, which come times their weights."""
        coefs = (self.inverses @ (weighted @ self.covariates)[..., None])[..., 0]
        return np.dot(coefs, self.covariates.T)

    def net(self, weighted: Array) -> Array:
        return weighted - self.weights * self.explained(weighted)

    def unweighted(self, weighted: Array) -> Array:
        return weighted / np.maximum(self.weights, LEAST_WEIGHT)

    def squares(self, weighted: Array) -> Array:
        """Each vector's weighted sum of squares."""
        return np.vecdot(weighted, self.unweighted(weighted))


class Parts(NamedTuple):
    """Zb and Zu. The last two are rows × 2."""

    sparse: Array
    """Zb itself."""
    precisions: Array
    """The prior precision of the factor that rescales each part."""
    excess: Array
    """What each adds to the squares of the residuals, beyond what the posterior has."""


@dataclass(frozen=True)
class Targets:
    """What the chains observe. The covariates' effects are kept nowhere but in the residuals."""

    samples: Samples
    values: Array
    weighting: Weighting

    @classmethod
    def of(cls, samples: Samples, seen: list[Observations]) -> Targets:
        values, weights = (samples.padded(np.vstack(each)) for each in zip(*seen, strict=True))
        return cls(samples, values, Weighting.of(weights, samples.covariates))

    def residuals(self, fitted: Array) -> Array:
        """Times their weights, as everywhere."""
        misfits = self.values - self.samples.padded(fitted)
        return self.weighting.net(self.weighting.weights * misfits)

    def fitted(self, residuals: Array) -> Array:
        return self.values - self.weighting.unweighted(residuals)

    def rescaled(
        self,
        residuals: Array,
        known: Parts,
        noise: Array,
        relaxation: float,
        rngs: list[Generator],
    ) -> tuple[Array, Array]:
        """Draw the covariates' effects, and a factor for all of b and one for all of u.

        Given its effects a variance is all but known, so without this it would hardly move (Yu and
        Meng 2011). The draw is a weighted regression, of residuals to which noise was added.
        Returns the residuals, and rows × 2 factors.
        """
        sparse_part, precisions, excess = known
        weights, covariates, inverses = vars(self.weighting).values()
        parts, noise = np.array([sparse_part, self.fitted(residuals)]), noise.reshape(-1, 1)
        parts[1] -= sparse_part
        weighted, q = weights * parts, len(noise) // len(rngs)
        push, jitter = 1 + relaxation, np.sqrt(1 - relaxation**2)
        perturbed = self.samples.normals(rngs, q)
        perturbed *= np.sqrt(weights * (jitter**2 * noise)) * np.sign(residuals)
        perturbed += push * residuals
        added_to_prior = np.sqrt(precisions) * np.vstack([r.standard_normal((q, 2)) for r in rngs])
        # All is taken net of the covariates, by the parts' and the residuals' coefficients on them.
        loadings = (weighted @ covariates).swapaxes(0, 1)
        pulls = (perturbed @ covariates)[..., None]
        coefs = inverses @ loadings.mT
        scores = np.vecdot(parts, perturbed).T - (coefs.mT @ pulls)[..., 0]
        scores = (scores + push * excess) / noise - push * precisions + jitter * added_to_prior
        information = (np.vecdot(weighted[:, None], parts).T - loadings @ coefs) / noise[..., None]
        information += precisions[..., None] * np.eye(2)
        steps = np.linalg.solve(information, scores[..., None])
        change = np.dot((inverses @ pulls - coefs @ steps)[..., 0], covariates.T)
        change += np.einsum("rk,krs->rs", steps[..., 0], parts)
        change *= weights
        return np.subtract(residuals, change, out=change), 1 + steps[..., 0]
