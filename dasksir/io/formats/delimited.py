"""Matrices in delimited text, either way round, with PLINK's .raw and .traw and GEO's files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.adapters import Transposed
from dasksir.io.formats.format import Format
from dasksir.io.formats.geo import GeoLines
from dasksir.io.formats.orientation import samples_side
from dasksir.io.formats.plink_text import TRAW_ALLELES, TRAW_COLUMNS, raw_features, traw_samples
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Spool
from dasksir.io.text.grid import Grid
from dasksir.io.text.ids import (
    FEATURE_NAMES,
    INDEX_NAMES,
    PEDIGREE,
    PLACE_NAMES,
    SAMPLE_NAMES,
    Candidate,
    counts_up,
    id_column,
    is_family_name,
    is_id_name,
    is_text,
    share,
    unused_name,
)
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
NO_IDS = ("", "total", "totals", "grand total", "sum", "average")
CELLS_FOR_MARK = 2000
"""Of each opening row: enough to meet a decimal mark, and little work in a very wide table."""
RAW_LABELS = len(PEDIGREE) + 1
"""The columns of a .raw file that are no variants: the pedigree and a phenotype."""
FEWEST_NAMES = 4
"""Fewer numbers in a first row are often distinct by chance, so they are taken for values."""
FEWEST_IDS = 6
"""Fewer whole numbers say too little, by being distinct or known, to be taken for IDs."""
ALLELE_COUNTS = 3
"""Distinct values of a genotype. A column beside the first with no more is of another kind."""
MOSTLY_KNOWN = 0.5
"""The share of known IDs that makes a row one of names."""


def open_text(path: Path, options: ReadOptions, labels: Sequence[int] = ()) -> Matrix:
    """`labels` are the columns of IDs and then of other labels, in a format that fixes them."""
    geo = GeoLines(path)
    table = _Table(Grid(path, geo.is_table), options, labels)
    spool = Spool(table.lines(), options.scratch)
    if 0 in spool.shape:
        raise InputError(f"{path} has no rows of numbers")
    geo.check_complete()
    down, across = table.row_labels(), table.column_labels()
    if _samples_in(table, down, across, options, bool(geo.lines)) == "rows":
        return Matrix(spool, down, _features_across(table, down, across), str(path), table.notes)
    features = _features(down) if table.ids else None
    if down is not None and features is not None and TRAW_ALLELES.keys() <= set(down):
        features = features.assign(**{new: down.pop(old) for old, new in TRAW_ALLELES.items()})
        across = None if across is None else traw_samples(across)
    if down is not None and down.shape[1] > 1:
        table.notes.append(f"{path}: the columns {examples(down.columns[1:])} are no samples")
    if across is not None:
        for name, values in geo.characteristics(len(across), list(across), table.notes).items():
            across[name] = values
    return Matrix(Transposed(spool), across, features, str(path), table.notes)


def _features_across(
    table: _Table, down: pd.DataFrame | None, across: pd.DataFrame | None
) -> pd.DataFrame | None:
    path, notes = table.grid.path, table.notes
    if table.text_rows:
        number, label = next(iter(table.text_rows))
        raise InputError(f"{path}, line {number}: the row {label!r} holds text, not numbers")
    if down is not None and not table.is_raw:
        texts = down.columns.drop(["IID", "FID", *INDEX_NAMES], errors="ignore")
        if len(texts):
            notes.append(f"{path}: the text columns {examples(texts)} are no features")
    if table.grid.empty_rows and not table.ids:
        notes.append(
            f"{path}: rows with no values are skipped, on lines {examples(table.grid.empty_rows)}"
        )
    features = _features(across)
    return raw_features(features) if table.is_raw and features is not None else features


def _features(labels: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if labels is None else pd.DataFrame({"feature": labels["IID"]})


class _Table:
    """A grid's header and label columns, and its numbers line by line."""

    def __init__(self, grid: Grid, options: ReadOptions, labels: Sequence[int]) -> None:
        self.grid, self.notes = grid, grid.notes
        self.known = options.known_ids()
        first, body = grid.head[0][1], [cells for _, cells in grid.head[1:]]
        wordy = [is_text(column) for column in zip(*body, strict=True)] or [False] * len(first)
        self.header = first if labels or self._is_header(first, wordy, body) else None
        opening = grid.head if self.header is None else grid.head[1:]
        self.rows: Iterable[Row] = chain(opening, grid.rest)
        leading = (self.header or [])[: len(PEDIGREE)]
        self.is_raw = [name.lstrip("#").upper() for name in leading] == PEDIGREE
        self.ids = list(labels[:1]) or self._id_columns(wordy, body)
        self.labels = self._label_columns(labels or np.flatnonzero(wordy).tolist())
        self.numeric = np.delete(np.arange(grid.width), self.labels)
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

    def _label_columns(self, texts: Sequence[int]) -> list[int]:
        labels, header = {*self.ids, *texts}, self.header
        if self.is_raw:
            labels.update(range(RAW_LABELS))
        if header and header[0] in INDEX_NAMES:
            labels.add(0)
        if header and self.ids and FEATURE_NAMES.fullmatch(header[self.ids[0]]):
            # Features are in rows, and these columns say where each lies on the genome.
            labels.update(j for j, name in enumerate(header) if PLACE_NAMES.fullmatch(name))
        return sorted(labels)

    def _is_header(self, first: list[str], wordy: list[bool], body: list[list[str]]) -> bool:
        above_numbers = [cell for cell, words in zip(first, wordy, strict=True) if not words]
        if (
            is_id_name(first[0])
            or mostly_words(above_numbers)
            or (is_word(first[0]) and not wordy[0] and bool(body))
        ):
            return True
        if first[0] == "" and all(cells[0] for cells in body) and all(first[1:]):
            return len(set(first)) == len(first)
        if len(above_numbers) < FEWEST_NAMES or len(set(above_numbers)) < len(above_numbers):
            return False
        if counts_up(above_numbers) or share(above_numbers, self.known) > MOSTLY_KNOWN:
            return True
        if body and all(map(str.isdigit, above_numbers)) and not all(map(str.isdigit, body[0][1:])):
            raise InputError(
                f"{self.grid.path}: the first row ({examples(first)}) could be names or values; "
                "if it is names, write 'sample' or 'feature' above the column of IDs"
            )
        return False

    def _id_columns(self, wordy: list[bool], body: list[list[str]]) -> list[int]:
        """The columns of IID and then, if there is one, of FID."""
        header = self.header or []
        if header[: len(TRAW_COLUMNS)] == TRAW_COLUMNS:  # its IDs may all be "." or numbers
            return [header.index("SNP")]
        names: list[str | None] = [*header] or [None] * len(wordy)
        # Columns of values are not offered, since counts can equal numeric IDs by chance.
        candidates = [
            Candidate(j, name, [cells[j] for cells in body], self.known if header else ())
            for j, name in enumerate(names)
            if j == 0 or (name is not None and (wordy[j] or SAMPLE_NAMES.fullmatch(name)))
        ]
        if (best := id_column(candidates, in_matrix=True)) is None:
            return [0] if self._starts_with_numeric_ids(body) else []
        family = [j for j, name in enumerate(header) if is_family_name(name)]
        return [best.place, family[0]] if family and best.is_named(SAMPLE_NAMES) else [best.place]

    def _starts_with_numeric_ids(self, body: list[list[str]]) -> bool:
        """A guess, with a note, where neither names nor known IDs tell them from counts."""
        header, column = self.header, [cells[0] for cells in body]
        if not header or header[0] in self.known or len(column) < FEWEST_IDS:
            return False
        if len(set(column)) < len(column) or not all(map(str.isdigit, column)):
            return False
        # Distinct whole numbers are IDs, unless the next column looks the same.
        beside = [cells[min(1, len(cells) - 1)] for cells in body]
        is_sorted = column == sorted(column, key=int)
        is_padded = any(cell.startswith("0") and cell != "0" for cell in column)
        is_unlike_next = not all(map(str.isdigit, beside)) or len(set(beside)) <= ALLELE_COUNTS
        others_are_known = (
            len(self.known) >= FEWEST_IDS and share(header[1:], self.known) > MOSTLY_KNOWN
        )
        is_id = is_sorted or is_padded or is_unlike_next or others_are_known
        reading = (
            "IDs; if it holds values, put IDs before it"
            if is_id
            else "values; if it holds IDs, name it 'sample' or 'feature'"
        )
        self.notes.append(
            f"{self.grid.path}: the first column, {header[0]!r}, is read as {reading}"
        )
        return is_id

    def _values(self, cells: list[str]) -> list[str]:
        labels_lead = not self.labels or self.labels[-1] == len(self.labels) - 1
        if labels_lead:
            return cells[len(self.labels) :]
        return [cells[j] for j in self.numeric]

    def lines(self) -> Iterator[Array]:
        if len(self.numeric) == 0:
            return
        for number, cells in self.rows:
            values = self._values(cells)
            numbers = self._quickly(values)
            if (
                numbers is None
                and self.ids
                and not any(map(is_number, values))
                and any(map(is_word, values))
            ):
                self.text_rows[number, cells[self.ids[0]]] = values
                continue
            if self.ids and (label := cells[self.ids[0]]).casefold() in NO_IDS:
                problem = f"{label!r} is no ID" if label else "the ID is empty"
                raise InputError(
                    f"{self.grid.path}, line {number}: {problem}; if the row sums up the others, "
                    "remove it"
                )
            self.label_rows.append([cells[j] for j in self.labels])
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
        for j, cell, value in zip(self.numeric, values, numbers, strict=True):
            if value is None or np.isinf(value):
                column = f"column {j + 1}" + (f" ({self.header[j]})" if self.header else "")
                problem = "not a number" if value is None else "infinite"
                if value is None and is_number(cell):
                    problem += f", where the decimal mark is {self.mark!r} (--decimal)"
                advice = BOUND_ADVICE if BOUND.fullmatch(cell) else "write NA if it is missing"
                raise InputError(f"{place}, {column}: {cell!r} is {problem}; {advice}")
        return np.array(numbers, float)

    def row_labels(self) -> pd.DataFrame | None:
        if not self.labels:
            return None
        table = pd.DataFrame(self.label_rows, columns=self.labels, dtype=object)
        names = dict(zip(self.ids, ("IID", "FID"), strict=False))
        for j in (j for j in self.labels if j not in self.ids):
            name = self.header[j] if self.header else f"column {j + 1}"
            names[j] = name if name in INDEX_NAMES else unused_name(name, {"IID", *names.values()})
        table = table[list(names)].rename(columns=names)
        if not self.ids:
            table.insert(0, "IID", np.arange(len(table)).astype(str))
        return table.loc[:, ~table.columns.duplicated()]

    def column_labels(self) -> pd.DataFrame | None:
        if self.header is None:
            return None
        texts: dict[str, list[str]] = {}
        for (_, label), values in self.text_rows.items():
            texts[unused_name(label, {"IID", *texts})] = values
        return pd.DataFrame(texts | {"IID": self._values(self.header)}, dtype=object)


def _samples_in(
    table: _Table,
    down: pd.DataFrame | None,
    across: pd.DataFrame | None,
    options: ReadOptions,
    is_geo: bool,
) -> str:
    evident = "rows" if table.is_raw else None
    if is_geo:
        evident = "columns"
    corner = table.header[table.ids[0]] if table.header and table.ids else ""
    rows = down["IID"] if down is not None and table.ids else []
    columns = [] if across is None else across["IID"]
    return samples_side(table.grid.path, corner, rows, columns, options, table.notes, evident)


FORMAT = Format(open_text, orients_itself=True)
