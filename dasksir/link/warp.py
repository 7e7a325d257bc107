"""A scale for the response on which skewness and heavy tails are mild."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dasksir.matrix.reader import Array

SCORES = np.linspace(-2.75, 2.75, 23)
"""The normal scores at which the response's quantiles are compared with a normal's."""
NEARLY_NORMAL = 0.98
"""With this squared correlation between the two, bending the scale has nothing to gain."""
COMMONEST = 0.1
"""If one value has a larger share, densities on two scales cannot be compared."""
LARGEST_EXPONENT = 300.0
"""Keeps sinh finite, with room to spare for the scale."""
GAPS = 2.0 ** np.arange(-2, 4)
"""Centres beyond the data, in lengths of its tail: from there an asinh acts as a logarithm."""
SCALES = 2.0 ** np.arange(-10, 2)
"""In interquartile ranges: from a bend as sharp as a logarithm's to almost none."""


@dataclass(frozen=True)
class Warp:
    """(y − centre) / scale, and if bent its asinh: a logarithm on either side, far from 0."""

    centre: float
    scale: float
    is_bent: bool

    @classmethod
    def straight(cls, y: Array) -> Warp:
        centre = float(np.median(y))
        return cls(float(y.mean()), float(np.abs(y - centre).mean()), False)

    @classmethod
    def towards_normal(cls, y: Array) -> Warp | None:
        """The bent scale on which y is most nearly normal, if one is worth trying."""
        if np.unique(y, return_counts=True)[1].max() > COMMONEST * len(y):
            return None
        quantiles = np.quantile(y, ndtr(SCORES))
        if _normality(quantiles) > NEARLY_NORMAL:
            return None
        between = (quantiles[1:] + quantiles[:-1]) / 2
        tails = quantiles[[0, -1]] - quantiles[[2, -3]]  # the outer half of a normal score
        gaps = np.outer(GAPS, tails)
        centres = np.append(between, quantiles[[0, -1]] + gaps)
        scales = np.ptp(np.quantile(y, [0.25, 0.75])) * SCALES
        fits = _normality(np.arcsinh((quantiles - centres[:, None, None]) / scales[:, None]))
        centre, scale = np.unravel_index(fits.argmax(), fits.shape)
        return cls(float(centres[centre]), float(scales[scale]), True)

    def forward(self, y: Array) -> Array:
        standard = (y - self.centre) / self.scale
        return np.arcsinh(standard) if self.is_bent else standard

    def back(self, values: Array) -> Array:
        if self.is_bent:
            values = np.sinh(np.clip(values, -LARGEST_EXPONENT, LARGEST_EXPONENT))
        return self.centre + self.scale * values

    def log_slope(self, y: Array) -> float:
        """The log slope of `forward`, summed: it makes likelihoods on two scales comparable."""
        lengths = np.hypot(y - self.centre, self.scale) if self.is_bent else self.scale
        return -float(np.log(np.broadcast_to(lengths, y.shape)).sum())


def _normality(quantiles: Array) -> Array:
    centred = quantiles - quantiles.mean(axis=-1, keepdims=True)
    return (centred @ SCORES) ** 2 / ((centred**2).sum(axis=-1) * (SCORES @ SCORES))
