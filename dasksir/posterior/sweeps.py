"""Kernels that take several chains through a dense stretch of features, one Gibbs step for each.

Vectors over the samples have a row for each response of each chain.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.lanes import (
    LANES,
    add_product,
    levels_of,
    load,
    repeat,
    store,
    times,
    values_at,
)
from dasksir.matrix.packed import aligned
from dasksir.matrix.quartets import (
    QUARTET,
    TRIO,
    no_sums,
    plus_combination,
    plus_products,
    quartet,
    repeated,
    totals,
    values_of,
)
from dasksir.matrix.reader import Array
from dasksir.matrix.stretches import Stretch
from dasksir.posterior.gibbs import Effects, Prior, branch, redraw

REMEMBERED = 8
"""Gram matrices of each quartet: those of one fit's chains, and a few more."""
GOLDEN_RATIO = (1 + 5**0.5) / 2
"""Its multiples spread the redraws of a dense effect evenly over the sweeps."""


class Sweep(NamedTuple):
    """What is the same for all stretches of a segment, whose features are numbered from 0."""

    prior: Prior
    effects: Effects
    prior_shares: Array
    """2 × features: of the prior variances of b and of u."""
    turns: Array
    streams: Array
    """A stream of random numbers for each chain."""
    number: int
    dense_rates: Array
    """For each chain, the share of the features whose dense effects are redrawn."""
    relaxation: float


class Vectors(NamedTuple):
    residuals: Array
    """Times their weights. The cache bounds the speed, and so a product reads only one vector."""
    weights: Array
    """In single precision, for the same reason."""
    sparse_part: Array
    """Zb, to which each feature adds its own, but for a constant."""

    @classmethod
    def of(cls, residuals: Array, weights: Array) -> Vectors:
        """Copies, with a multiple of three rows."""
        rows, n = residuals.shape
        vectors = cls.empty(rows + -rows % TRIO, n)
        vectors.residuals[:rows], vectors.weights[:rows] = residuals, weights
        return vectors

    @classmethod
    def empty(cls, rows: int, columns: int) -> Vectors:
        return cls(*(aligned(rows, columns, kind) for kind in (float, np.float32, float)))


def quartet_grams(part: Stretch, levels: Array, chosen: Array, weights: Array) -> Array:
    """Quartets × 4 × 4 × rows: ZWZᵀ within each quartet of the chosen features.

    Chains and runs often have the same weights, so the stretch remembers its last few.
    """
    features, grams = _digest(levels[chosen], chosen), []
    for row in weights:
        key = features, _digest(row)
        if (gram := part.memo.pop(key, None)) is None:
            gram = _grams(part.values, levels, chosen, row[None])
        part.memo[key] = gram
        grams.append(gram)
    for key in list(part.memo)[:-REMEMBERED]:
        part.memo.pop(key, None)
    return np.concatenate(grams, axis=-1)


def _digest(*arrays: Array) -> int:
    return hash(tuple(each.tobytes() for each in arrays))


@kernel
def _grams(stored: Array, levels: Array, chosen: Array, weights: Array) -> Array:
    grams = np.zeros((-(-len(chosen) // QUARTET), QUARTET, QUARTET, len(weights)))
    for number in range(len(grams)):
        four = quartet(levels, chosen, QUARTET * number)
        for row in range(len(weights)):
            a = b = c = d = no_sums()
            for sample in range(0, weights.shape[1], LANES):
                values, weight = values_of(stored, four, sample), load(weights, row, sample)
                a = plus_products(a, values, times(values[0], weight))
                b = plus_products(b, values, times(values[1], weight))
                c = plus_products(c, values, times(values[2], weight))
                d = plus_products(d, values, times(values[3], weight))
            # Only these are needed, so the compiler drops the sums below the diagonal.
            gram = grams[number, :, :, row]
            gram[0, 0], gram[0, 1], gram[0, 2], gram[0, 3] = totals(a)
            gram[1, 1], gram[1, 2], gram[1, 3] = totals(b)[1:]
            gram[2, 2], gram[2, 3] = totals(c)[2:]
            gram[3, 3] = totals(d)[3]
    return grams


@kernel
def sweep_quartets(
    stored: Array,
    levels: Array,
    scales: Array,
    chosen: Array,
    features: Array,
    grams: Array,
    vectors: Vectors,
    sweep: Sweep,
) -> None:
    """`levels` centres the stored rows, `scales` standardises them, and `features` names them.

    One read of the residuals takes in the last quartet's steps and gives the next one's products.
    The vectors have a multiple of three rows.
    """
    residuals, weights, sparse_part = vectors
    n_rows, n = residuals.shape
    products, steps = np.zeros((QUARTET, n_rows)), np.zeros((QUARTET, n_rows))
    for first in range(0, len(chosen) + QUARTET, QUARTET):
        last = quartet(levels, chosen, max(first - QUARTET, 0))
        four = quartet(levels, chosen, first)
        for u in range(0, n_rows, TRIO):
            v, w = u + 1, u + 2
            by_u, by_v, by_w = repeated(steps, u), repeated(steps, v), repeated(steps, w)
            with_u = with_v = with_w = no_sums()
            has_moved = _has_steps(steps, u)
            for i in range(0, n * has_moved, LANES):
                old, new = values_of(stored, last, i), values_of(stored, four, i)
                with_u = plus_products(with_u, new, _moved(residuals, weights, u, i, old, by_u))
                with_v = plus_products(with_v, new, _moved(residuals, weights, v, i, old, by_v))
                with_w = plus_products(with_w, new, _moved(residuals, weights, w, i, old, by_w))
            for i in range(0, n * (not has_moved), LANES):
                new = values_of(stored, four, i)
                with_u = plus_products(with_u, new, load(residuals, u, i))
                with_v = plus_products(with_v, new, load(residuals, v, i))
                with_w = plus_products(with_w, new, load(residuals, w, i))
            for place in range(QUARTET):
                products[place, u] = totals(with_u)[place]
                products[place, v] = totals(with_v)[place]
                products[place, w] = totals(with_w)[place]
        for place in range(QUARTET):
            if first + place >= len(chosen):
                steps[place] = 0.0
                continue
            j, gram = chosen[first + place], grams[first // QUARTET, place]
            step(sweep, features[j], scales[j], products[place], gram[place], steps[place])
            for later in range(place + 1, QUARTET):
                for row in range(n_rows):
                    products[later, row] += gram[later, row] * steps[place, row]
            _add_sparse_effect(
                sparse_part, stored, levels, j, features[j], scales[j], sweep.effects
            )


@helper
def _has_steps(steps: Array, first_row: int) -> bool:
    count = 0
    for place in range(QUARTET):
        for row in range(first_row, first_row + TRIO):
            count += steps[place, row] != 0
    return count > 0


@helper
def _moved(residuals: Array, weights: Array, row: int, i: int, values: Any, steps: Any) -> Any:
    change = plus_combination(repeat(0.0), values, steps)
    moved = add_product(load(residuals, row, i), load(weights, row, i), change)
    store(residuals, row, i, moved)
    return moved


@helper
def _add_sparse_effect(
    total: Array, stored: Array, levels: Array, j: int, feature: int, scale: float, effects: Effects
) -> None:
    n_chains, n_responses = effects.sparse.shape[:2]
    for chain in range(n_chains):
        for r in range(n_responses * (effects.sparse[chain, 0, feature] != 0)):
            own, row = levels_of(levels, j), chain * n_responses + r
            factor = repeat(effects.sparse[chain, r, feature] / scale)
            for i in range(0, total.shape[1], LANES):
                added = add_product(load(total, row, i), factor, values_at(stored, j, i, own))
                store(total, row, i, added)


@helper
def step(
    sweep: Sweep, feature: int, scale: float, products: Array, squares: Array, steps: Array
) -> None:
    """From a centred feature's products and squares, how much of it each residual gains."""
    prior, effects, prior_shares, turns, streams, number, dense_rates, relaxation = sweep
    # Features that are swept one after another rest together, and their quartets then stay put.
    turn = (turns[feature] + number * GOLDEN_RATIO) % 1
    n_chains, n_responses = prior.noise.shape
    for row in range(len(steps)):
        products[row] /= scale
        steps[row] = squares[row] / (scale * scale)  # `redraw` reads each before it writes it
    for chain in range(n_chains):
        rows = slice(chain * n_responses, (chain + 1) * n_responses)
        stream, own = branch(streams[chain], feature), steps[rows]
        with_dense = turn < dense_rates[chain]
        redraw(
            prior,
            effects,
            chain,
            feature,
            prior_shares,
            products[rows],
            own,
            with_dense,
            relaxation,
            stream,
            own,
        )
    for row in range(len(steps)):
        steps[row] /= -scale
