"""The cells of a table file, of which only the wanted columns or rows are kept in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from dasksir.io.text.grid import Grid
from dasksir.io.text.limits import TABLE_LINES


class Sheet(Protocol):
    """A first row, which may be a header, and the body below it."""

    first: list[str]
    first_line: int | None
    """None if the file has no lines; its first row is then a header."""
    types: list[str]
    """As an Oxford .sample file's letters, if the file has a row of them."""
    separator: str
    notes: list[str]

    def head(self, place: int) -> list[str]:
        """The start of a column of the body."""

    def first_cells(self, places: Iterable[int]) -> Iterable[str]:
        """Some cells of these columns that may show the decimal mark."""

    def columns(self, places: Sequence[int]) -> pd.DataFrame:
        """Whole columns of the body, labelled by place and indexed by line."""

    def rows_where(self, place: int, is_wanted: Callable[[str], bool]) -> Iterator[list[str]]:
        """Whole rows of the body. `is_wanted` sees each row's cell at `place`, once and in turn."""


class TextSheet:
    """Delimited text or a workbook. Each request for columns or rows is one pass."""

    def __init__(self, path: Path, is_list: bool) -> None:
        self._path, self._is_list = path, is_list
        self._unread: Grid | None = None
        """The grid that gave the head also serves the first pass."""
        self._unread = grid = self._grid()
        self.separator, self.notes = grid.separator, grid.notes
        self.first_line: int | None = grid.first_line
        self.first, *self._head = (cells for _, cells in grid.head)
        self.types = grid.types

    def _grid(self) -> Grid:
        grid, self._unread = self._unread, None
        return grid or Grid(self._path, limits=TABLE_LINES, is_list=self._is_list)

    def head(self, place: int) -> list[str]:
        return [cells[place] for cells in self._head]

    def first_cells(self, places: Iterable[int]) -> Iterable[str]:
        return (cell for place in places for cell in self.head(place))

    def columns(self, places: Sequence[int]) -> pd.DataFrame:
        lines, flat = [], []
        for line, cells in islice(self._grid().narrowed(places), 1, None):
            lines.append(line)
            flat += cells
        values = np.array(flat, object).reshape(-1, len(places))
        return pd.DataFrame(values, index=lines, columns=places, dtype=object)

    def rows_where(self, place: int, is_wanted: Callable[[str], bool]) -> Iterator[list[str]]:
        return (cells for _, cells in self._grid().rows_where(place, is_wanted))


def as_texts(column: pd.Series) -> list[str]:
    """Whole numbers have no ".0", though a missing one among them has made floats of them."""
    if pd.api.types.infer_dtype(column, skipna=False) == "string" and not column.hasnans:
        return list(column)
    return [
        "" if is_missing else _as_text(value)
        for value, is_missing in zip(column.tolist(), column.isna(), strict=True)
    ]


def _as_text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
