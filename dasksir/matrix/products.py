"""Products of the centred, imputed features with vectors, in single precision."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Self

import numpy as np
from scipy import sparse

from dasksir.matrix.layout import FAR, TILE, Block, order_of, steps
from dasksir.matrix.lookups import looked_up_products
from dasksir.matrix.packed import PackedColumns
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Scan
from dasksir.matrix.storage import standardised

ROUNDING = 2e-5
"""Allowance for rounding in a product, as a share of the norms of its two factors."""
MANY_GAPS = 0.03
"""Above this share of missing values, a dense product is quicker than a sparse one."""
SINGLE_RANGE = 1e15
"""A feature whose spread is beyond this, or its inverse, is scaled before it is made single."""
MANY_VECTORS = 10
"""From this many on, looking up the sums of packed calls is quicker than multiplying them."""


class ProductScan(Scan):
    """A scan whose `finish` receives `vectors @ ((X - mean) / sd)`, vectors × features.

    `vectors` is float32, zero on the view's rows that the program leaves out. Constant features
    give zeros. The scans of a pass share the conversion of each tile to floats.
    """

    def __init__(self, vectors: Array, mean: Array, sd: Array, has_gaps: Array) -> None:
        self.vectors, self.mean, self.sd, self.has_gaps = vectors, mean, sd, has_gaps

    @classmethod
    def accumulate(cls, scans: Sequence[Self], block: Block) -> list[Array]:
        if not isinstance(block.values, np.ndarray):
            alike = groupby(scans, lambda scan: (id(scan.mean), id(scan.sd)))
            return [each for _, own in alike for each in _of_compact(list(own), block)]
        means = [scan.mean[block.columns] for scan in scans]
        sds = [scan.sd[block.columns] for scan in scans]
        unit = np.max(sds, axis=0)
        varies = unit > 0
        unit[~varies] = 1
        # Rows that only another program uses can hold gaps that no scan here has counted.
        may_have_gaps = any(scan.has_gaps[block.columns].any() for scan in scans)
        plain = block.values.dtype in (np.int8, np.float32) and bool(
            np.all((np.abs(means[0]) <= FAR * unit) | ~varies)
            and 1 / SINGLE_RANGE < unit.min() <= unit.max() < SINGLE_RANGE
        )
        shift, unit = (np.zeros_like(unit), np.ones_like(unit)) if plain else (means[0], unit)
        vectors = [scan.vectors[:, block.rows] for scan in scans]
        stacked = vectors[0] if len(scans) == 1 else np.vstack(vectors)
        totals, in_gaps = _multiply(stacked, block, shift, unit, plain, may_have_gaps)
        if not np.isfinite(totals).all():
            totals, in_gaps = _multiply(stacked, block, shift, unit, plain, True)
        results, start = [], 0
        for own, mean, sd in zip(vectors, means, sds, strict=True):
            part = slice(start, start := start + len(own))
            seen = own.sum(axis=1, dtype=np.float64).astype(np.float32)[:, None]
            if in_gaps is not None:
                seen = seen - in_gaps[part]
            centred = totals[part] - seen * ((mean - shift) / unit).astype(np.float32)
            factor = np.divide(unit, sd, out=np.zeros_like(unit), where=sd > 0)
            results.append(centred * factor.astype(np.float32))
        return results


def _of_compact(scans: Sequence[ProductScan], block: Block) -> list[Array]:
    """For scans of the same standardised features."""
    mean, sd = scans[0].mean[block.columns], scans[0].sd[block.columns]
    columns = standardised(block.values, mean, np.where(sd > 0, sd, np.inf), block.missing)
    vectors = np.vstack([scan.vectors[:, block.rows] for scan in scans])
    if isinstance(columns, PackedColumns) and len(vectors) >= MANY_VECTORS:
        products = looked_up_products(columns, vectors)
    else:
        products = columns.times(vectors.T).T.astype(np.float32)
    return np.split(products, np.cumsum([len(scan.vectors) for scan in scans])[:-1])


def _multiply(
    vectors: Array, block: Block, shift: Array, unit: Array, plain: bool, may_have_gaps: bool
) -> tuple[Array, Array | None]:
    """Products with the features, gaps counted as zeros, and with the gaps' indicator."""
    height, width = block.values.shape
    if plain and block.values.dtype == np.float32 and not may_have_gaps and block.missing is None:
        return vectors @ block.values, None
    totals, in_gaps = np.zeros((len(vectors), width), np.float32), None
    tile_rows = min(height, TILE // 2)
    buffer = np.empty((tile_rows, min(width, TILE)), np.float32, order=order_of(block.values))
    for columns in steps(width, TILE):
        for rows in steps(height, tile_rows):
            stored = block.values[rows, columns]
            tile, gaps = buffer[: stored.shape[0], : stored.shape[1]], block.gaps(stored)
            if not plain:
                np.divide(stored - shift[columns], unit[columns], out=tile, casting="same_kind")
            else:
                tile[:] = stored
            if gaps is not None:
                np.copyto(tile, 0, where=gaps)
                in_gaps = np.zeros_like(totals) if in_gaps is None else in_gaps
                in_gaps[:, columns] += _times_indicator(vectors[:, rows], gaps)
            totals[:, columns] += vectors[:, rows] @ tile
    return totals, in_gaps


def _times_indicator(vectors: Array, gaps: Array) -> Array:
    if np.count_nonzero(gaps) > MANY_GAPS * gaps.size:
        return vectors @ gaps.astype(np.float32)
    rows, columns = np.divmod(np.flatnonzero(gaps), gaps.shape[1])
    indicator = sparse.coo_array((np.ones(len(rows), np.float32), (columns, rows)), gaps.T.shape)
    return (indicator.tocsr() @ vectors.T).T
