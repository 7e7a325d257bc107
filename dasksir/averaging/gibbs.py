"""The Gibbs sampler's kernels, for several chains at once.

Each response is Zβ plus normal noise. A feature's coefficients, one for each response, are either
all zero, or all normal with the variances of one of the `KINDS`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.reader import Array

BARRED, ZERO, BACKGROUND, MODERATE, LARGE = range(-1, 4)
"""A barred feature is another chain's candidate. The background is too weak to be told from noise
feature by feature, and absorbs relatives and a polygenic tail; it does not count as included."""
KINDS = LARGE + 1
OVERWHELMING, LARGEST_FACTOR = 300.0, 1e100
"""Caps on log-odds and factors, so that odds stay finite."""
HOPELESS = 12.0
"""A log-odds this far below the best is not worth an exponential."""
MOVES = 8
"""At most, in one sweep over a part; a dense model gains little from more."""
CLEAR_GAIN = 20.0
"""In log-likelihood. A chain leaves a weaker pair of stand-ins by itself."""
ALIKE = 1e-6
"""Gains, or features, that differ by a smaller share differ only by rounding."""
UNSIGNED = 1e-9
"""A mean below this share of its spread has no sign but rounding's."""


class Prior(NamedTuple):
    """The first axis is the chain."""

    odds: Array
    """Chains × kinds, against zero."""
    variances: Array
    """Chains × kinds × responses."""
    noise: Array


class State(NamedTuple):
    """The first axis is the chain, and the last the held feature."""

    kinds: Array
    coefs: Array
    mean: Array
    """The sum over sweeps of each coefficient's mean, given all others."""
    inclusion: Array
    """Likewise for the probability of being included."""
    history: Array
    """A bit for each of the last eight sweeps: whether the feature was included."""


class _Part(NamedTuple):
    """One chain's view of one part."""

    gram: Array
    squares: Array
    """Its diagonal."""
    pulls: Array
    """Responses × features: the products with the residuals."""
    kinds: Array
    coefs: Array
    noise: Array
    shrinkage: Array
    """Kinds × responses × features: the posterior mean over the product."""
    log_odds: Array
    """For each kind, of a typical feature whose products are zero."""
    factors: Array
    """Kinds × features: each one's odds over the typical one's. This spares it a logarithm."""


@kernel
def visit(
    grams: Array,
    sets: Array,
    pulls: Array,
    start: int,
    prior: Prior,
    state: State,
    seeds: Array,
    sweeps: int,
    is_settling: bool,
) -> Array:
    """Sweep over the part that begins at `start`, and return the change in its coefficients.

    `pulls` is chains × responses × features, and `sets` gives each chain's Gram matrix. While
    a chain `is_settling` its draws are not counted, so it may take moves that only go uphill.
    """
    n_chains, n_responses, size = pulls.shape
    shrinkage, factors = np.zeros((KINDS, n_responses, size)), np.zeros((KINDS, size))
    change, weights, squares = np.zeros(pulls.shape), np.empty(size), np.empty(size)
    coefs, new, log_odds = np.empty((n_responses, size)), np.empty(n_responses), np.zeros(KINDS)
    for chain in range(n_chains):
        np.random.seed(seeds[chain])
        for r in range(n_responses):
            for j in range(size):
                coefs[r, j] = state.coefs[chain, r, start + j]
        kinds, gram = state.kinds[chain, start : start + size], grams[sets[chain]]
        mean, inclusion = state.mean[chain, :, start:], state.inclusion[chain, start:]
        part = _Part(
            gram,
            squares,
            pulls[chain],
            kinds,
            coefs,
            prior.noise[chain],
            shrinkage,
            log_odds,
            factors,
        )
        _weigh_prior(part, prior.odds[chain], prior.variances[chain])
        for _ in range(sweeps):
            for j in range(size):
                if kinds[j] != BARRED:
                    _redraw(part, j, new, mean, inclusion)
            _relocate(part, weights, new)
            if is_settling:
                _merge_neighbours(part, new)
            history = state.history[chain, start : start + size]
            for j in range(size):
                history[j] = (history[j] << 1) | (kinds[j] >= MODERATE)
        for r in range(n_responses):
            for j in range(size):
                change[chain, r, j] = coefs[r, j] - state.coefs[chain, r, start + j]
                state.coefs[chain, r, start + j] = coefs[r, j]
    return change


@helper
def _weigh_prior(part: _Part, odds: Array, variances: Array) -> None:
    size, typical = len(part.kinds), 0.0
    for j in range(size):
        part.squares[j] = part.gram[j, j]
        typical = max(typical, part.squares[j])
    for kind in range(BACKGROUND, KINDS):
        part.log_odds[kind], factors = math.log(odds[kind]), part.factors[kind]
        for j in range(size):
            factors[j] = part.squares[j] > 0
        for r in range(len(part.noise)):
            ridge, shrinkage = part.noise[r] / variances[kind, r], part.shrinkage[kind, r]
            part.log_odds[kind] += math.log(ridge / (typical + ridge)) / 2
            for j in range(size):
                shrinkage[j] = 1 / (part.squares[j] + ridge)
                factors[j] = min(factors[j] * (typical + ridge) * shrinkage[j], LARGEST_FACTOR)
        for j in range(size):
            factors[j] = math.sqrt(factors[j])


@helper
def _own_pull(part: _Part, r: int, j: int) -> float:
    """The feature's product with the residual that leaves it out."""
    return part.pulls[r, j] + part.squares[j] * part.coefs[r, j]


@helper
def _redraw(part: _Part, j: int, new: Array, mean: Array, inclusion: Array) -> None:
    """Draw one feature's kind and coefficients, and add to its sums."""
    _, background, moderate, large = part.log_odds
    for r in range(len(part.noise)):
        half_square = _own_pull(part, r, j) ** 2 / (2 * part.noise[r])
        background += half_square * part.shrinkage[BACKGROUND, r, j]
        moderate += half_square * part.shrinkage[MODERATE, r, j]
        large += half_square * part.shrinkage[LARGE, r, j]
    excess = max(background, moderate, large, OVERWHELMING) - OVERWHELMING
    background = part.factors[BACKGROUND, j] * math.exp(background - excess)
    moderate = part.factors[MODERATE, j] * math.exp(moderate - excess)
    large = part.factors[LARGE, j] * math.exp(large - excess)
    total = 1 + background + moderate + large
    inclusion[j] += (moderate + large) / total
    for r in range(len(part.noise)):
        shrinkage = background * part.shrinkage[BACKGROUND, r, j]
        shrinkage += moderate * part.shrinkage[MODERATE, r, j] + large * part.shrinkage[LARGE, r, j]
        mean[r, j] += shrinkage / total * _own_pull(part, r, j)
    draw = total * np.random.random() - 1
    kind = ZERO + (draw > 0) + (draw > background) + (draw > background + moderate)
    if kind != ZERO or part.kinds[j] != ZERO:
        _set(part, j, kind, new)


@helper
def _pick(weights: Array, total: float) -> int:
    left, last = total * np.random.random(), 0
    for place in range(len(weights)):
        if weights[place] > 0:
            left, last = left - weights[place], place
            if left < 0:
                break
    return last


@helper
def _set(part: _Part, j: int, kind: int, new: Array) -> None:
    """Give a feature a kind, with coefficients drawn from their posterior."""
    for r in range(len(part.noise)):
        new[r] = 0.0
        if kind != ZERO:
            mean = part.shrinkage[kind, r, j] * _own_pull(part, r, j)
            spread = math.sqrt(part.shrinkage[kind, r, j] * part.noise[r])
            # The draw takes the mean's sign, so that counting the other allele only flips signs.
            new[r] = mean + spread * np.random.randn() * (-1 if mean < -UNSIGNED * spread else 1)
    part.kinds[j] = kind
    for r in range(len(part.noise)):
        step, pulls, row = new[r] - part.coefs[r, j], part.pulls[r], part.gram[j]
        part.coefs[r, j] = new[r]
        for k in range(len(pulls)):
            pulls[k] -= step * row[k]


@helper
def _relocate(part: _Part, weights: Array, new: Array) -> None:
    """Draw afresh which feature carries an effect. Single updates stick to one of two twins."""
    size, count = len(part.kinds), 0
    for j in range(size):
        count += part.kinds[j] >= MODERATE
    for _ in range(min(count, MOVES)):
        for j in range(size):
            weights[j] = part.kinds[j] >= MODERATE
        old = _pick(weights, count)
        kind, top, total = np.intp(part.kinds[old]), 0.0, 0.0
        _set(part, old, np.intp(ZERO), new)
        for j in range(size):
            weights[j] = 0.0 if part.kinds[j] == ZERO else -np.inf
        for r in range(len(part.noise)):
            pulls, shrinkage, unit = part.pulls[r], part.shrinkage[kind, r], 1 / (2 * part.noise[r])
            for j in range(size):
                weights[j] += unit * pulls[j] * pulls[j] * shrinkage[j]
        for j in range(size):
            top = max(top, weights[j])
        for j in range(size):
            is_likely = weights[j] > top - HOPELESS
            weights[j] = part.factors[kind, j] * math.exp(weights[j] - top) if is_likely else 0.0
            total += weights[j]
        _set(part, _pick(weights, total) if total > 0 else old, kind, new)


@helper
def _merge_neighbours(part: _Part, new: Array) -> None:
    """Two linked variants can stand in for a third between them, and no single move undoes that."""
    first = -1
    for second in range(len(part.kinds)):
        if part.kinds[second] < MODERATE:
            continue
        single = _better_single(part, first, second) if first >= 0 else -1
        if single < 0:
            first = second
            continue
        kind = np.intp(max(part.kinds[first], part.kinds[second]))
        _set(part, first, np.intp(ZERO), new)
        _set(part, second, np.intp(ZERO), new)
        _set(part, single, kind, new)
        first = -1


@helper
def _better_single(part: _Part, a: int, b: int) -> int:
    """The feature that is likelier alone than these two are together, or -1."""
    aa, bb, ab = part.squares[a], part.squares[b], part.gram[a, b]
    determinant = aa * bb - ab * ab
    if determinant <= ALIKE * aa * bb:
        return -1
    to_beat, best = part.log_odds[min(part.kinds[a], part.kinds[b])], -1
    for r in range(len(part.noise)):
        on_a, on_b = _pull_without(part, r, a, a, b), _pull_without(part, r, b, a, b)
        explained = (bb * on_a**2 - 2 * ab * on_a * on_b + aa * on_b**2) / determinant
        to_beat += explained / (2 * part.noise[r])
    for j in range(len(part.kinds)):
        if part.kinds[j] == ZERO and part.squares[j] > 0:
            gain = 0.0
            for r in range(len(part.noise)):
                gain += _pull_without(part, r, j, a, b) ** 2 / (2 * part.noise[r] * part.squares[j])
            if gain > to_beat and gain > CLEAR_GAIN:
                to_beat, best = gain * (1 + ALIKE), j
    return best


@helper
def _pull_without(part: _Part, r: int, j: int, a: int, b: int) -> float:
    """A feature's product with the residual that leaves out the two others."""
    return (
        part.pulls[r, j] + part.gram[a, j] * part.coefs[r, a] + part.gram[b, j] * part.coefs[r, b]
    )
