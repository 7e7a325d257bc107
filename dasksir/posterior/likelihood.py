"""What each sample says of f, where its latent trait t = f + noise lies between two bounds.

The sampler sees weighted normal observations, with the slope and curvature that the log-likelihood
has over its recent draws of f. An outlier counts for less.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY

INFLATIONS = 4.0 ** np.arange(5)
"""A sample's noise has one of these times the usual variance. The share of each is learnt."""
PRIOR_COUNTS = np.array([50, 0.125, 0.125, 0.125, 0.125])
"""The Dirichlet prior of those shares: one sample in a hundred is an outlier."""
SHARE_STEPS = 20
"""Steps of the EM algorithm for the shares."""
LEAST_CURVATURE = 0.15
"""A floor on the curvature, as a share of that at f = 0. Where an effect all but separates the
cases the likelihood is flat, and the effect would seem to be needless (Hauck and Donner 1977)."""
LEAST_WEIGHT = 2.0**-100
"""Stands for none, as a held-out sample has. Its weighted residual then still tells its f."""
NODES, NODE_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
"""Gauss-Hermite's, for an average over normal draws."""
ROOT_TWO, ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


class Observations(NamedTuple):
    """Responses × samples."""

    targets: Array
    weights: Array


@dataclass(frozen=True)
class Likelihood:
    """For one chain. Its methods take the mean and variance of the draws of f."""

    bounds: Array
    """2 × responses × samples."""
    counts: Array
    """How many times each sample counts: less if it is an outlier, and not at all if held out."""
    noise: Array

    def observations(self, mean: Array, variance: Array) -> Observations:
        slopes, curvatures, _ = _averaged(self.bounds, mean, variance, self.noise)
        zeros = np.zeros(mean.shape)
        at_null = _averaged(self.bounds, zeros, zeros, np.ones(len(mean)))[1]
        curvatures = np.maximum(curvatures, LEAST_CURVATURE * at_null)
        weights = np.maximum(self.counts * curvatures, LEAST_WEIGHT).astype(np.float32)
        return Observations(mean + self.counts * slopes / weights, weights)

    def likelier_noise(self, mean: Array, variance: Array) -> Array:
        """A step of the EM algorithm. Ties alone hardly move it, as they have no scale."""
        squares = _averaged(self.bounds, mean, variance, self.noise)[2]
        return np.vecdot(self.counts, squares) / np.count_nonzero(self.counts, axis=1)


def derivatives(bounds: Array, f: Array, noise: float) -> Array:
    """For one response and a known f, the slopes and curvatures: at a point, t − f and 1."""
    no_doubt = np.zeros((1, len(f)))
    return _averaged(bounds[:, None], f[None], no_doubt, np.array([noise]))[:2, 0]


def outlier_weights(misfits: Array, variance: Array, noise: Array) -> Array:
    """Responses × samples: each one's expected 1 / inflation.

    `misfits` are the two bounds less a prediction of f, which has this `variance`.
    """
    spreads = np.sqrt(variance + INFLATIONS[:, None, None] * noise)
    a, b = misfits[:, None] / spreads
    likelihoods, is_tied = np.exp(-(a**2) / 2) / spreads, a != b
    side = np.where(a + b > 0, -1, 1)[is_tied]
    likelihoods[is_tied] = np.abs(ndtr(side * a[is_tied]) - ndtr(side * b[is_tied]))
    likelihoods[-1] += TINY
    counts = prior = PRIOR_COUNTS[:, None, None]
    for _ in range(SHARE_STEPS):
        memberships = counts * likelihoods
        memberships /= memberships.sum(axis=0)
        counts = prior + memberships.sum(axis=-1, keepdims=True)
    return np.tensordot(1 / INFLATIONS, memberships, 1)


@kernel
def _averaged(bounds: Array, mean: Array, variance: Array, noise: Array) -> Array:
    """The log-likelihood's slope and curvature in f, times the noise's variance; and (t − f)²."""
    sums = np.zeros((3, *mean.shape))
    for r in range(len(mean)):
        spread = math.sqrt(noise[r])
        for i in range(mean.shape[1]):
            if bounds[0, r, i] == bounds[1, r, i]:
                misfit = bounds[0, r, i] - mean[r, i]
                sums[0, r, i], sums[1, r, i], sums[2, r, i] = misfit, 1, misfit**2 + variance[r, i]
                continue
            for node in range(len(NODES)):
                f = mean[r, i] + NODES[node] * math.sqrt(variance[r, i])
                first, second = _moments(
                    (bounds[0, r, i] - f) / spread, (bounds[1, r, i] - f) / spread
                )
                sums[0, r, i] += NODE_WEIGHTS[node] * first * spread
                sums[1, r, i] += NODE_WEIGHTS[node] * (1 - second + first * first)
                sums[2, r, i] += NODE_WEIGHTS[node] * second * noise[r]
    return sums


@helper
def _moments(a: float, b: float) -> tuple[float, float]:
    """The first two of a standard normal variable that lies from a to b."""
    # The probability is taken in the nearer tail, where it keeps its digits.
    side = 1 if a + b > 0 else -1
    probability = abs(math.erfc(side * a / ROOT_TWO) - math.erfc(side * b / ROOT_TWO)) / 2
    if probability < TINY:
        nearer = a if side > 0 else b
        return nearer, nearer * nearer
    at_a, at_b = math.exp(-a * a / 2) / ROOT_TWO_PI, math.exp(-b * b / 2) / ROOT_TWO_PI
    return (at_a - at_b) / probability, 1 + (a * at_a - b * at_b) / probability
