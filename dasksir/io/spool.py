"""A temporary binary copy of a source that can only be read from start to end."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from dasksir.matrix.layout import steps
from dasksir.matrix.reader import MISSING_CALL, Array, Reader, dense, with_nan

BATCH_BYTES = 16 * 2**20
"""The size of the lines held in memory. A stripe of columns costs one read for each batch."""
BAND_BYTES = 16 * BATCH_BYTES
"""A band of chunks up to this size is read whole, so that none is decoded twice."""


class Scratch:
    """A folder that lasts as long as this object does in the process that made it."""

    def __init__(self, parent: Path | None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=".dasksir-", dir=parent)).resolve()
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class _Batch(NamedTuple):
    start: int
    stop: int
    offset: int
    dtype: np.dtype[Any]


class Spool(Reader):
    """Lines of equal length, as rows; wrap it in `Transposed` if each line is a feature.

    Each batch of lines is stored transposed, in its narrowest type.
    """

    def __init__(self, lines: Iterable[Array], scratch: Path | None) -> None:
        self.scratch = Scratch(scratch)
        self.path = self.scratch.path / "values"
        self.batches: list[_Batch] = []
        self.shape, batch = (0, 0), []
        with self.path.open("wb") as file:
            for line in lines:
                batch.append(line)
                if len(batch) * line.nbytes >= BATCH_BYTES:
                    self._write(file, batch)
            self._write(file, batch)
        self.dtype = np.result_type(np.int8, *{each.dtype for each in self.batches})
        self.missing = MISSING_CALL if self.dtype == np.int8 else None

    def _write(self, file: IO[bytes], lines: list[Array]) -> None:
        if lines:
            values, start = _narrowest(np.array(lines)), self.shape[0]
            self.batches.append(_Batch(start, start + len(lines), file.tell(), values.dtype))
            self.shape = start + len(lines), values.shape[1]
            file.write(np.ascontiguousarray(values.T).data)
            lines.clear()

    def read(self, rows: slice, columns: slice) -> Array:
        width = columns.stop - columns.start
        result = np.empty((width, rows.stop - rows.start), self.dtype)
        for start, stop, offset, kind in self.batches:
            low, high = max(start, rows.start), min(stop, rows.stop)
            if low < high:
                offset += columns.start * (stop - start) * kind.itemsize
                stored = np.fromfile(self.path, kind, width * (stop - start), offset=offset)
                values = stored.reshape(width, -1)[:, low - start : high - start]
                if kind == np.int8 and self.dtype != np.int8:
                    values = with_nan(values, MISSING_CALL)
                result[:, low - rows.start : high - rows.start] = values
        return result.T

    def files(self) -> list[str]:
        return [str(self.path)]


def rows_of(reader: Reader) -> Iterator[Array]:
    """Each row in turn, as a `Spool` takes them."""
    n, p = reader.shape
    batch = max(1, BATCH_BYTES // (p * reader.dtype.itemsize))
    if reader.chunks[0] * p * reader.dtype.itemsize <= BAND_BYTES:
        batch = max(batch, reader.chunks[0])
    for rows in steps(n, batch):
        values = dense(reader.read(rows, slice(0, p)))
        is_coded = values.dtype == np.int8 and reader.missing == MISSING_CALL
        yield from (row if is_coded else with_nan(row, reader.missing) for row in values)


def _narrowest(values: Array) -> Array:
    """int8 lines are taken to mark missing values already."""
    if values.dtype == np.int8:
        return values
    with np.errstate(invalid="ignore", over="ignore"):
        gaps, small, single = np.isnan(values), values.astype(np.int8), values.astype(np.float32)
    if (gaps | ((small == values) & (small > MISSING_CALL))).all():
        small[gaps] = MISSING_CALL
        return small
    return single if (gaps | (single == values)).all() else values.astype(np.float64)
