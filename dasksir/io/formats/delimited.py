"""Matrices in delimited text, either way round, with PLINK's .raw and .traw and GEO's files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.formats.format import Format
from dasksir.io.formats.geo import GeoLines
from dasksir.io.formats.table_layout import MOSTLY_KNOWN, TableLayout
from dasksir.io.formats.table_matrix import TableCells, as_matrix
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Spool
from dasksir.io.tables.turned import bed_labels
from dasksir.io.text.grid import Grid
from dasksir.io.text.ids import counts_up, is_id_name, is_text, share
from dasksir.io.text.lines import Row
from dasksir.io.text.numbers import (
    BOUND,
    BOUND_ADVICE,
    decimal_mark,
    is_number,
    is_word,
    mostly_words,
    to_number,
)
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

USUAL_BLANKS = dict.fromkeys(("", "NA", ".", "null"), "nan")
CELLS_FOR_MARK = 2000
"""Cells of each opening row: enough to meet a decimal mark, and little work in a wide table."""
FEWEST_NAMES = 4
"""Fewer numbers in a first row are often distinct by chance, so they are taken for values."""


def open_text(path: Path, options: ReadOptions) -> Matrix:
    geo = GeoLines(path)
    grid = Grid(path, geo.is_table)
    table = _Table(grid, options)
    spool, layout = Spool(table.lines(), options.scratch), table.layout
    if 0 in spool.shape:
        raise InputError(f"{path} has no rows of numbers")
    geo.check_complete()
    if grid.empty_rows and not layout.ids:
        grid.notes.append(
            f"{path}: rows with no values are skipped, on lines {examples(grid.empty_rows)}"
        )
    labels = pd.DataFrame(table.label_rows, columns=layout.labels, dtype=object)
    cells = TableCells(spool, labels, table.text_rows)
    matrix = as_matrix(layout, cells, options, "columns" if geo.lines else None)
    if (samples := matrix.samples) is not None and options.samples_in != "rows":
        for name, values in geo.characteristics(len(samples), list(samples), grid.notes).items():
            samples[name] = values
    return matrix


def _is_header(grid: Grid, wordy: list[bool], known: set[str]) -> bool:
    """`wordy` marks the columns that hold text below the first row."""
    first, *body = (cells for _, cells in grid.head)
    above_numbers = [cell for cell, words in zip(first, wordy, strict=True) if not words]
    starts_with_name = is_id_name(first[0]) or (is_word(first[0]) and not wordy[0] and bool(body))
    if starts_with_name or mostly_words(above_numbers):
        return True
    if first[0] == "" and all(cells[0] for cells in body) and all(first[1:]):  # as pandas writes
        return len(set(first)) == len(first)
    if bed_labels(first, lambda j: [cells[j] for cells in body]):
        return True
    return _are_names(above_numbers, grid, known)


def _are_names(numbers: list[str], grid: Grid, known: set[str]) -> bool:
    """Whether numbers in the first row name their columns."""
    if len(numbers) < FEWEST_NAMES or len(set(numbers)) < len(numbers):
        return False
    if counts_up(numbers) or share(numbers, known) > MOSTLY_KNOWN:
        return True
    first, *body = (cells for _, cells in grid.head)
    if body and all(map(str.isdigit, numbers)) and not all(map(str.isdigit, body[0][1:])):
        raise InputError(
            f"{grid.path}: the first row ({examples(first)}) could be names or values; "
            "if it is names, write 'sample' or 'feature' above the column of IDs"
        )
    return False


class _Table:
    """A grid's numbers line by line. Meanwhile it collects the `label_rows` and `text_rows`."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, known = grid, options.known_ids()
        first, *body = (cells for _, cells in grid.head)
        heads = list(zip(*body, strict=True)) or [()] * len(first)
        wordy = list(map(is_text, heads))
        header = first if _is_header(grid, wordy, known) else None
        self.layout = TableLayout(grid.path, header, heads.__getitem__, wordy, known, grid.notes)
        self.rows: Iterable[Row] = chain(grid.head[header is not None :], grid.rest)
        self.label_rows: list[list[str]] = []
        self.text_rows: dict[tuple[int, str], list[str]] = {}
        self.mark, self.mark_is_open = self._decimal_mark(body or [first], options.decimal)

    def _decimal_mark(self, rows: list[list[str]], given: str | None) -> tuple[str, bool]:
        """The mark, and whether these rows leave it open."""
        if given:
            return given, False
        cells = [cell for row in rows for cell in self._values(row)[:CELLS_FOR_MARK]]
        mark = decimal_mark(cells, self.grid.separator, str(self.grid.path))
        return mark, not any("." in c or "," in c for c in cells)

    def _values(self, cells: list[str]) -> list[str]:
        labels = self.layout.labels
        if not labels or labels[-1] == len(labels) - 1:
            return cells[len(labels) :]
        return [cells[j] for j in self.layout.numeric]

    def lines(self) -> Iterator[Array]:
        layout = self.layout
        if len(layout.numeric) == 0:
            return
        for number, cells in self.rows:
            values = self._values(cells)
            numbers = self._quickly(values)
            if layout.ids:
                label = cells[layout.ids[0]]
                if (
                    numbers is None
                    and not any(map(is_number, values))
                    and any(map(is_word, values))
                ):
                    self.text_rows[number, label] = values
                    continue
                layout.check_id(label, f"line {number}")
            self.label_rows.append([cells[j] for j in layout.labels])
            yield self._carefully(number, values) if numbers is None else numbers

    def _quickly(self, values: list[str]) -> Array | None:
        """None unless all are plain numbers. Python would take 4_1 for one, and so is not asked."""
        text = "\n".join(values)
        self.mark_is_open &= "." not in text
        if "_" in text or (self.mark == "," and "." in text):
            return None
        plain = text.replace(",", ".").split("\n") if self.mark == "," else values
        try:
            numbers = np.array(list(map(USUAL_BLANKS.get, plain, plain)), float)
        except ValueError:
            return None
        return numbers if len(numbers) == len(values) and not np.isinf(numbers).any() else None

    def _carefully(self, number: int, values: list[str]) -> Array:
        place = f"{self.grid.path}, line {number}"
        if self.mark_is_open and any("," in cell for cell in values):
            self.mark, self.mark_is_open = decimal_mark(values, self.grid.separator, place), False
        numbers = [to_number(cell, self.mark) for cell in values]
        for j, cell, value in zip(self.layout.numeric, values, numbers, strict=True):
            if value is None or np.isinf(value):
                header = self.layout.header
                column = f"column {j + 1}" + (f" ({header[j]})" if header else "")
                problem = "not a number" if value is None else "infinite"
                if value is None and is_number(cell):
                    problem += f", where the decimal mark is {self.mark!r} (--decimal)"
                advice = BOUND_ADVICE if BOUND.fullmatch(cell) else "write NA if it is missing"
                raise InputError(f"{place}, {column}: {cell!r} is {problem}; {advice}")
        return np.array(numbers, float)


FORMAT = Format(open_text, orients_itself=True)
