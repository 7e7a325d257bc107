"""What the covariates and the other chromosomes leave of the latent trait, for each chromosome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY
from dasksir.posterior.latent import FAR
from dasksir.posterior.likelihood import Likelihood
from dasksir.posterior.prior import LEAST_NOISE
from dasksir.sir.responses import ranks_of
from dasksir.sir.slices import slice_labels
from dasksir.study.covariates import gram_schmidt, net_of
from dasksir.study.response import Response

NEWTON_STEPS = 8
"""For tied values. The test stays valid without convergence, which only gains power."""
STRATA = 10
"""Of the fitted value. With ties, the residuals vary more in some than in others."""


@dataclass(frozen=True)
class Left:
    """Of one chromosome's null model."""

    residuals: Array
    """Orthogonal to the covariates and the `predictors`."""
    predictors: Array
    """Samples × k, from the other chromosomes. With the covariates they are orthonormal under the
    weights, which they come multiplied with."""
    dispersion: float
    """Times a sample's weight, the variance of its residual. The weights have a mean of 1."""
    gain: float
    """How much the mean of a score rises with an effect, over its variance under the weights."""
    freedom: int


class NullModel:
    """t = covariates + predictors + noise, where each sample's t is a point or an interval.

    `parts` is chromosomes × samples × k: what each chromosome adds to each predictor.
    """

    def __init__(self, response: Response, covariates: Array, parts: Array) -> None:
        ranks = ranks_of(response.values, response.events)
        self._parts, self._predictors = parts, parts.sum(axis=0)
        self._bounds = ndtri(ranks).clip(-FAR, FAR)[:, None]
        design, scores = np.hstack([covariates, self._predictors]), ndtri(ranks.mean(axis=0))
        coefs = np.linalg.lstsq(design, scores)[0]
        self._noise = max(np.var(scores - design @ coefs) / scores.var(), LEAST_NOISE)
        has_ties = bool((ranks[0] != ranks[1]).any())
        for _ in range(NEWTON_STEPS * has_ties):
            slopes, curvatures = self._derivatives(design @ coefs)
            coefs += np.linalg.lstsq(design.T * curvatures @ design, design.T @ slopes)[0]
        self._fitted, self._slopes = design @ coefs, coefs[covariates.shape[1] :]
        self._spread = np.sqrt(self._fitted.var() + self._noise)
        self.weights = self._relative_variances() if has_ties else np.ones(len(scores))
        self._roots = np.sqrt(self.weights)[:, None]
        self._basis = np.linalg.qr(self._roots * covariates)[0]
        self.covariates = self._roots * self._basis
        """Like `Left.predictors`."""

    def _derivatives(self, fitted: Array) -> tuple[Array, Array]:
        """Of each sample's log-likelihood, times the noise's variance. For a point, t − f and 1."""
        likelihood = Likelihood(self._bounds, np.ones((1, len(fitted))), np.array([self._noise]))
        (targets,), (curvatures,) = likelihood.observations(
            fitted[None], np.zeros((1, len(fitted)))
        )
        return (targets - fitted) * curvatures, curvatures.astype(float)

    def _relative_variances(self) -> Array:
        # Rounding must not part samples whose fitted values are the same.
        strata = slice_labels((self._fitted / self._spread).round(6), STRATA)
        squares = self._derivatives(self._fitted)[0] ** 2
        variances = (np.bincount(strata, squares) / np.bincount(strata))[strata]
        return np.maximum(variances / squares.mean(), LEAST_NOISE)

    def without(self, chromosome: int) -> Left:
        own, roots = self._parts[chromosome], self._roots
        slopes, curvatures = self._derivatives(self._fitted - own @ self._slopes)
        sizes = np.linalg.norm(roots * self._predictors, axis=0) + TINY
        others, _ = gram_schmidt(net_of(self._basis, roots * (self._predictors - own)), sizes)
        left = roots[:, 0] * net_of(others, net_of(self._basis, slopes / roots[:, 0]))
        freedom = len(left) - self._basis.shape[1] - others.shape[1]
        gain = curvatures.mean() * self._spread
        return Left(left, roots * others, left @ left / freedom, gain, freedom)
