"""Four features against three vectors at once: that fills the registers, and spares the cache.

`stored` is features × samples, packed or floats, and `levels` is features × codes; see
`lanes.values_at`. Past the last feature, the last one stands in.
"""

from __future__ import annotations

from typing import Any

from dasksir.matrix.compiling import helper
from dasksir.matrix.lanes import add_product, add_up, levels_of, repeat, values_at
from dasksir.matrix.reader import Array

QUARTET, TRIO = 4, 3


@helper
def quartet(levels: Array, features: Array, first: int) -> Any:
    """The four `features` from place `first` on, as `values_of` takes them."""
    last = len(features) - 1
    a, b = features[min(first, last)], features[min(first + 1, last)]
    c, d = features[min(first + 2, last)], features[min(first + 3, last)]
    own = levels_of(levels, a), levels_of(levels, b), levels_of(levels, c), levels_of(levels, d)
    return (a, b, c, d), own


@helper
def values_of(stored: Array, four: Any, sample: int) -> Any:
    features, levels = four
    return (
        values_at(stored, features[0], sample, levels[0]),
        values_at(stored, features[1], sample, levels[1]),
        values_at(stored, features[2], sample, levels[2]),
        values_at(stored, features[3], sample, levels[3]),
    )


@helper
def no_sums() -> Any:
    zero = repeat(0.0)
    return zero, zero, zero, zero


@helper
def plus_products(sums: Any, values: Any, vector: Any) -> Any:
    return (
        add_product(sums[0], values[0], vector),
        add_product(sums[1], values[1], vector),
        add_product(sums[2], values[2], vector),
        add_product(sums[3], values[3], vector),
    )


@helper
def totals(sums: Any) -> Any:
    return add_up(sums[0]), add_up(sums[1]), add_up(sums[2]), add_up(sums[3])


@helper
def repeated(four: Array, k: int) -> Any:
    """A column of four numbers."""
    return repeat(four[0, k]), repeat(four[1, k]), repeat(four[2, k]), repeat(four[3, k])


@helper
def plus_combination(total: Any, values: Any, weights: Any) -> Any:
    total = add_product(add_product(total, values[0], weights[0]), values[1], weights[1])
    return add_product(add_product(total, values[2], weights[2]), values[3], weights[3])
