"""Regression of the latent trait t on a few columns. Each sample's t is a point or an interval.

Without ties it is least squares on the normal scores, and for two classes it is a probit model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dasksir.matrix.reader import Array
from dasksir.posterior.latent import FAR
from dasksir.posterior.likelihood import derivatives
from dasksir.posterior.prior import LEAST_NOISE
from dasksir.sir.responses import ranks_of
from dasksir.study.response import Response

NEWTON_STEPS, SETTLED = 30, 1e-4
"""A step moves no sample by more than the noise's spread, and the last by less than this share."""
WIDEST_EFFECT = 5.0
"""The prior spread of a column's effect over its whole range, in spreads of the noise. It keeps
the fit finite where a column separates the cases."""
LEAST_TIED_NOISE = 0.05
"""A share of t's variance. However well the intervals are told apart, t varies within them."""


@dataclass(frozen=True)
class Regression:
    coefs: Array
    covariance: Array
    fitted: Array
    slopes: Array
    """Like `curvatures`: of each sample's log-likelihood, times the noise's variance."""
    curvatures: Array
    spread: float
    """The standard deviation of t."""


class LatentTrait:
    def __init__(self, response: Response) -> None:
        ranks = ranks_of(response.values, response.events)
        self._bounds, self._scores = ndtri(ranks).clip(-FAR, FAR), ndtri(ranks.mean(axis=0))
        self.has_ties = bool((ranks[0] != ranks[1]).any())

    def regressed_on(self, design: Array) -> Regression:
        information = design.T @ design
        coefs = np.linalg.lstsq(information, design.T @ self._scores)[0]
        least = LEAST_TIED_NOISE if self.has_ties else LEAST_NOISE
        noise = max(np.var(self._scores - design @ coefs) / self._scores.var(), least)
        prior = (np.ptp(design, axis=0) / WIDEST_EFFECT) ** 2
        for _ in range(NEWTON_STEPS * self.has_ties):
            slopes, curvatures = derivatives(self._bounds, design @ coefs, noise)
            information = design.T * curvatures @ design + np.diag(prior)
            step = np.linalg.lstsq(information, design.T @ slopes - prior * coefs)[0]
            largest = np.abs(design @ step).max() / np.sqrt(noise)
            coefs += step / max(largest, 1)
            if largest < SETTLED:
                break
        fitted, covariance = design @ coefs, noise * np.linalg.pinv(information, hermitian=True)
        slopes, curvatures = derivatives(self._bounds, fitted, noise)
        spread = float(np.sqrt(fitted.var() + noise))
        return Regression(coefs, covariance, fitted, slopes, curvatures, spread)
