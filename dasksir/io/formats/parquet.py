"""Matrices in Parquet, either way round, with tensorQTL's .bed.parquet."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dasksir.errors import InputError
from dasksir.io.adapters import Transposed
from dasksir.io.formats.format import Format
from dasksir.io.formats.table_layout import TableLayout
from dasksir.io.formats.table_matrix import TableCells, as_matrix
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Spool
from dasksir.io.tables.parquet_parts import PARQUET_MARK, SUFFIXES
from dasksir.io.tables.parquet_sheet import ParquetSheet
from dasksir.io.tables.sheets import as_texts
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

BATCH_CELLS = 2**23
"""64 MB of doubles."""


def open_parquet(path: Path, options: ReadOptions) -> Matrix:
    sheet, known = ParquetSheet(path), options.known_ids()
    layout = TableLayout(
        path, sheet.first, sheet.head, sheet.are_text, known, sheet.notes, sheet.n_index
    )
    if not sheet.n_rows or not len(layout.numeric):
        raise InputError(f"{path} has no rows, or no columns of numbers")
    if not layout.ids:
        sheet.check_order()
    labels = sheet.columns(layout.labels)
    for j, column in labels.items():
        if j in layout.ids or column.dtype != "category":
            labels[j] = np.array(as_texts(column), object)
    for row, label in enumerate(labels[layout.ids[0]] if layout.ids else (), 1):
        layout.check_id(label, f"row {row}")
    spool = Spool(_columns(path, sheet, layout.numeric), options.scratch)
    return as_matrix(layout, TableCells(Transposed(spool), labels), options)


def _columns(path: Path, sheet: ParquetSheet, places: Array) -> Iterator[Array]:
    for batch in steps(len(places), max(1, BATCH_CELLS // sheet.n_rows)):
        for j, column in sheet.columns(places[batch].tolist()).items():
            values = column.to_numpy(float, na_value=np.nan)
            if np.isinf(values).any():
                raise InputError(
                    f"{path}, row {np.isinf(values).argmax() + 1}, column {sheet.first[j]!r}: "
                    "the value is infinite"
                )
            yield values


FORMAT = Format(open_parquet, suffixes=SUFFIXES, marks=(PARQUET_MARK,), orients_itself=True)
