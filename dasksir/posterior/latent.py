"""The responses as a latent trait t: an interval for each sample, or a point if it has no tie."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtr, ndtri

from dasksir.matrix.reader import Array
from dasksir.study.covariates import net_of

FAR = 1e3
"""A latent value that stands for infinity."""
GRID = np.linspace(-8, 8, 4096)
"""Where the distribution of t is worked out. It has variance 1."""
SMOOTHING = 0.01
"""The weight of the standard normal in that distribution, which so has no gaps."""


class Weighted(NamedTuple):
    """The same responses for a fit that can weigh its samples; responses × samples."""

    values: Array
    precisions: Array


@dataclass(frozen=True)
class Latent:
    """`values` is responses × samples, net of the covariates and with variance 1.

    A response with `ranks` is known only by them, and t may be any increasing function of it.
    """

    values: Array
    ranks: list[Array | None]
    """2 × samples: the shares of all samples below the two ends of each one's interval."""
    has_outliers: bool = True
    """Class contrasts have none: what looks like one there is a small class."""
    weighted: Weighted | None = None

    @classmethod
    def measured(cls, responses: Array, *, has_outliers: bool = True) -> Latent:
        """Samples × responses that are t itself."""
        return cls(responses.T, [None] * responses.shape[1], has_outliers)

    def net_of(self, covariates: Array) -> Latent:
        return replace(self, values=net_of(covariates, self.values.T).T)

    def beside(self, responses: Array) -> Latent:
        """With further samples × responses that are t itself."""
        values, weighted = responses.T, self.weighted
        if weighted is not None:
            weighted = Weighted(
                *map(np.vstack, zip(weighted, (values, np.ones(values.shape)), strict=True))
            )
        return replace(
            self,
            values=np.vstack([self.values, values]),
            ranks=self.ranks + [None] * len(values),
            weighted=weighted,
        )

    @property
    def precisions(self) -> Array:
        return np.ones(self.values.shape) if self.weighted is None else self.weighted.precisions

    @property
    def power(self) -> float:
        """The likelihood's exponent. A Gauss-Newton step's q responses all carry one y's noise.

        Over a few carriers they count as one, and over many as q; this lies halfway between.
        """
        return 1.0 if self.weighted is None else len(self.values) ** -0.5

    @property
    def scores(self) -> Array:
        """A first guess of t, with what the covariates explain of it."""
        pairs = zip(self.values, self.ranks, strict=True)
        return np.array(
            [own if ranks is None else ndtri(ranks.mean(axis=0)) for own, ranks in pairs]
        )

    def bounds(self, fitted: Array, noise: Array) -> Array:
        """2 × responses × samples, such that t is distributed as `fitted` plus normal noise is."""
        bounds = np.array([self.values if self.weighted is None else self.weighted.values] * 2)
        for r, ranks in enumerate(self.ranks):
            if ranks is not None:
                inside = np.interp(ranks, _distribution(fitted[r], noise[r]), GRID)
                bounds[:, r] = np.select([ranks <= 0, ranks >= 1], [-FAR, FAR], inside)
        return bounds


def _distribution(fitted: Array, noise: float) -> Array:
    """P(t ≤ `GRID`), over all samples."""
    spacing, size = GRID[1] - GRID[0], len(GRID)
    places, rest = np.divmod(((fitted - GRID[0]) / spacing).clip(0, size - 2), 1)
    places = places.astype(int)
    counts = np.bincount(places, 1 - rest, size) + np.bincount(places + 1, rest, size)
    steps = ndtr(spacing * np.arange(1 - size, size) / np.sqrt(noise))
    length = next_fast_len(2 * size)
    below = irfft(rfft(steps, length) * rfft(counts, length), length)[size - 1 : 2 * size - 1]
    return (1 - SMOOTHING) * below / len(fitted) + SMOOTHING * ndtr(GRID)
