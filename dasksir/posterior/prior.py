"""How common and how large effects are, and how large the noise: learnt after each sweep.

The variances of the sparse part, the dense part and the noise have gamma priors with one scale, so
their shares of the trait have a Dirichlet prior. The number of sparse effects is log-uniform.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from dasksir.matrix.reader import Array
from dasksir.posterior.gibbs import Prior

NOISE_SHAPE = 2.0
"""The shape of the noise's gamma prior. The two parts have ½, so either may well be absent."""
EFFECTS_A_SAMPLE = 0.25
"""The prior of the number k of sparse effects has the factor exp(−k / (this · n)). Far more effects
would be a dense part."""
MOST_INCLUDED = 0.5
"""The largest π. With more, a feature without any evidence would pass for an effect."""
LEAST_NOISE = 1e-6
"""Keeps the odds finite for a response without noise."""
FIRST_EFFECTS, FIRST_PART = 0.002, 0.2
"""Chains start with this many effects for each sample, and this share of t in each part."""


@dataclass(frozen=True)
class Hyperprior:
    p: int
    """The features that take part."""
    totals: Array
    """Σcⱼ, for b and for u."""
    scales: Array
    """Responses × 2, of the gamma priors of the two parts. At first both are the response's
    variance net of the covariates."""
    n: int

    @classmethod
    def of(cls, prior_shares: Array, scale: Array, n: int) -> Hyperprior:
        total = prior_shares.sum() or 1.0
        return cls(
            max(int(np.count_nonzero(prior_shares)), 1),
            np.full(2, total),
            np.column_stack([scale] * 2),
            n,
        )

    def first(self) -> Prior:
        """For one chain."""
        probability = np.array(min(FIRST_EFFECTS * self.n / self.p, MOST_INCLUDED))
        scale = self.scales[:, 0]
        dense = FIRST_PART * scale / self.totals[1]
        return Prior(probability, dense / probability, dense, (1 - 2 * FIRST_PART) * scale)

    def parts(self, prior: Prior) -> Array:
        """Chains × responses × 2: the variances of Zb and Zu in expectation."""
        variances = np.stack([prior.probability[:, None] * prior.sparse, prior.dense], axis=-1)
        return self.totals * variances

    def redraw(self, prior: Prior, chain: int, count: int, squares: Array, rng: Generator) -> None:
        """One chain's probability and variances of effects, given those effects.

        `count` of them are sparse, and `squares` is responses × 2: Σ b² / c and Σ u² / c.
        """
        (on_b, on_u), costs = squares.T, (self.totals / self.scales).T
        # The slab's prior is on the whole part's variance, and so bears on the probability too.
        against = self.p / (EFFECTS_A_SAMPLE * self.n) + costs[0] @ prior.sparse[chain] / 2
        drawn = rng.beta(count + len(on_b) / 2, self.p - count + 1 + against)
        probability = prior.probability[chain] = self._bounded(drawn)
        prior.sparse[chain] = _variance(
            prior.sparse[chain], on_b, count, probability * costs[0], rng
        )
        dense = _variance(prior.dense[chain], on_u, self.p, costs[1], rng)
        # A dense effect is too small to be told from noise. Whatever can be found counts as sparse.
        prior.dense[chain] = np.minimum(dense, prior.noise[chain] / self.n)

    def trade(self, prior: Prior, trade_off: Array) -> None:
        """Half a Newton step to more and smaller sparse effects, or to fewer and larger ones.

        Gibbs steps creep along that ridge. This is no exact move, so the last run goes without.
        """
        slope, information = trade_off.T
        cost = prior.probability * self.p / (EFFECTS_A_SAMPLE * self.n)
        step = np.clip((slope - cost) / (information + cost + 1) / 2, -1, 1)
        probability = self._bounded(prior.probability * np.exp(step))
        prior.sparse[:] *= (prior.probability / probability)[:, None]
        prior.probability[:] = probability

    def _bounded(self, probability: Array | float) -> Array:
        return np.clip(probability, 1 / (self.p + 2), MOST_INCLUDED)


def _variance(old: Array, squares: Array, count: int, cost: Array, rng: Generator) -> Array:
    """A Metropolis step for the variance v of some effects, under the prior e^(−cost·v/2) / √v."""
    if not (count and squares.all()):
        return old
    new = squares / rng.chisquare(count, len(old))
    log_ratio = (np.log(new / old) - cost * (new - old)) / 2
    return np.where(-rng.exponential(size=len(old)) < log_ratio, new, old)


def redrawn_noise(weighted: Array, weights: Array, rng: Generator) -> Array:
    """For each response, the variance at which its weighted residuals vary as the weights say.

    With equal weights this is the conjugate draw. With ties it also takes up what the normal
    observations miss, which would else pass for a dense part or hide one.
    """
    total = weights.sum(axis=1, dtype=float)
    count = total**2 / np.square(weights, dtype=float).sum(axis=1)
    freedom = np.maximum(count - 2 * NOISE_SHAPE, 1)
    drawn = chdtri(freedom, rng.random(len(freedom)))
    return np.maximum(np.vecdot(weighted, weighted) / total * count / drawn, LEAST_NOISE)
