"""A numeric response given the inputs: warp(y) = location + spread × noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from dasksir.link.basis import widened
from dasksir.link.warp import Warp
from dasksir.matrix.reader import Array

NOISE_SCORES = np.linspace(-4, 4, 33)
"""The normal scores at which the noise's quantiles are kept."""
AVERAGED = np.abs(NOISE_SCORES) <= 3
"""The quantiles that make up a mean. Those further out rest on a sample or two."""


@dataclass(frozen=True)
class Distribution:
    warp: Warp
    location: Array
    log_spread: Array
    """This and `location` are coefficients of a basis's terms."""
    log_spread_bounds: Array
    noise: Array
    """Its quantiles at `NOISE_SCORES`."""
    noise_mean: float
    bounds: Array
    """No prediction lies outside these."""

    @classmethod
    def from_plain(cls, content: dict[str, Any]) -> Distribution:
        fields: dict[str, Any] = {
            name: np.array(each, float) if isinstance(each, list) else each
            for name, each in content.items()
        }
        fields["warp"] = Warp(**content["warp"])
        return cls(**fields)

    def spread(self, terms: Array) -> Array:
        return np.exp(np.clip(self.log_spread @ terms, *self.log_spread_bounds))

    def quantile(self, terms: Array, level: float) -> Array:
        noise = np.interp(ndtri(level), NOISE_SCORES, self.noise)
        return self._response(self.location @ terms + self.spread(terms) * noise)

    def mean(self, terms: Array) -> Array:
        location, spread = self.location @ terms, self.spread(terms)
        if not self.warp.is_bent:
            return self._response(location + spread * self.noise_mean)
        weights = np.exp(-(NOISE_SCORES[AVERAGED] ** 2) / 2)
        pairs = zip(weights / weights.sum(), self.noise[AVERAGED], strict=True)
        return np.asarray(sum(w * self._response(location + spread * noise) for w, noise in pairs))

    def _response(self, warped: Array) -> Array:
        return np.clip(self.warp.back(warped), *self.bounds)


def response_bounds(y: Array, margin: float) -> Array:
    """A response that never changed its sign is not predicted to."""
    low, high = widened(y, margin)
    return np.array([max(low, 0) if y.min() >= 0 else low, min(high, 0) if y.max() <= 0 else high])
