"""The first pass: each feature's mean, spread and missing count, and its sums by label."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from dasksir.matrix import float_sums
from dasksir.matrix.layout import TILE, Block, order_of, steps
from dasksir.matrix.packed import COUNT_OF_CODE, Calls, centred_levels
from dasksir.matrix.packed_kernels import GAP
from dasksir.matrix.reader import Array, dense
from dasksir.matrix.requests import Arrays, Scan
from dasksir.matrix.storage import sparse_gaps, with_data

ROUNDING = 1e-13
"""A variance below this share of the second moment is rounding: the feature is constant."""
TILE_VALUES = 2**18
"""Converted at a time: they and their squares fit the cache."""
MOST_COUNTED = 100
"""Counting bits takes time for each label; with more labels, unpacking is quicker."""
FEWEST_ROWS = 64
"""A tile's fewest rows. With fewer, the calls cost more than the cache saves."""
SPARSE_COST = 25
"""About how many entries of a dense product take the time of one of a sparse product."""


@dataclass
class Moments:
    """Per feature, over a program's rows, with missing values replaced by the mean."""

    mean: Array
    sd: Array
    n_missing: Array
    sums: Array
    """(labels + weights) × features: sums of the centred feature by label, then weighted."""
    odd_codes: Array
    """Whether the feature looks like genotypes 0, 1, 2 with an undeclared negative code."""


@dataclass
class _Partial:
    """Sums of `x - shift`. A shift near the mean keeps a large mean from swamping the spread."""

    shift: Array
    sums: Array
    seen: Array
    """Like `sums` for the indicator of an observed value; one column if all are observed."""
    squares: Array
    low: Array
    high: Array
    n_labels: int

    def __add__(self, other: _Partial) -> _Partial:
        mine, theirs = (part.seen[: self.n_labels].sum(axis=0) for part in (self, other))
        shift = np.where(mine > 0, self.shift, other.shift)
        move = other.shift - shift
        total = other.sums[: self.n_labels].sum(axis=0)
        return _Partial(
            shift,
            self.sums + other.sums + move * other.seen,
            self.seen + other.seen,
            self.squares + other.squares + move * (2 * total + move * theirs),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.n_labels,
        )


@dataclass
class MomentScan(Scan):
    """`labels` is -1 on the view's rows that the program leaves out, where `weights` is 0.

    `digest` adds to or replaces the results on the worker, given a stripe's moments and place.
    """

    labels: Array
    weights: Array
    digest: Callable[[Moments, slice], Arrays]
    n_labels: int = 1
    keep: int = 0
    stage: str = "slice-moments"

    @classmethod
    def accumulate(cls, scans: Sequence[Self], block: Block) -> list[_Partial]:
        if sparse.issparse(block.values):
            return [_of_sparse(scan, block) for scan in scans]
        if isinstance(block.values, Calls):
            if max(scan.n_labels for scan in scans) <= MOST_COUNTED:
                return [_of_calls(scan, block) for scan in scans]
            block = replace(block, values=block.values.toarray())
        tiles = _Tiles(block)
        sums, seen, squares = tiles.totals(scans)
        if not np.isfinite(squares).all():
            block.refuse_infinite()
        ends = np.cumsum([scan.n_labels + scan.weights.shape[1] for scan in scans])[:-1]
        parts = zip(scans, np.split(sums, ends), np.split(seen, ends), squares, strict=True)
        return [
            _Partial(tiles.shift, own, counts, square, tiles.low, tiles.high, scan.n_labels)
            for scan, own, counts, square in parts
        ]

    def finish(self, total: _Partial, columns: slice) -> Arrays:
        n = np.count_nonzero(self.labels >= 0)
        seen = np.broadcast_to(total.seen[: self.n_labels].sum(axis=0), total.shift.shape)
        offset = total.sums[: self.n_labels].sum(axis=0) / np.maximum(seen, 1)
        spread = total.squares - seen * offset**2
        spread[~(spread > ROUNDING * total.squares)] = 0
        moments = Moments(
            total.shift + offset,
            np.sqrt(spread / n),
            n - np.rint(seen).astype(np.int64),
            np.where(spread > 0, total.sums - offset * total.seen, 0),
            (total.low < 0) & (total.high == 2),
        )
        return self.digest(moments, columns)


def _of_calls(scan: MomentScan, block: Block) -> _Partial:
    calls, weights = block.values, scan.weights[block.rows]
    counts = calls.census(scan.labels[block.rows], scan.n_labels)
    seen, totals = counts.sum(axis=0) - counts[GAP], np.tensordot(COUNT_OF_CODE, counts, 1)
    mean = totals.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    squares = COUNT_OF_CODE**2 @ counts.sum(axis=1) - mean * totals.sum(axis=0)
    weighted = calls.products(weights, centred_levels(mean)).T
    weights_seen = np.broadcast_to(weights.sum(axis=0)[:, None], weighted.shape)
    if len(weights) < len(scan.weights):  # otherwise `mean` is final, and these count for nothing
        is_seen = np.tile(np.arange(len(COUNT_OF_CODE)) != GAP, (len(mean), 1))
        weights_seen = calls.products(weights, is_seen.astype(float)).T
    sums, seen = np.vstack([totals - mean * seen, weighted]), np.vstack([seen, weights_seen])
    no_odd_code = np.zeros(len(mean))
    return _Partial(mean, sums, seen, squares, no_odd_code, no_odd_code, scan.n_labels)


def _of_sparse(scan: MomentScan, block: Block) -> _Partial:
    stored, (height, width) = block.values, block.values.shape
    if np.isinf(stored.data).any():
        block.refuse_infinite()
    gaps, lengths = sparse_gaps(stored, block.missing), np.diff(stored.indptr)
    data, (shift, low, high) = np.where(gaps, 0, stored.data).astype(float), np.zeros((3, width))
    if data.min(initial=0) < 0 and data.min().is_integer():
        low, high = (dense(end(with_data(stored, data), 0)).ravel() for end in (np.min, np.max))
    if (is_full := lengths == height).any():  # only a feature without zeros can lie far from zero
        shift[is_full] = data[stored.indptr[:-1][is_full]]
        data -= shift.repeat(lengths) * ~gaps
    labels, weights = scan.labels[block.rows], scan.weights[block.rows]
    summing = np.column_stack([labels[:, None] == np.arange(scan.n_labels), weights])
    sums, seen = (with_data(stored, data).T @ summing).T, summing.sum(axis=0)[:, None]
    if gaps.any():
        seen = seen - (with_data(stored, gaps).T @ summing).T
    squares = with_data(stored, data**2).T @ (labels >= 0)
    return _Partial(shift, sums, seen, squares, low, high, scan.n_labels)


class _Tiles:
    """Goes through a block in tiles, as shifted floats with zeros for missing values."""

    def __init__(self, block: Block) -> None:
        self.block, width = block, block.values.shape[1]
        self.shift, self.low, self.high = np.zeros((3, width))
        self.unseen = np.ones(width, bool)

    def totals(self, scans: Sequence[MomentScan]) -> tuple[Array, Array, Array]:
        """All the scans' `sums` and `seen`, stacked, and a row of squares for each."""
        values = self.block.values
        height, width = values.shape
        kind: np.dtype[Any] = np.dtype(np.float32 if values.dtype == np.int8 else np.float64)
        length = sum(scan.n_labels + scan.weights.shape[1] for scan in scans)
        if float_sums.is_plain(self.block, length):
            return self._plain_totals(scans)
        sums, seen = np.zeros((length, width)), np.zeros((length, 1))
        squares, in_gaps = np.zeros((len(scans), width)), None
        # Long runs of adjacent values convert fastest.
        wide = TILE_VALUES // TILE if order_of(values) == "F" else width
        tall = min(TILE, max(FEWEST_ROWS, TILE_VALUES // wide))
        for rows in steps(height, tall):
            in_view = self.block.in_view(rows)
            summing = _summing_matrix(scans, in_view, kind)
            used = np.array([scan.labels[in_view] >= 0 for scan in scans], kind)
            seen += summing @ np.ones((summing.shape[1], 1), kind)
            for columns in steps(width, wide):
                stored = values[rows, columns]
                gaps = self.block.gaps(stored)
                with np.errstate(invalid="ignore", over="ignore"):
                    tile = self._floats(stored, gaps, columns)
                    sums[:, columns] += summing @ tile
                    squares[:, columns] += used @ np.square(tile, out=tile)
                if gaps is not None:
                    in_gaps = np.zeros_like(sums) if in_gaps is None else in_gaps
                    in_gaps[:, columns] += summing @ gaps.astype(kind)
        return sums, seen if in_gaps is None else seen - in_gaps, squares

    def _plain_totals(self, scans: Sequence[MomentScan]) -> tuple[Array, Array, Array]:
        values, rows = self.block.values, self.block.rows
        summing = _summing_matrix(scans, rows, np.dtype(np.float64))
        summing = summing.toarray() if sparse.issparse(summing) else summing
        used = np.array([scan.labels[rows] >= 0 for scan in scans], np.float64)
        self.shift[:] = values[0]
        sums, squares = float_sums.shifted_sums(values, summing, used)
        return sums, summing.sum(axis=1, keepdims=True), squares

    def _watch_codes(self, values: Array, columns: slice) -> None:
        lowest = float(values.min())
        if lowest < 0 and lowest.is_integer():
            self.low[columns] = np.minimum(self.low[columns], values.min(axis=0))
            self.high[columns] = np.maximum(self.high[columns], values.max(axis=0))

    def _floats(self, stored: Array, gaps: Array | None, columns: slice) -> Array:
        if stored.dtype == np.int8:
            present = stored if gaps is None else stored * ~gaps
            self._watch_codes(present, columns)
            # Sums of at most TILE small integers, or of their squares, are exact in float32.
            return present.astype(np.float32)
        self._watch_codes(stored, columns)
        shift, unseen = self.shift[columns], self.unseen[columns]
        if len(fresh := np.flatnonzero(unseen)):
            first = np.zeros_like(fresh) if gaps is None else gaps[:, fresh].argmin(axis=0)
            unseen[fresh] = False if gaps is None else gaps[first, fresh]
            shift[fresh] = np.where(unseen[fresh], 0, stored[first, fresh])
        tile = stored.astype(np.float64)
        tile -= shift
        if gaps is not None:
            np.copyto(tile, 0, where=gaps)
        return tile


def _summing_matrix(scans: Sequence[MomentScan], rows: slice, kind: np.dtype[Any]) -> Any:
    """Each scan's indicators of its labels, above its weights."""
    parts = []
    for scan in scans:
        parts += [np.arange(scan.n_labels)[:, None] == scan.labels[rows], scan.weights[rows].T]
    matrix = np.vstack(parts, dtype=kind)
    return (
        sparse.csr_array(matrix) if np.count_nonzero(matrix) < matrix.size / SPARSE_COST else matrix
    )
