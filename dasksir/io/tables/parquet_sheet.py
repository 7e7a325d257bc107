"""A Parquet table as a sheet whose columns keep their types."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dasksir.errors import InputError, examples, import_extra
from dasksir.io.tables.parquet_parts import gap_notes, parts_of
from dasksir.io.tables.sheets import as_texts
from dasksir.io.text.ids import LOOKED_AT
from dasksir.io.text.limits import PARQUET_TABLE_ROWS, TABLE_LINES

UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
BATCH_CELLS = 2**22
"""Read at a time while rows are looked for: 32 MB of doubles."""


class ParquetSheet:
    """The index of a pandas table comes first, as it does in a CSV file."""

    def __init__(self, path: Path) -> None:
        self._path, self._arrow = path, import_extra("pyarrow", "parquet")
        first, *others = self._parts = parts_of(path)
        self._fields, self.n_rows = first.names, sum(part.n_rows for part in self._parts)
        if self.n_rows > PARQUET_TABLE_ROWS or not 0 < len(self._fields) <= TABLE_LINES.columns:
            raise InputError(
                f"{path} has {self.n_rows:,} rows and {len(self._fields):,} columns; the limits "
                f"are {PARQUET_TABLE_ROWS:,} rows and 1 to {TABLE_LINES.columns:,} columns"
            )
        if (names := pd.Index(self._fields)).has_duplicates:
            raise InputError(f"{path} has two columns named {examples(names[names.duplicated()])}")
        for part in others:
            if odd := set(part.names).symmetric_difference(self._fields):
                raise InputError(
                    f"{part.path} and {first.path} are not Parquet parts of one table: only one "
                    f"has the columns {examples(sorted(odd))}"
                )
        self.first = ["" if UNNAMED_INDEX.fullmatch(name) else name for name in self._fields]
        self.n_index = len(first.index)
        self.first_line: int | None = None
        self.separator, self.types, self.notes = "", list[str](), gap_notes(self._parts)

    def check_order(self) -> None:
        """For a table without IDs."""
        if self._parts[0].keys:
            raise InputError(
                f"{self._path} has no column of IDs, and its Parquet partitions have changed the "
                "order of its rows; write it again with the IDs as a column"
            )

    @cached_property
    def are_text(self) -> list[bool]:
        """For each column, whether any part declares something other than numbers or booleans."""
        types = self._arrow.types
        tests = (
            types.is_integer,
            types.is_floating,
            types.is_decimal,
            types.is_boolean,
            types.is_null,
        )
        texts = {*self._parts[0].keys}
        for part in self._parts:
            texts |= {f.name for f in part.schema if not any(test(f.type) for test in tests)}
        return [name in texts for name in self._fields]

    def head(self, place: int) -> list[str]:
        name, cells = self._fields[place], list[str]()
        for batch in self._batches([name], LOOKED_AT):
            if len(cells := cells + as_texts(self._series(name, [batch]))) >= LOOKED_AT:
                break
        return cells[:LOOKED_AT]

    def first_cells(self, places: Iterable[int]) -> Iterable[str]:
        return ()

    def columns(self, places: Sequence[int]) -> pd.DataFrame:
        names = [self._fields[j] for j in places]
        batches = list(self._batches(names, max(self.n_rows, 1)))
        return pd.DataFrame({j: self._series(self._fields[j], batches) for j in places})

    def rows_where(self, place: int, is_wanted: Callable[[str], bool]) -> Iterator[list[str]]:
        for batch in self._batches(self._fields, max(1, BATCH_CELLS // len(self._fields))):
            for row, label in enumerate(as_texts(self._series(self._fields[place], [batch]))):
                if is_wanted(label):
                    cells = [batch[name][row].as_py() for name in self._fields]
                    yield as_texts(pd.Series(cells, dtype=object))

    def _batches(self, names: list[str], n_rows: int) -> Iterator[dict[str, Any]]:
        return (batch for part in self._parts for batch in part.batches(names, n_rows))

    def _series(self, name: str, batches: list[dict[str, Any]]) -> pd.Series:
        arrow, pieces = self._arrow, [batch[name] for batch in batches]
        try:
            if len({piece.type for piece in pieces}) > 1:  # such as integers, and floats with gaps
                tables = [arrow.table({name: piece}) for piece in pieces]
                pieces = arrow.concat_tables(tables, promote_options="permissive")[name].chunks
            column = arrow.chunked_array(pieces, None if pieces else arrow.null())
            if arrow.types.is_binary(column.type) or arrow.types.is_large_binary(column.type):
                column = column.cast(arrow.large_string())
        except arrow.ArrowException as error:
            raise InputError(f"{self._path}: cannot read the column {name!r} ({error})") from error
        values: pd.Series = column.to_pandas(integer_object_nulls=True)
        return values.astype("category") if arrow.types.is_boolean(column.type) else values
