"""Matrices in Parquet, either way round, with tensorQTL's .bed.parquet."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.adapters import Transposed
from dasksir.io.formats.format import Format
from dasksir.io.formats.orientation import samples_side
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Spool
from dasksir.io.tables.parquet_sheet import PARQUET_MARK, ParquetSheet
from dasksir.io.tables.sheets import as_texts
from dasksir.io.tables.turned import BED_PLACES, bed_labels, is_bed
from dasksir.io.text.ids import (
    FEATURE_NAMES,
    INDEX_NAMES,
    PLACE_NAMES,
    Candidate,
    id_column,
    is_family_name,
    is_id_name,
    unused_name,
)
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

BATCH_CELLS = 2**23
"""64 MB of doubles. Each batch of columns parses the footer again, which in a wide file is long."""
NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def open_parquet(path: Path, options: ReadOptions) -> Matrix:
    table = _Table(path)
    spool, labels, notes = Spool(table.lines(), options.scratch), table.labels, list[str]()
    if 0 in spool.shape:
        raise InputError(f"{path} has no rows, or no columns of numbers")
    place = table.id_place(options)
    down = [] if place is None else as_texts(labels.pop(place))
    across = table.names
    corner = "" if place is None else table.header[place]
    evident = "columns" if table.n_bed_labels else None
    side = samples_side(path, corner, down, across, options, notes, evident)
    if labels and not table.n_bed_labels:
        unused = [table.header[j] for j in labels]
        what = "features" if side == "rows" else "samples"
        notes.append(f"{path}: the columns {examples(unused)} are no {what}")
    if side == "columns":
        if places := [name for name in across if PLACE_NAMES.fullmatch(name)]:
            raise InputError(f"{path}: {examples(places)} would be samples; store them as text")
        features = pd.DataFrame({"feature": down}) if down else None
        return Matrix(spool, pd.DataFrame({"IID": across}), features, str(path), notes)
    samples = _samples(table, down, spool.shape[1])
    return Matrix(Transposed(spool), samples, pd.DataFrame({"feature": across}), str(path), notes)


def _samples(table: _Table, ids: list[str], n: int) -> pd.DataFrame | None:
    if not (ids or table.labels):
        return None
    samples = pd.DataFrame({"IID": ids or np.arange(n).astype(str)}, dtype=object)
    for j, column in table.labels.items():
        name = table.header[j]
        label = unused_name("FID" if is_family_name(name) else name, set(samples))
        samples[label] = column if column.dtype == "category" else as_texts(column)
    return samples


class _Table:
    """Yields the columns of numbers, and meanwhile collects their `names` and the `labels`."""

    def __init__(self, path: Path) -> None:
        self.path, self.sheet = path, ParquetSheet(path)
        self.header = self.sheet.first
        self.n_bed_labels = bed_labels(self.sheet) if is_bed(self.sheet) else 0
        self.labels: dict[int, pd.Series] = {}
        self.names: list[str] = []

    def lines(self) -> Iterator[Array]:
        for batch in steps(len(self.header), max(1, BATCH_CELLS // max(1, self.sheet.n_rows))):
            for j, column in self.sheet.columns(range(batch.start, batch.stop)).items():
                if self._is_label(j, column):
                    self.labels[j] = column.copy()  # a view would keep the whole batch
                    continue
                values = column.to_numpy(float, na_value=np.nan)
                if np.isinf(values).any():
                    raise InputError(
                        f"{self.path}, row {np.isinf(values).argmax() + 1}, column "
                        f"{self.header[j]!r}: the value is infinite"
                    )
                self.names.append(self.header[j])
                yield values

    def _is_label(self, place: int, column: pd.Series) -> bool:
        name = self.header[place]
        if place < max(self.sheet.n_index, self.n_bed_labels) or name in INDEX_NAMES:
            return True
        if isinstance(column.dtype, pd.CategoricalDtype):  # the sheet makes classes of booleans
            return pd.api.types.infer_dtype(column.cat.categories) != "boolean"
        kind = pd.api.types.infer_dtype(column)
        return kind not in NUMBER_KINDS or is_id_name(name) or self._is_place(name)

    def _is_place(self, name: str) -> bool:
        """Beside the IDs of features, it says where they lie on the genome."""
        return bool(PLACE_NAMES.fullmatch(name)) and any(
            FEATURE_NAMES.fullmatch(each) for each in self.header
        )

    def id_place(self, options: ReadOptions) -> int | None:
        if self.n_bed_labels:
            return BED_PLACES
        known = options.known_ids()
        candidates = [
            Candidate(j, self.header[j], as_texts(column), known)
            for j, column in self.labels.items()
        ]
        if best := id_column(candidates, in_matrix=True):
            return best.place
        return 0 if self.sheet.n_index else None


FORMAT = Format(
    open_parquet, suffixes=(".parquet", ".pq"), marks=(PARQUET_MARK,), orients_itself=True
)
