"""Products that are quickest in BLAS, which needs standardised features as tiles of floats."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dasksir.matrix.bit_gram import counted_gram
from dasksir.matrix.columns import Columns
from dasksir.matrix.layout import FAR, steps
from dasksir.matrix.packed import PackedColumns
from dasksir.matrix.reader import Array
from dasksir.matrix.storage import SparseColumns, Standardised

SINGLE_VALUES, LONGEST_SINGLE = 2**19, 2048
"""Values in a tile of singles, and its most samples: large for BLAS, but within the cache."""
DOUBLE_VALUES, SHORTEST_DOUBLE = 2**16, 256
"""Values that stay in the cache while a Gram matrix is summed; but at least this many samples."""
SPARSE_GRAM = 0.1
"""Up to this share of non-zeros, a sparse product gives a Gram matrix sooner than BLAS."""


def single_tiles(columns: Standardised, n: int) -> Iterator[tuple[slice, slice, Array]]:
    """Each tile's features, its place among the n samples, and its values in single precision."""
    length = min(max(n, 1), LONGEST_SINGLE)
    for features in steps(len(columns), SINGLE_VALUES // length):
        some = columns.take(features).tight()
        for samples in steps(n, length):
            yield features, samples, some.of_samples(samples).values(np.float32)


def weighted_gram(columns: Standardised, weights: Array) -> Array:
    """Z W Zᵀ, with a weight for each sample."""
    if isinstance(columns, SparseColumns) and _suits_sparse_product(columns):
        return columns.gram(weights)
    if isinstance(columns, PackedColumns) and (weights == 1).all():
        return counted_gram(columns)
    gram, roots = np.zeros((len(columns),) * 2), np.sqrt(weights)
    for samples in steps(
        len(weights), max(DOUBLE_VALUES // len(columns), SHORTEST_DOUBLE, len(columns))
    ):
        tile = columns.of_samples(samples).values()
        tile *= roots[samples]
        gram += tile @ tile.T
    return gram


def for_many_products(columns: Standardised) -> Standardised:
    """As plain doubles, unless they are quicker as they are."""
    if isinstance(columns, SparseColumns) and _suits_sparse_product(columns):
        return columns
    return Columns(columns.values(), np.zeros(len(columns)), np.ones(len(columns)), None, True)


def cross(columns: Standardised, first: int) -> Array:
    """The rows of ZZᵀ from the `first` on, for columns that are `for_many_products`."""
    if isinstance(columns, SparseColumns):
        return columns.gram(np.ones(columns.stored.shape[1]), first)
    assert isinstance(columns, Columns)
    return columns.stored[first:] @ columns.stored.T


def _suits_sparse_product(columns: SparseColumns) -> bool:
    """It centres last, which would cancel all digits of a feature that lies far from zero."""
    is_near_zero = np.abs(columns.mean) <= FAR * columns.scale
    return columns.density <= SPARSE_GRAM and bool(is_near_zero.all())
