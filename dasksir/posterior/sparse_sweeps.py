"""The sweep of features that are stored by their entries. Its cost follows their number."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.lanes import LANES, add_product, load, repeat, store, times
from dasksir.matrix.reader import Array
from dasksir.posterior.gibbs import Effects
from dasksir.posterior.sweeps import Sweep, Vectors, step


class Turned(NamedTuple):
    """`Vectors` as samples × rows, so that an entry finds its sample's values side by side."""

    vectors: Vectors
    shift: Array
    """Centring would touch every sample, so the residuals' common shift is kept apart."""
    weight_sum: Array
    residual_sum: Array


@contextmanager
def turned(vectors: Vectors) -> Iterator[Turned]:
    rows, n = vectors.residuals.shape
    new = Vectors.empty(n, rows + -rows % LANES)
    state = Turned(new, *np.zeros((3, new.weights.shape[1])))
    _turn(vectors, state)
    yield state
    _turn_back(state, vectors)


@kernel
def _turn(old: Vectors, state: Turned) -> None:
    new = state.vectors
    for i in range(len(new.weights)):
        for row in range(len(old.weights)):
            new.residuals[i, row], new.weights[i, row] = old.residuals[row, i], old.weights[row, i]
            new.sparse_part[i, row] = old.sparse_part[row, i]
            state.weight_sum[row] += old.weights[row, i]
            state.residual_sum[row] += old.residuals[row, i]


@kernel
def _turn_back(state: Turned, old: Vectors) -> None:
    new = state.vectors
    for i in range(len(new.weights)):
        for row in range(len(old.weights)):
            old.residuals[row, i] = new.residuals[i, row] + old.weights[row, i] * state.shift[row]
            old.sparse_part[row, i] = new.sparse_part[i, row]


@kernel
def sweep_sparse(
    rows: tuple[Array, Array, Array],
    means: Array,
    scales: Array,
    chosen: Array,
    features: Array,
    state: Turned,
    sweep: Sweep,
) -> None:
    """`rows` are those of a CSR matrix."""
    (starts, samples, data), (vectors, shift, weight_sum, residual_sum) = rows, state
    residuals, weights, sparse_part = vectors
    width = weights.shape[1]
    sums, steps = np.zeros((3, width)), np.zeros((1, width))
    products, firsts, squares = sums[0], sums[1], sums[2]
    for j in chosen:
        entries = range(starts[j], starts[j + 1])
        # A feature without zeros may lie so far from zero that centring last would lose its digits.
        centre = means[j] if len(entries) == len(weights) else 0.0
        mean = means[j] - centre
        for row in range(0, width, LANES):
            product = first = square = repeat(0.0)
            for entry in entries:
                value, i = repeat(data[entry] - centre), int(samples[entry])
                weighted = times(value, load(weights, i, row))
                product = add_product(product, value, load(residuals, i, row))
                first = add_product(first, weighted, repeat(1.0))
                square = add_product(square, weighted, value)
            for place, total in enumerate((product, first, square)):
                store(sums, place, row, total)
        # The sums so far are of the stored entries: bring in the shift and the centring.
        for row in range(width):
            products[row] += shift[row] * firsts[row] - mean * residual_sum[row]
            squares[row] = max(squares[row] - mean * (2 * firsts[row] - mean * weight_sum[row]), 0)
        step(sweep, features[j], scales[j], products, squares, steps[0])
        for row in range(width):
            shift[row] -= mean * steps[0, row]
            residual_sum[row] += (firsts[row] - mean * weight_sum[row]) * steps[0, row]
        if steps.any():
            _move_carriers(vectors, rows, j, centre, steps)
        _add_to_carriers(sparse_part, rows, j, centre, features[j], scales[j], sweep.effects)


@helper
def _move_carriers(
    vectors: Vectors, rows: tuple[Array, Array, Array], j: int, centre: float, steps: Array
) -> None:
    """Take a step of feature j into the residuals of the samples that have an entry for it."""
    (starts, samples, data), (residuals, weights, _) = rows, vectors
    for row in range(0, weights.shape[1], LANES):
        change = load(steps, 0, row)
        for entry in range(starts[j], starts[j + 1]):
            value, i = repeat(data[entry] - centre), int(samples[entry])
            weighted = times(value, load(weights, i, row))
            store(residuals, i, row, add_product(load(residuals, i, row), weighted, change))


@helper
def _add_to_carriers(
    total: Array,
    rows: tuple[Array, Array, Array],
    j: int,
    centre: float,
    feature: int,
    scale: float,
    effects: Effects,
) -> None:
    """Add feature j's sparse effects to Zb."""
    (starts, samples, data), (n_chains, n_responses) = rows, effects.sparse.shape[:2]
    for row in range(n_chains * n_responses):
        effect = effects.sparse[row // n_responses, row % n_responses, feature]
        if effect != 0:
            for entry in range(starts[j], starts[j + 1]):
                total[samples[entry], row] += effect / scale * (data[entry] - centre)
