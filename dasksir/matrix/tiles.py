"""Products that are quickest in BLAS, which needs standardised features as tiles of floats."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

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
        some = columns.take(features)
        if isinstance(some, PackedColumns):
            tight = some.tight()
            for samples in steps(n, length):
                yield features, samples, tight.of_samples(samples).values(np.float32)
        else:
            for samples in steps(n, length):
                yield features, samples, some.of_samples(samples).values().astype(np.float32)


def single_products(columns: Standardised, vectors: Array) -> Array:
    """k × features products with k × samples vectors, in single precision."""
    products = np.zeros((len(vectors), len(columns)), np.float32)
    for features, samples, tile in single_tiles(columns, vectors.shape[1]):
        products[:, features] += vectors[:, samples] @ tile.T
    return products


def weighted_gram(columns: Standardised, weights: Array) -> Array:
    """Z W Zᵀ, with a weight for each sample."""
    if isinstance(columns, SparseColumns) and _suits_sparse_product(columns):
        return columns.gram(weights)
    gram, roots = np.zeros((len(columns),) * 2), np.sqrt(weights)
    for samples in steps(len(weights), max(DOUBLE_VALUES // len(columns), SHORTEST_DOUBLE)):
        tile = columns.of_samples(samples).values()
        tile *= roots[samples]
        gram += tile @ tile.T
    return gram


def _suits_sparse_product(columns: SparseColumns) -> bool:
    """It centres last, which would cancel all digits of a feature that lies far from zero."""
    is_near_zero = np.abs(columns.mean) <= FAR * columns.scale
    return columns.density <= SPARSE_GRAM and bool(is_near_zero.all())
