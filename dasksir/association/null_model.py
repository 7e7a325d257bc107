"""What the covariates and the other chromosomes leave of the latent trait."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.association.regression import LatentTrait
from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY
from dasksir.posterior.prior import LEAST_NOISE
from dasksir.sir.slices import slice_labels
from dasksir.study.covariates import gram_schmidt, net_of

STRATA = 10
"""Groups of samples by fitted value. With ties, the residuals vary more in some than in others."""
DIGITS = 6
"""Rounding must not part samples whose fitted values are the same."""


@dataclass(frozen=True)
class NullModel:
    """t = covariates + predictors + noise, for the features of one chromosome.

    It knows nothing of their own effects, or a strong one would weigh its carriers down.
    """

    residuals: Array
    """Orthogonal to the covariates and the `predictors`."""
    weights: Array
    """Times `dispersion`, the variance of each residual. They have a mean of 1."""
    dispersion: float
    whitening: Array
    """Covariates @ this are orthonormal under the weights."""
    predictors: Array
    """Samples × k. So are these, with the covariates."""
    known_share: float
    """The share of the noise's variance that the intervals reveal; 1 without ties."""
    spread: float
    """The standard deviation of t."""

    @classmethod
    def of(cls, trait: LatentTrait, covariates: Array, others: Array, sizes: Array) -> NullModel:
        """A column of `others` that is only rounding beside its size is left out."""
        others, _ = gram_schmidt(net_of(covariates, others), sizes)
        fit = trait.regressed_on(np.hstack([covariates, others]))
        weights = np.ones(len(others))
        if trait.has_ties:
            strata = slice_labels((fit.fitted / fit.spread).round(DIGITS), STRATA)
            squares = fit.slopes**2 + TINY
            variances = (np.bincount(strata, squares) / np.bincount(strata))[strata]
            weights = np.maximum(variances / squares.mean(), LEAST_NOISE)
        roots, q = np.sqrt(weights), covariates.shape[1]
        basis, triangle = np.linalg.qr(roots[:, None] * np.hstack([covariates, others]))
        scaled = net_of(basis, fit.slopes / roots)
        return cls(
            residuals=roots * scaled,
            weights=weights,
            dispersion=(roots * scaled) @ (roots * scaled) / (len(basis) - basis.shape[1]),
            whitening=np.linalg.inv(triangle[:q, :q]),
            predictors=basis[:, q:] / roots[:, None],
            known_share=float(fit.curvatures.mean()),
            spread=fit.spread,
        )

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.whitening) - self.predictors.shape[1]
