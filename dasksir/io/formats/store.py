"""dasksir's own store: a plain Zarr array, with its labels in a file beside the chunks."""

from __future__ import annotations

import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from scipy import sparse
from zarr.codecs import BloscCodec, Crc32cCodec

from dasksir.errors import InputError
from dasksir.files import refuse_existing, staged
from dasksir.io.compressed import by_columns, is_sparse, read_compressed
from dasksir.io.formats.store_labels import packed_labels, unpacked_labels
from dasksir.io.formats.zarr_nodes import (
    CheckedArray,
    CheckedGroup,
    damaged,
    file_beside,
    group_beside,
)
from dasksir.io.spool import Spool, rows_of
from dasksir.matrix.engine import Engine, task
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Reader, dense
from dasksir.matrix.source import Matrix
from dasksir.matrix.view import infinite_value_error
from dasksir.matrix.zarr_reader import ZarrReader

MARKER, FORMAT_VERSION = "dasksir_format_version", 1
LABELS = "labels.json.gz"
CHUNK_BYTES, TALLEST = 24 * 2**20, 32768
"""The most bytes and rows of a chunk, which a worker must decode whole."""
SPARSE = "sparse"
"""The folder with a sparse source's entries by columns, and the attribute that announces it."""
SPARSE_CHUNK = 2**18
"""Entries in a chunk: a block has a few times more, so that little is decoded in vain."""
SMALL_CHUNK, SMALL_BANDED_CHUNK = 2**21, 2**22
"""Bytes. Smaller chunks would cost more in files than they gain in parallel reads."""
WIDEST, WIDTH_STEP = 8192, 64
"""Columns of a chunk: few enough that fetching one is cheap, and a round number."""
FEWEST_CHUNKS = 8
"""A big matrix has this many chunks at least, so that several threads can read it."""
CHUNKS_A_BLOCK = 4
"""The largest blocks of a pass hold about this many full chunks."""
MOST_DECODINGS = 8
"""A source whose chunks span more of the store's is copied first, which decodes each only once."""


class _SparseReader(ZarrReader):
    """Reads the entries that are kept beside the array."""

    def __init__(self, array: CheckedArray, entries: CheckedGroup, missing: float | None) -> None:
        super().__init__(array, array.name, missing)
        self.parts = {key: entries[key].require_whole() for key in ("indptr", "indices", "data")}
        self.chunks = self.shape[0], 1

    def read(self, rows: slice, columns: slice) -> Any:
        return read_compressed(self.parts, self.shape[0], columns, rows, self.name).T


def chunk_shape(shape: tuple[int, int], itemsize: int) -> tuple[int, int]:
    """Tall, since passes want whole columns, and large, for few files."""
    n, p = shape
    bands = math.ceil(n / TALLEST)
    height = math.ceil(n / bands)
    size = min(CHUNK_BYTES, max(SMALL_CHUNK, n * p * itemsize // FEWEST_CHUNKS))
    if bands > 1:  # narrow enough that a block can span all the bands
        size = min(size, max(SMALL_BANDED_CHUNK, CHUNKS_A_BLOCK * CHUNK_BYTES // bands))
    width = min(WIDEST, size // (height * itemsize))
    round_width = max(1, width // WIDTH_STEP) * WIDTH_STEP
    return height, min(p, round_width)


def write_store(matrix: Matrix, path: Path, extra_files: dict[str, str] | None = None) -> None:
    refuse_existing(path)
    reader = matrix.reader
    chunks = chunk_shape(reader.shape, reader.dtype.itemsize)
    has_entries = is_sparse(reader)
    with staged(path) as draft:
        # Each stripe would decode the same wide chunks again.
        if has_entries and reader.chunks[1] > chunks[1]:
            reader = by_columns(reader, path.parent)
        elif reader.chunks[1] > MOST_DECODINGS * chunks[1]:
            reader = Spool(rows_of(reader), path.parent)
        attributes = {} if reader.missing is None else {"missing_value": reader.missing}
        attributes |= {SPARSE: True} if has_entries else {}
        array = zarr.create_array(
            draft,
            shape=reader.shape,
            chunks=chunks,
            dimension_names=("sample", "feature"),
            attributes=attributes | {MARKER: FORMAT_VERSION},
            **_encoding(reader.dtype),
        )
        tasks = [
            task("import", _copy, matrix=matrix, reader=reader, array=array, place=(rows, columns))
            for columns in steps(reader.shape[1], chunks[1])
            for rows in steps(reader.shape[0], chunks[0])
        ]
        Engine(here=True).compute(tasks)
        if has_entries:
            _write_entries(reader, draft / SPARSE, chunks[1])
        (draft / LABELS).write_bytes(packed_labels(matrix))
        for name, text in (extra_files or {}).items():
            (draft / name).write_text(text, encoding="utf-8")
        refuse_existing(path)


def _copy(matrix: Matrix, reader: Reader, array: Any, place: tuple[slice, slice]) -> None:
    values = dense(reader.read(*place))
    if values.dtype.kind == "f" and np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise infinite_value_error(matrix, place[0].start + row, place[1].start + column)
    array[place] = values


def _encoding(dtype: np.dtype[Any]) -> dict[str, Any]:
    """Every chunk is written, so that an absent one shows damage."""
    shuffle = "bitshuffle" if dtype.itemsize == 1 else "shuffle"
    return {
        "dtype": dtype,
        "compressors": [BloscCodec(cname="zstd", clevel=1, shuffle=shuffle), Crc32cCodec()],
        "config": {"write_empty_chunks": True},
    }


def _write_entries(reader: Reader, path: Path, width: int) -> None:
    """As AnnData stores a CSC matrix."""
    n, p = reader.shape
    attributes = {"encoding-type": "csc_matrix", "encoding-version": "0.1.0", "shape": [n, p]}
    group = zarr.create_group(path, attributes=attributes)
    indptr, indices, data = (
        group.create_array(key, shape=0, chunks=(SPARSE_CHUNK,), **_encoding(np.dtype(dtype)))
        for key, dtype in (("indptr", np.int64), ("indices", np.int32), ("data", reader.dtype))
    )
    lengths = [np.zeros(1, np.int64)]
    for columns in steps(p, width):
        stripe = sparse.csc_array(reader.read(slice(0, n), columns), copy=True)
        stripe.sum_duplicates()
        lengths.append(np.diff(stripe.indptr))
        if stripe.nnz:
            indices.append(stripe.indices)
            data.append(stripe.data)
    indptr.append(np.concatenate(lengths).cumsum())


def open_store(array: CheckedArray, name: str) -> Matrix:
    if array.attrs[MARKER] > FORMAT_VERSION:
        raise InputError(f"{name} was written by a later dasksir; upgrade to open it")
    packed = file_beside(array, LABELS)
    try:
        labels = unpacked_labels(packed)
    except (EOFError, KeyError, OSError, TypeError, ValueError, zlib.error) as error:
        raise damaged(name, f"its file {LABELS} is truncated or corrupt") from error
    for table, length in zip((labels["samples"], labels["features"]), array.shape, strict=True):
        if table is not None and len(table) != length:
            raise damaged(name, f"its file {LABELS} belongs to a matrix of another shape")
    missing = array.require_whole().attrs.get("missing_value")
    reader = ZarrReader(array, name, missing)
    if array.attrs.get(SPARSE):
        reader = _SparseReader(array, group_beside(array, SPARSE), missing)
    return Matrix(reader, name=name, **labels)
