"""How a matrix is cut into blocks, and what a task sees of one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from dasksir.matrix.reader import Array, Reader, dense

BLOCK_BYTES = 24 * 2**20
"""From 32 MB on, the allocator returns each block to the system, and every read faults anew."""
SMALLEST_BYTES = 2 * 2**20
"""A smaller block is done sooner than it is scheduled."""
BLOCKS_A_THREAD = 2
"""At least, so that threads finish at about the same time."""
STRIPE_BYTES = 128 * 2**20
"""Blocks span all rows up to this size: such a block can hand over whole columns in a pass."""
NARROWEST, WIDEST = 64, 8192
"""Columns of a block: fewer would starve BLAS, and more make its results large."""
TILE = 1024
"""Side of the tiles converted to floats: they fit the cache, and int8 sums stay exact."""
FAR = 16
"""A feature whose mean is more standard deviations than this from zero is centred first."""

Shape = Literal["any", "whole columns", "whole rows"]


def block_shape(
    reader: Reader, *, bytes_each: float, threads: int = 1, shape: Shape = "any"
) -> tuple[int, int]:
    """Rows and columns of a block: whole chunks where that fits in memory."""
    (n, p), (chunk_rows, chunk_columns) = reader.shape, reader.chunks
    fair_share = n * p * bytes_each / (BLOCKS_A_THREAD * threads)
    target = int(min(BLOCK_BYTES, max(SMALLEST_BYTES, fair_share)) / bytes_each)
    stripe = int(STRIPE_BYTES / bytes_each)
    width = min(p, _whole_chunks(min(max(target // n, NARROWEST), WIDEST), chunk_columns))
    if shape == "whole rows":
        width = p
    if shape == "whole columns":
        return n, max(1, min(width, stripe // n))
    if shape == "any" and n * width <= stripe:
        return n, width
    height = min(n, _whole_chunks(target // width, chunk_rows))
    return (max(1, min(height, stripe // p)) if shape == "whole rows" else height), width


def _whole_chunks(length: int, chunk: int) -> int:
    return max(1, round(length / chunk)) * chunk


@dataclass(frozen=True)
class Span:
    """A stretch of one axis: where it is in the source, what is kept, and where that lands."""

    source: slice
    kept: Array | slice
    view: slice


def spans(length: int, step: int, kept: Array | None) -> list[Span]:
    """Cut an axis every `step`; `kept` is sorted, and stretches that keep nothing are left out."""
    result = []
    for start in range(0, length, step):
        source = slice(start, min(start + step, length))
        if kept is None:
            result.append(Span(source, slice(None), source))
            continue
        low, high = (int(i) for i in np.searchsorted(kept, (source.start, source.stop)))
        if high > low:
            whole = high - low == source.stop - start
            result.append(
                Span(source, slice(None) if whole else kept[low:high] - start, slice(low, high))
            )
    return result


def split(items: Sequence[Any], most: int) -> list[list[Any]]:
    """Into consecutive lists of nearly equal length."""
    edges = np.linspace(0, len(items), min(most, len(items)) + 1).round().astype(int)
    return [list(items[start:stop]) for start, stop in pairwise(edges)]


def cut_at_gaps(positions: Array, size: int) -> Array:
    """Bounds of runs of about this size, at wide gaps, where linkage is likely weak.

    The `positions` are sorted, and equal ones stay together.
    """
    gaps, bounds = np.diff(positions, prepend=0), [0]
    while len(positions) - bounds[-1] > size + size // 2:
        first = bounds[-1] + max(size // 2, 1)
        window = gaps[first : first + size + 1]
        if window.any():
            nearness = -np.abs(np.arange(len(window)) - size // 2) / size
            bounds.append(first + int(np.where(window, window + nearness, -1).argmax()))
        elif gaps[first:].any():
            bounds.append(first + int((gaps[first:] > 0).argmax()))
        else:
            break
    return np.array([*bounds, len(positions)])


def evenly_spaced(total: int, most: int) -> Array:
    """Up to `most` of the places below `total`."""
    count = min(total, most)
    return np.arange(count) * total // count


def steps(length: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def order_of(values: Array) -> Literal["C", "F"]:
    return "F" if values.strides[0] < values.strides[1] else "C"


@dataclass(frozen=True)
class Block:
    """Values in their stored type, and their place in the view.

    They are dense unless the block is compact; then they may be `Stored` in any way.
    """

    values: Any
    rows: slice
    columns: slice
    missing: float | None

    def gaps(self, tile: Array) -> Array | None:
        """Where a tile of this block has missing values, or None if it has none."""
        found = None
        if tile.dtype.kind == "f" and np.isnan(tile.min()):
            found = np.isnan(tile)
        if self.missing is not None and not tile.min() > self.missing:
            coded = tile == self.missing
            found = coded if found is None else found | coded
        return found if found is not None and found.any() else None

    def refuse_infinite(self) -> None:
        for row, column in np.argwhere(np.isinf(dense(self.values)))[:1]:
            raise InfiniteValue(self.rows.start + int(row), self.columns.start + int(column))

    def in_view(self, rows: slice) -> slice:
        return slice(self.rows.start + rows.start, self.rows.start + rows.stop)


class InfiniteValue(Exception):
    """Raised by a task with the (row, column) in the view, which only the client can name."""


def places_in(members: Array, wanted: Array) -> Array:
    """Where each of the wanted numbers stands among the members, which need not be sorted."""
    order = np.argsort(members, kind="stable")
    return order[np.searchsorted(members, wanted, sorter=order)]
