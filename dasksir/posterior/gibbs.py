"""The Gibbs step for one feature: its sparse effect b and its dense effect u, given all others.

For each response, b is zero or N(0, c·s²), and u is N(0, c·τ²), where c is the feature's share of
the prior variance; `prior_shares` has a row of those for b, and one for u. The responses agree on
whether b is zero.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from dasksir.matrix.compiling import helper
from dasksir.matrix.reader import Array

OVERWHELMING = 300.0
"""A cap on a log Bayes factor, so that odds stay finite."""
UNSIGNED = 1e-9
"""A mean below this share of its spread has no sign but rounding's."""
# SplitMix64 (Steele, Lea and Flood 2014).
_GAMMA = np.uint64(0x9E37_79B9_7F4A_7C15)
_MULTIPLIERS = np.uint64(0xBF58_476D_1CE4_E5B9), np.uint64(0x94D0_49BB_1331_11EB)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
_SPARE_BITS, _UNIT = np.uint64(12), 2.0**-52


class Prior(NamedTuple):
    """The variances are chains × responses."""

    probability: Array
    """π for each chain: the chance that a feature has a sparse effect."""
    sparse: Array
    dense: Array
    noise: Array


class Effects(NamedTuple):
    """Chains × responses × features."""

    sparse: Array
    dense: Array
    mean: Array
    """The sum over sweeps of the mean of b + u, given all other effects."""
    inclusion: Array
    """Chains × features: likewise, of the probability that b is not zero."""
    trade_off: Array
    """Chains × 2: the log-likelihood's slope and information, for more and smaller effects b."""

    @classmethod
    def of(cls, sparse: Array, dense: Array) -> Effects:
        """With nothing summed yet."""
        sums = np.zeros(sparse.shape), np.zeros(sparse[:, 0].shape), np.zeros((len(sparse), 2))
        return cls(sparse, dense, *sums)


@helper
def branch(stream: int, number: int) -> Any:
    """A stream of random numbers that depends only on its parent and its number."""
    state = np.uint64(stream) + _GAMMA * np.uint64(number + 1)
    state = (state ^ (state >> _SHIFTS[0])) * _MULTIPLIERS[0]
    state = (state ^ (state >> _SHIFTS[1])) * _MULTIPLIERS[1]
    return state ^ (state >> _SHIFTS[2])


@helper
def uniform(stream: int) -> float:
    return ((stream >> _SPARE_BITS) + 0.5) * _UNIT


@helper
def deviation(stream: int, mean: float, variance: float) -> float:
    """A normal draw less its mean. It takes the mean's sign, so the other allele only flips it."""
    spread, square = math.sqrt(variance), 1.0
    while square >= 1:  # Marsaglia's polar method
        x, y = 2 * uniform(stream) - 1, uniform(branch(stream, 0))
        square, stream = x * x + y * y, branch(stream, 1)
    normal = x * math.sqrt(-2 * math.log(square) / square)
    return normal * (-spread if mean < -UNSIGNED * spread else spread)


@helper
def log_bayes_factor(score: float, information: float, variance: float) -> float:
    """For a normal effect with this prior variance, against no effect."""
    sharpening = 1 + information * variance
    return (score * score * variance / sharpening - math.log(sharpening)) / 2


@helper
def redraw(
    prior: Prior,
    effects: Effects,
    chain: int,
    feature: int,
    prior_shares: Array,
    products: Array,
    squares: Array,
    with_dense: bool,
    relaxation: float,
    stream: int,
    steps: Array,
) -> None:
    """For each response, `products` is zᵀW·residual and `squares` zᵀWz; `steps` gets the change.

    `with_dense`, b is drawn with u integrated out, and then u. Otherwise u stays as it is.
    The new u lies on the other side of its mean, by `relaxation` of its deviation (Adler 1981).
    """
    log_factor, probability = 0.0, prior.probability[chain]
    for r in range(len(steps)):
        score, information, slab, _ = _of_b(
            prior, effects, chain, r, feature, prior_shares, products, squares, with_dense
        )
        log_factor += log_bayes_factor(score, information, slab)
    weight = probability * math.exp(min(log_factor, OVERWHELMING))
    inclusion = weight / (1 - probability + weight)
    effects.inclusion[chain, feature] += inclusion
    is_included, slope = uniform(stream) < inclusion, inclusion - probability
    for r in range(len(steps)):
        score, information, slab, dense = _of_b(
            prior, effects, chain, r, feature, prior_shares, products, squares, with_dense
        )
        old_b, old_u = effects.sparse[chain, r, feature], effects.dense[chain, r, feature]
        shrinkage = 1 / (1 + information * slab)
        b_mean, b, u = shrinkage * slab * score, 0.0, old_u
        if is_included:
            b = b_mean + deviation(branch(stream, 2 * r), b_mean, shrinkage * slab)
        mean = inclusion * b_mean
        if with_dense:
            unknown = 1 - information * dense
            u_mean, kept = dense * (score - information * b), -relaxation * unknown
            u = u_mean + kept * (old_u - dense * (score - information * old_b))
            u += deviation(branch(stream, 2 * r + 1), u_mean, (1 - kept * kept) * unknown * dense)
        effects.mean[chain, r, feature] += mean + (
            dense * (score - information * mean) if with_dense else u
        )
        effects.sparse[chain, r, feature], effects.dense[chain, r, feature] = b, u
        slope -= inclusion * (shrinkage * (b_mean * score + 1) - 1) / 2
        steps[r] = b + u - old_b - old_u
    effects.trade_off[chain, 0] += slope
    effects.trade_off[chain, 1] += slope * slope


@helper
def _of_b(
    prior: Prior,
    effects: Effects,
    chain: int,
    r: int,
    j: int,
    prior_shares: Array,
    products: Array,
    squares: Array,
    with_dense: bool,
) -> tuple[float, float, float, float]:
    """The log-likelihood's slope and curvature at b = 0, and the prior variances of b and u."""
    own = effects.sparse[chain, r, j] + with_dense * effects.dense[chain, r, j]
    dense = with_dense * prior_shares[1, j] * prior.dense[chain, r]
    precision = 1 / (prior.noise[chain, r] + squares[r] * dense)
    score, information = (products[r] + squares[r] * own) * precision, squares[r] * precision
    return score, information, prior_shares[0, j] * prior.sparse[chain, r], dense
