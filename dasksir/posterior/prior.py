"""How common and how large effects are, and how large the noise: learnt after each sweep.

The variances of the sparse part, the dense part and the noise have gamma priors with one scale, so
their shares of the trait have a Dirichlet prior. The number of sparse effects is log-uniform.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from dasksir.matrix.reader import Array
from dasksir.posterior.gibbs import Effects, Prior

NOISE_SHAPE = 2.0
"""Those of the two parts are ½, so that either may well be absent."""
EFFECTS_A_SAMPLE = 0.25
"""The prior of their number also falls by e for each this many. Far more would be a dense part."""
MOST_INCLUDED = 0.5
"""Of the features. With more, one without any evidence would pass for an effect."""
LEAST_NOISE = 1e-6
"""Keeps the odds finite for a response without noise."""
FIRST_EFFECTS, FIRST_PART = 0.002, 0.2
"""Chains start with this many effects for each sample, and this share of t in each part."""


@dataclass(frozen=True)
class Hyperprior:
    shares: Array
    """2 × features: each one's share c of the prior variances of b and of u."""
    scale: Array
    """Of each response's gamma priors: its variance net of the covariates."""
    n: int
    most_dense: Array | float = np.inf
    """A bound on each response's τ²."""

    @cached_property
    def p(self) -> int:
        return max(int(np.count_nonzero(self.shares[0])), 1)

    @cached_property
    def totals(self) -> Array:
        return self.shares.sum(axis=1) if self.shares.any() else np.ones(2)

    def first(self) -> Prior:
        """For one chain."""
        probability = np.array(min(FIRST_EFFECTS * self.n / self.p, MOST_INCLUDED))
        dense = FIRST_PART * self.scale / self.totals[1]
        return Prior(probability, dense / probability, dense, (1 - 2 * FIRST_PART) * self.scale)

    def parts(self, prior: Prior) -> Array:
        """Chains × responses × 2: the variances of Zb and Zu in expectation, over the `scale`."""
        variances = np.stack([prior.probability[:, None] * prior.sparse, prior.dense], axis=-1)
        return self.totals * variances / self.scale[:, None]

    def redraw(self, prior: Prior, effects: Effects, chain: int, rng: Generator) -> None:
        """One chain's probability and variances of effects, given those effects."""
        b, u = effects.sparse[chain], effects.dense[chain]
        count, costs = int(np.count_nonzero(b[0])), self.totals[:, None] / self.scale
        # The slab's prior is on the whole part's variance, and so bears on the probability too.
        against = self.p / (EFFECTS_A_SAMPLE * self.n) + costs[0] @ prior.sparse[chain] / 2
        drawn = rng.beta(count + len(b) / 2, self.p - count + 1 + against)
        probability = prior.probability[chain] = self._bounded(drawn)
        shares = np.where(self.shares > 0, self.shares, np.inf)
        on_b, on_u = (b**2 / shares[0]).sum(axis=1), (u**2 / shares[1]).sum(axis=1)
        prior.sparse[chain] = _variance(
            prior.sparse[chain], on_b, count, probability * costs[0], rng
        )
        dense = _variance(prior.dense[chain], on_u, self.p, costs[1], rng)
        # A dense effect is too small to be told from noise. Whatever can be found counts as sparse.
        prior.dense[chain] = dense.clip(max=prior.noise[chain] / self.n).clip(max=self.most_dense)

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
