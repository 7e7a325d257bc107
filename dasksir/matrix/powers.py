"""Sums of the powers of standardised features, for each way that they are stored."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.packed import PackedColumns
from dasksir.matrix.reader import Array
from dasksir.matrix.storage import SparseColumns, Standardised, with_data

POWERS = np.array([2, 3, 4])


def power_sums(columns: Standardised, vectors: Array, is_used: Array) -> Array:
    """Features × (2k + 3): Z @ vectors, Z² @ vectors, and the used samples' Σz², Σz³ and Σz⁴."""
    if isinstance(columns, PackedColumns):
        return _of_calls(columns, vectors, is_used)
    if isinstance(columns, SparseColumns):
        return _of_sparse(columns, vectors, is_used)
    values = columns.values()
    squares, used = values * values, is_used.astype(float)
    plain, squared = values @ vectors, squares @ np.column_stack([vectors, used])
    cubes = np.multiply(values, squares, out=values) @ used
    return np.column_stack([plain, squared, cubes, np.square(squares, out=squares) @ used])


def _of_calls(columns: PackedColumns, vectors: Array, is_used: Array) -> Array:
    calls, levels = columns.calls, columns.levels
    counts = calls.census(is_used - 1, 1)[:, 0].T
    sums = [(counts * levels**power).sum(axis=1) for power in POWERS]
    return np.column_stack([columns.times(vectors), calls.products(vectors, levels**2), *sums])


def _of_sparse(columns: SparseColumns, vectors: Array, is_used: Array) -> Array:
    stored, zero = columns.stored, -columns.mean / columns.scale
    lengths = np.diff(stored.indptr)
    zeros = zero.repeat(lengths)
    values, sums = stored.data / columns.scale.repeat(lengths) + zeros, []
    for power in POWERS:
        weights = np.column_stack([vectors, is_used] if power == 2 else [is_used]).astype(float)
        beyond_zero = with_data(stored, values**power - zeros**power)
        sums.append(beyond_zero @ weights + np.outer(zero**power, weights.sum(axis=0)))
    return np.column_stack([columns.times(vectors), *sums])
