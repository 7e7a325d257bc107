"""Readers made of other readers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from dasksir.matrix.reader import Array, Reader, dense, with_nan
from dasksir.matrix.storage import joined, with_data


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
            return with_data(values, self._recoded(values.data))
        return self._recoded(dense(values))

    def _recoded(self, values: Array) -> Array:
        if self.missing == self.code:
            return values
        gap = self.dtype.type(np.nan if self.missing is None else self.missing)
        return np.where(values == self.code, gap, values)

    def files(self) -> list[str]:
        return self.inner.files()


class SomeRows(Reader):
    """The `rows` of another reader, in that order."""

    def __init__(self, inner: Reader, rows: Array) -> None:
        self.inner, self.rows, self.shape = inner, rows, (len(rows), inner.shape[1])
        self.dtype, self.missing, self.direct = inner.dtype, inner.missing, inner.direct
        self.chunks = min(inner.chunks[0], len(rows)), inner.chunks[1]

    def _picked(self, read: Callable[[slice, Any], Any], rows: slice, columns: Any) -> Any:
        wanted = self.rows[rows]
        first = 0 if self.direct else int(wanted.min())  # packed calls are read whole anyway
        past = self.inner.shape[0] if self.direct else int(wanted.max()) + 1
        return read(slice(first, past), columns)[wanted - first, :]

    def read(self, rows: slice, columns: slice) -> Any:
        return self._picked(self.inner.read, rows, columns)

    def read_compact(self, rows: slice, columns: slice) -> Any:
        return self._picked(self.inner.read_compact, rows, columns)

    def read_features(self, rows: slice, features: Array) -> Any:
        return self._picked(self.inner.read_features, rows, features)

    @property
    def bytes_each(self) -> float:
        return self.inner.bytes_each

    def files(self) -> list[str]:
        return self.inner.files()


class SomeColumns(Reader):
    """Sorted `columns` of another reader."""

    def __init__(self, inner: Reader, columns: Array) -> None:
        self.inner, self.columns, self.shape = inner, columns, (inner.shape[0], len(columns))
        self.dtype, self.missing, self.direct = inner.dtype, inner.missing, inner.direct
        self.chunks = inner.chunks[0], min(inner.chunks[1], len(columns))

    def read(self, rows: slice, columns: slice) -> Any:
        values = self.read_compact(rows, columns)
        return values if sparse.issparse(values) else dense(values)

    def read_compact(self, rows: slice, columns: slice) -> Any:
        return self.inner.read_features(rows, self.columns[columns])

    def read_features(self, rows: slice, features: Array) -> Any:
        return self.inner.read_features(rows, self.columns[features])

    @property
    def bytes_each(self) -> float:
        return self.inner.bytes_each


class SideBySide(Reader):
    def __init__(self, parts: list[Reader]) -> None:
        self.parts = parts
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
        for part, start in zip(self.parts, self.starts, strict=False):
            own = slice(max(columns.start - start, 0), min(columns.stop - start, part.shape[1]))
            if own.start < own.stop:
                values = part.read(rows, own)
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
        by_part = np.split(features, np.searchsorted(features, self.starts[1:-1]))
        pieces = zip(self.parts, self.starts, by_part, strict=False)
        return joined(
            [part.read_features(rows, own - start) for part, start, own in pieces if len(own)]
        )

    @property
    def bytes_each(self) -> float:
        return max(part.bytes_each for part in self.parts) if self.direct else self.dtype.itemsize

    def files(self) -> list[str]:
        return [file for part in self.parts for file in part.files()]


def _with_nan(values: Any, missing: float | None) -> Any:
    if sparse.issparse(values):
        return with_data(values, with_nan(values.data, missing))
    return with_nan(values, missing)
