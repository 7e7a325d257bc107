"""Chosen features of a stretch against one vector, within kernels, however they are stored.

The vector is a matrix of one row. Features are not scaled. Sparse ones are not centred either, so
the vector must sum to zero for a product, and is off by a constant after a subtraction.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.lanes import CODES, LANES, load, padded_length, prefetch, repeat, store
from dasksir.matrix.packed import CACHE_LINE, aligned
from dasksir.matrix.quartets import (
    QUARTET,
    no_sums,
    plus_combination,
    plus_products,
    quartet,
    totals,
    values_of,
)
from dasksir.matrix.reader import Array

LINE = CACHE_LINE * CODES
"""Packed calls in a cache line."""


class Rows(NamedTuple):
    """Packed calls or floats; see `lanes.values_at`."""

    stored: Array
    levels: Array


class Entries(NamedTuple):
    """Sparse rows."""

    starts: Array
    samples: Array
    values: Array


def padded(values: Array) -> Array:
    """A copy as these kernels take it."""
    vector = aligned(1, padded_length(len(values)))
    vector[0, : len(values)] = values
    return vector


@kernel
def products_with(features: Rows | Entries, chosen: Array, vector: Array) -> Array:
    products = np.zeros(len(chosen))
    multiply(features, chosen, vector, products)
    return products


def multiply(features: Any, chosen: Array, vector: Array, products: Array) -> None:
    """Fill in a product for each chosen feature."""
    raise TypeError("only kernels can call this")


def subtract(features: Any, chosen: Array, multiples: Array, vector: Array) -> None:
    """Take a multiple of each chosen feature from the vector."""
    raise TypeError("only kernels can call this")


@overload(multiply, strict=False)
def _multiply(features: Any, chosen: Any, vector: Any, products: Any) -> Any:
    own = _multiply_rows if features.instance_class is Rows else _multiply_entries
    return lambda features, chosen, vector, products: own(features, chosen, vector, products)


@overload(subtract, strict=False)
def _subtract(features: Any, chosen: Any, multiples: Any, vector: Any) -> Any:
    own = _subtract_rows if features.instance_class is Rows else _subtract_entries
    return lambda features, chosen, multiples, vector: own(features, chosen, multiples, vector)


@helper
def _multiply_rows(rows: Rows, chosen: Array, vector: Array, products: Array) -> None:
    for first in range(0, len(chosen), QUARTET):
        four, sums = quartet(rows.levels, chosen, first), no_sums()
        for start in range(0, vector.shape[1], LINE):
            # Scattered rows are too short for the processor to foresee.
            for place in range(first + QUARTET, min(first + 2 * QUARTET, len(chosen))):
                prefetch(rows.stored, chosen[place], start)
            for i in range(start, min(start + LINE, vector.shape[1]), LANES):
                sums = plus_products(sums, values_of(rows.stored, four, i), load(vector, 0, i))
        for place in range(min(QUARTET, len(chosen) - first)):
            products[first + place] = totals(sums)[place]


@helper
def _subtract_rows(rows: Rows, chosen: Array, multiples: Array, vector: Array) -> None:
    for first in range(0, len(chosen), QUARTET):
        four = quartet(rows.levels, chosen, first)
        a, b = _negated(multiples, first), _negated(multiples, first + 1)
        factors = a, b, _negated(multiples, first + 2), _negated(multiples, first + 3)
        for i in range(0, vector.shape[1], LANES):
            values = values_of(rows.stored, four, i)
            store(vector, 0, i, plus_combination(load(vector, 0, i), values, factors))


@helper
def _negated(multiples: Array, place: int) -> Any:
    return repeat(-multiples[place] if place < len(multiples) else 0.0)


@helper
def _multiply_entries(entries: Entries, chosen: Array, vector: Array, products: Array) -> None:
    for place, j in enumerate(chosen):
        total = 0.0
        for k in range(entries.starts[j], entries.starts[j + 1]):
            total += entries.values[k] * vector[0, entries.samples[k]]
        products[place] = total


@helper
def _subtract_entries(entries: Entries, chosen: Array, multiples: Array, vector: Array) -> None:
    for place, j in enumerate(chosen):
        for k in range(entries.starts[j], entries.starts[j + 1]):
            vector[0, entries.samples[k]] -= multiples[place] * entries.values[k]
