"""The kernel that sweeps linked features on their Gram matrix, and lets effects jump among them."""

from __future__ import annotations

import math

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.reader import Array
from dasksir.posterior.gibbs import (
    Effects,
    Prior,
    branch,
    deviation,
    log_bayes_factor,
    redraw,
    uniform,
)

SWEEPS = 8
"""Sweeps in each visit to a locus: one for each bit of a byte of the draws."""
JUMPS = 8
"""At most, in one sweep."""
CLEAR_GAIN = 20.0
"""One feature replaces two only if it gains this much log-likelihood over no effect. A chain leaves
a weaker pair of stand-ins by itself."""
ALIKE = 1e-6
"""Gains, or features, that differ by a smaller share differ only by rounding."""


@kernel
def sweep_loci(
    grams: Array,
    products: Array,
    features: Array,
    prior_shares: Array,
    prior: Prior,
    effects: Effects,
    streams: Array,
    relaxation: float,
    is_burn_in: bool,
) -> Array:
    """In a burn-in no draw counts, so a chain may also take moves that only go uphill.

    Only the first sweep redraws the dense effects, as each that moves costs a row of the matrix.
    """
    n_chains, q, size = products.shape
    draws, own, steps = np.zeros((n_chains, size), np.uint8), np.empty(q), np.empty(q)
    odds = np.empty(size)
    for chain in range(n_chains):
        b, pulls = effects.sparse[chain], products[chain]
        locus = grams, pulls, b, prior_shares[0], prior.sparse[chain], prior.noise[chain]
        for sweep in range(SWEEPS):
            for j in range(size):
                for r in range(q):
                    own[r], steps[r] = pulls[r, j], grams[r, j, j]
                stream = branch(branch(streams[chain], features[j]), sweep)
                redraw(
                    prior,
                    effects,
                    chain,
                    j,
                    prior_shares,
                    own,
                    steps,
                    not sweep,
                    relaxation,
                    stream,
                    steps,
                )
                for r in range(q):
                    _take_in(grams, pulls, r, j, steps[r])
            stream = branch(branch(streams[chain], features[0]), SWEEPS + sweep)
            for jump in range(min(int(np.count_nonzero(b[0])), JUMPS)):
                _jump(locus, odds, branch(stream, jump))
            if is_burn_in:
                _merge_neighbours(locus, math.log(prior.probability[chain]), branch(stream, JUMPS))
            for j in range(size):
                draws[chain, j] = (draws[chain, j] << 1) | (b[0, j] != 0)
    return draws


Locus = tuple[Array, Array, Array, Array, Array, Array]
"""One chain's Gram matrices, products with the residuals, effects, cⱼ, slab and noise."""


@helper
def _take_in(grams: Array, products: Array, r: int, j: int, step: float) -> None:
    for k in range(products.shape[1] * (step != 0)):
        products[r, k] -= step * grams[r, j, k]


@helper
def _remove(locus: Locus, j: int) -> None:
    grams, products, b = locus[:3]
    for r in range(len(b)):
        _take_in(grams, products, r, j, -b[r, j])
        b[r, j] = 0


@helper
def _add(locus: Locus, j: int, stream: int) -> None:
    grams, products, b, prior_shares, slab, noise = locus
    for r in range(len(b)):
        variance = 1 / (grams[r, j, j] / noise[r] + 1 / (prior_shares[j] * slab[r]))
        mean = variance * products[r, j] / noise[r]
        b[r, j] = mean + deviation(branch(stream, r), mean, variance)
        _take_in(grams, products, r, j, b[r, j])


@helper
def _pick(weights: Array, stream: int) -> int:
    total = 0.0
    for place in range(len(weights)):
        total += weights[place]
    left, last = total * uniform(stream), 0
    for place in range(len(weights)):
        if weights[place] > 0 and left >= 0:
            left, last = left - weights[place], place
    return last


@helper
def _jump(locus: Locus, odds: Array, stream: int) -> None:
    """Draw afresh which feature carries an effect. Single steps stick to one of two twins."""
    grams, products, b, prior_shares, slab, noise = locus
    for j in range(len(odds)):
        odds[j] = b[0, j] != 0
    _remove(locus, _pick(odds, branch(stream, 0)))
    top = -np.inf
    for j in range(len(odds)):
        odds[j] = 0.0 if b[0, j] == 0 else -np.inf
        for r in range(len(b)):
            evidence = products[r, j] / noise[r], grams[r, j, j] / noise[r]
            odds[j] += log_bayes_factor(evidence[0], evidence[1], prior_shares[j] * slab[r])
        top = max(top, odds[j])
    for j in range(len(odds)):
        odds[j] = math.exp(odds[j] - top)
    _add(locus, _pick(odds, branch(stream, 1)), branch(stream, 2))


@helper
def _merge_neighbours(locus: Locus, log_odds: float, stream: int) -> None:
    """Two linked variants can stand in for a third between them, and no single move undoes that."""
    b, first = locus[2], -1
    for second in range(b.shape[1]):
        if b[0, second] == 0:
            continue
        single = _better_single(locus, log_odds, first, second) if first >= 0 else -1
        if single < 0:
            first = second
            continue
        _remove(locus, first)
        _remove(locus, second)
        _add(locus, single, branch(stream, second))
        first = -1


@helper
def _better_single(locus: Locus, log_odds: float, one: int, other: int) -> int:
    """The feature that is likelier alone than these two are together, or -1."""
    grams, _, b, _, _, noise = locus
    to_beat, best = log_odds, -1
    for r in range(len(b)):
        aa, bb, ab = grams[r, one, one], grams[r, other, other], grams[r, one, other]
        determinant = aa * bb - ab * ab
        if determinant <= ALIKE * aa * bb:
            return -1
        on_a, on_b = _without(locus, r, one, one, other), _without(locus, r, other, one, other)
        to_beat += (
            (bb * on_a**2 - 2 * ab * on_a * on_b + aa * on_b**2) / determinant / (2 * noise[r])
        )
    for j in range(b.shape[1]):
        gain = 0.0
        for r in range(len(b) * (b[0, j] == 0)):
            gain += _without(locus, r, j, one, other) ** 2 / (2 * noise[r] * grams[r, j, j])
        if gain > to_beat and gain > CLEAR_GAIN:
            to_beat, best = gain * (1 + ALIKE), j
    return best


@helper
def _without(locus: Locus, r: int, j: int, one: int, other: int) -> float:
    """A feature's product with the residual that leaves out the two others."""
    grams, products, b = locus[:3]
    return products[r, j] + grams[r, one, j] * b[r, one] + grams[r, other, j] * b[r, other]
