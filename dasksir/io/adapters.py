"""Readers made of other readers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dasksir.errors import InputError, examples
from dasksir.io.text.ids import ID_COLUMNS
from dasksir.matrix.reader import Array, Reader, dense, with_nan
from dasksir.matrix.source import Matrix
from dasksir.matrix.storage import joined


class Transposed(Reader):
    def __init__(self, inner: Reader) -> None:
        self.inner, self.dtype, self.missing = inner, inner.dtype, inner.missing
        self.shape, self.chunks = inner.shape[::-1], inner.chunks[::-1]

    def read(self, rows: slice, columns: slice) -> Any:
        return self.inner.read(columns, rows).T

    def files(self) -> list[str]:
        return self.inner.files()


class Recoded(Reader):
    """One more value means "missing"."""

    def __init__(self, inner: Reader, code: float) -> None:
        self.inner, self.code = inner, code
        self.shape, self.chunks, self.dtype = inner.shape, inner.chunks, inner.dtype
        self.missing = inner.missing
        if inner.missing is None and inner.dtype.kind != "f":
            self.missing = code

    def read(self, rows: slice, columns: slice) -> Any:
        values = self.inner.read(rows, columns)
        if sparse.issparse(values) and self.code != 0:
            return _with_data(values, self._recoded(values.data))
        return self._recoded(dense(values))

    def _recoded(self, values: Array) -> Array:
        if self.missing == self.code:
            return values
        gap = self.dtype.type(np.nan if self.missing is None else self.missing)
        return np.where(values == self.code, gap, values)

    def files(self) -> list[str]:
        return self.inner.files()


class SideBySide(Reader):
    """`orders` gives each part's rows in the order of the first part, or None if they are."""

    def __init__(self, parts: list[Reader], orders: list[Array | None]) -> None:
        self.parts, self.orders = parts, orders
        self.starts = np.cumsum([0] + [part.shape[1] for part in parts]).tolist()
        self.shape, self.chunks = (parts[0].shape[0], self.starts[-1]), parts[0].chunks
        self.alike = len({(part.dtype, part.missing) for part in parts}) == 1
        self.direct = self.alike and all(part.direct for part in parts)
        if self.alike:
            self.dtype, self.missing = np.result_type(parts[0].dtype), parts[0].missing
        else:  # NaN is the one code for a missing value that all can share
            self.dtype = np.result_type(np.float32, *(part.dtype for part in parts))

    def read(self, rows: slice, columns: slice) -> Any:
        pieces = []
        for part, order, start in zip(self.parts, self.orders, self.starts, strict=False):
            own = slice(max(columns.start - start, 0), min(columns.stop - start, part.shape[1]))
            if own.start < own.stop:
                values = part.read(rows if order is None else slice(0, len(order)), own)
                values = values if order is None else values[order[rows]]
                pieces.append(values if self.alike else _with_nan(values, part.missing))
        if len(pieces) == 1:
            return pieces[0].astype(self.dtype, copy=False)
        if all(map(sparse.issparse, pieces)):
            return sparse.hstack(pieces, format="csc", dtype=self.dtype)
        return np.hstack([dense(piece) for piece in pieces], dtype=self.dtype)

    def read_compact(self, rows: slice, columns: slice) -> Any:
        if not self.direct:
            return self.read(rows, columns)
        return self.read_features(rows, np.arange(columns.start, columns.stop))

    def read_features(self, rows: slice, features: Array) -> Any:
        if not self.direct:
            return super().read_features(rows, features)
        pieces, by_part = [], np.split(features, np.searchsorted(features, self.starts[1:-1]))
        for part, order, start, own in zip(
            self.parts, self.orders, self.starts, by_part, strict=False
        ):
            if not len(own):
                continue
            if order is None:
                pieces.append(part.read_features(rows, own - start))
            else:
                pieces.append(part.read_features(slice(0, len(order)), own - start)[order[rows], :])
        return pieces[0] if len(pieces) == 1 else joined(pieces)

    @property
    def bytes_each(self) -> float:
        return max(part.bytes_each for part in self.parts) if self.direct else self.dtype.itemsize

    def files(self) -> list[str]:
        return [file for part in self.parts for file in part.files()]


def _with_data(block: Any, data: Array) -> Any:
    """A CSR or CSC block with other values in the same places."""
    return type(block)((data, block.indices, block.indptr), shape=block.shape)


def _with_nan(values: Any, missing: float | None) -> Any:
    if sparse.issparse(values):
        return _with_data(values, with_nan(values.data, missing))
    return with_nan(values, missing)


def side_by_side(parts: list[Matrix]) -> Matrix:
    """The same samples' features from several files, such as one for each chromosome."""
    first = parts[0]
    reader = SideBySide([part.reader for part in parts], [_order(first, part) for part in parts])
    tables = [part.features for part in parts if part.features is not None]
    if any("end" in table for table in tables):  # only files with reference blocks have it
        tables = [
            t.assign(end=t.get("end", t["position"])) if "position" in t else t for t in tables
        ]
    if len(tables) not in (0, len(parts)) or len({tuple(table) for table in tables}) > 1:
        raise InputError(
            f"{examples(part.name for part in parts)} label their features differently"
        )
    return replace(
        first,
        reader=reader,
        features=pd.concat(tables, ignore_index=True) if tables else None,
        name=f"{first.name} and {len(parts) - 1} more",
        notes=[note for part in parts for note in part.notes],
    )


def _order(first: Matrix, part: Matrix) -> Array | None:
    problem = f"{part.name} does not have the same samples as {first.name}"
    if first.shape[0] != part.shape[0] or (first.samples is None) != (part.samples is None):
        raise InputError(
            f"{problem}: {part.shape[0]} against {first.shape[0]}, or only one has IDs"
        )
    if first.samples is None or part.samples is None:
        return None
    keys = [key for key in ID_COLUMNS if key in first.samples and key in part.samples]
    ours, theirs = (
        pd.MultiIndex.from_frame(table[keys]) for table in (first.samples, part.samples)
    )
    if ours.equals(theirs):
        return None
    if len(absent := first.samples["IID"][~ours.isin(theirs)]):
        raise InputError(f"{problem}; it lacks {examples(absent)}")
    if not ours.is_unique:
        repeated = first.samples["IID"][ours.duplicated()]
        raise InputError(
            f"{part.name} cannot be put in the order of {first.name}, which has duplicate sample "
            f"IDs: {examples(repeated)}"
        )
    return theirs.get_indexer(ours)
