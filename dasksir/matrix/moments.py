"""The first pass: each feature's mean, spread and missing count, and its sums by label."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from dasksir.matrix.layout import TILE, Block, steps
from dasksir.matrix.requests import Arrays, Scan
from dasksir.matrix.source import Array

ROUNDING = 1e-13
"""A variance below this share of the second moment is rounding: the feature is constant."""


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

    @classmethod
    def of(cls, answer: Arrays) -> Moments:
        return cls(*(answer[name] for name in cls.__dataclass_fields__))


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
        totals: list[_Partial] = []
        for rows in steps(len(block.values), min(TILE, max(64, TILE**2 // block.values.shape[1]))):
            tiles = _Tiles(block, rows)
            parts = [tiles.partial(scan, block.in_view(rows)) for scan in scans]
            totals = [a + b for a, b in zip(totals, parts, strict=True)] if totals else parts
        if not all(np.isfinite(total.squares).all() for total in totals):
            block.refuse_infinite()
        return totals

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


class _Tiles:
    """Some rows of a block as shifted floats, with zeros for missing values."""

    def __init__(self, block: Block, rows: slice) -> None:
        stored = block.values[rows]
        gaps = block.gaps(stored)
        self.low = self.high = np.zeros(stored.shape[1])
        if stored.dtype == np.int8:
            # Sums of at most TILE small integers, or of their squares, are exact in float32.
            self.shift = np.zeros(stored.shape[1])
            self.values = (stored if gaps is None else stored * ~gaps).astype(np.float32)
            if block.missing is None:
                self.low, self.high = stored.min(axis=0), stored.max(axis=0)
        else:
            first = 0 if gaps is None else gaps.argmin(axis=0)
            self.shift = np.nan_to_num(stored[first, np.arange(stored.shape[1])].astype(float))
            with np.errstate(invalid="ignore", over="ignore"):
                self.values = np.subtract(stored, self.shift, dtype=np.float64)
            if gaps is not None:
                np.putmask(self.values, gaps, 0)
        self.observed = None if gaps is None else (~gaps).astype(self.values.dtype)

    def partial(self, scan: MomentScan, rows: slice) -> _Partial:
        labels, kind = scan.labels[rows], self.values.dtype
        used = np.flatnonzero(labels >= 0)
        indicator = sparse.csr_array(
            (np.ones(len(used), kind), (labels[used], used)), shape=(scan.n_labels, len(labels))
        )
        weights = scan.weights[rows].T.astype(kind)

        def sums(tile: Array) -> Array:
            by_label = (indicator.toarray() if scan.n_labels < 4 else indicator) @ tile
            return np.vstack([by_label, weights @ tile], dtype=np.float64)

        observed = np.ones((len(labels), 1), kind) if self.observed is None else self.observed
        values = self.values if len(used) == len(labels) else self.values[used]
        with np.errstate(invalid="ignore", over="ignore"):
            squares = np.einsum("ij,ij->j", values, values).astype(np.float64)
            totals = sums(self.values), sums(observed)
        return _Partial(self.shift, *totals, squares, self.low, self.high, scan.n_labels)
