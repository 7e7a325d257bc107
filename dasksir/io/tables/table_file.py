"""A file of phenotypes, covariates or samples: its header, its IDs, and which way round it is."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.tables.hidden_ids import adopt_hidden_ids, column_names
from dasksir.io.tables.matching import check_ids, has_ids, listed_rows, matched
from dasksir.io.tables.parquet_parts import is_parquet
from dasksir.io.tables.parquet_sheet import ParquetSheet
from dasksir.io.tables.sample_table import (
    OXFORD_CODES,
    PEDIGREE_CODES,
    PLAIN_CODES,
    PLINK_CODES,
    SampleTable,
)
from dasksir.io.tables.sheets import Sheet, TextSheet, as_texts
from dasksir.io.tables.turned import TurnedTable, bed_labels, header_holds_samples
from dasksir.io.text.cells import folded
from dasksir.io.text.column_types import typed_names, typed_values
from dasksir.io.text.grid import EmptyFileError
from dasksir.io.text.ids import (
    ID_COLUMNS,
    LOOKED_AT,
    PEDIGREE,
    SAMPLE_NAMES,
    SOME_ID,
    TOTALS,
    Candidate,
    counts_up,
    id_column,
    is_family_name,
    is_id_name,
)
from dasksir.io.text.numbers import is_number, is_word, mostly_words
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

LEADING = 3
"""FID, IID and a lone trait, which are read unasked to spare a second pass."""
FURTHER_CANDIDATES = 16
"""Columns read whole in search of IDs that have no telling name; a biobank has thousands."""
NUMBERED = re.compile(r"(?:pheno|covar)(\d{1,9})")
ROWS_UNDER_CODE = 10
"""A whole number above this many rows without one is a name, such as a field code."""


class TableFile:
    """Only the IDs and the `wanted` columns are read, in one pass; None stands for all.

    A column that is asked for later costs another pass.
    """

    def __init__(
        self, path: Path, wanted: Collection[str] | None = (), *, is_list: bool = False
    ) -> None:
        self._sheet: Sheet = ParquetSheet(path) if is_parquet(path) else TextSheet(path, is_list)
        self.name, self._is_list, self._first = str(path), is_list, self._sheet.first
        self._wanted = None if wanted is None else set(map(folded, wanted))
        self._columns: dict[int, pd.Series] = {}
        self._id_places = [
            j
            for j, name in enumerate(self._first)
            if j < 2
            or SAMPLE_NAMES.fullmatch(name)
            or (SOME_ID.fullmatch(name) and name not in (wanted or ()))
        ]

    @cached_property
    def possible_ids(self) -> set[str]:
        """What may be sample IDs, judged without the matrix."""
        if self._is_plainly_turned:
            return set(self._turned.ids["IID"])
        columns = self._candidates(self._id_places, (), has_header=False)
        if len(self._first) == 1:  # a lone column holds a trait
            return set()
        return {cell for column in columns if column.is_distinct for cell in column.cells}

    def matched(self, matrix: Matrix, by_order: bool, unnamed: str = "PHENO") -> SampleTable:
        """Without a header, the columns after the IDs are called `unnamed` and a number."""
        notes: list[str] = []
        if not by_order and not has_ids(matrix):
            adopt_hidden_ids(matrix, self._offered_ids(matrix), notes)
        table = _without_total(self.unmatched(matrix, unnamed), matrix)
        table.notes += notes
        if isinstance(self._sheet, ParquetSheet) and "IID" not in table.ids:
            self._sheet.check_order()
        if len(table.ids) == 0:
            raise InputError(f"{self.name} has a header but no samples")
        check_ids(table)
        return matched(table, matrix, by_order)

    def _offered_ids(self, matrix: Matrix) -> set[str]:
        """The cells of the columns that could be IDs, also of those that the matrix has too."""
        if self._is_plainly_turned or len(self._first) == 1:
            return self.possible_ids
        shared = column_names(matrix)
        places = [j for j, name in enumerate(self._first) if name in shared][:FURTHER_CANDIDATES]
        places = [
            j
            for j in {*self._id_places, *places}
            if folded(self._first[j]) not in (self._wanted or ())
        ]
        columns = self._candidates(places, (), has_header=True)
        return {
            cell for c in columns if c.is_distinct and (c.is_text or c.is_whole) for cell in c.cells
        }

    def _codes(self, names: list[str]) -> str:
        if self._sheet.types:
            return OXFORD_CODES
        if "FID" not in names and self._first[0].upper() != "#IID":
            return PLAIN_CODES
        has_pedigree = "PAT" in names or ".psam" in Path(self.name).suffixes
        return PEDIGREE_CODES if has_pedigree else PLINK_CODES

    def unmatched(self, matrix: Matrix, unnamed: str = "PHENO") -> SampleTable:
        """All of the file's samples, in its own order."""
        known = set() if matrix.samples is None else set(matrix.samples["IID"])
        if self._is_plainly_turned or header_holds_samples(self._sheet, known):
            return self._turned_table()
        notes: list[str] = []
        if self._sheet.types:
            second = self._sheet.head(min(1, len(self._first) - 1))
            has_header, names = True, typed_names(self._first, self._sheet.types, second)
        elif has_header := self._has_header(known, len(matrix)):
            names = self._header_names(known, notes)
        else:
            names = self._plink_names(matrix, known, unnamed, notes)
        column = partial(self._column, has_header=has_header)
        lines = column(0).index
        ids = {key: as_texts(column(names.index(key))) for key in ID_COLUMNS if key in names}

        def values(name: str) -> pd.Series:
            place, types = names.index(name), self._sheet.types
            cells = column(place).reset_index(drop=True)
            return typed_values(cells, types[place]) if types else cells

        return SampleTable(
            self.name,
            names,
            pd.DataFrame(ids, range(len(lines)), dtype=object),
            values,
            codes=self._codes(names),
            is_file=True,
            lines=None if self._sheet.first_line is None else pd.Series(lines),
            separator=self._sheet.separator,
            first_cells=self._first_cells(j for j, name in enumerate(names) if name not in ids),
            load=partial(self._load, names),
            notes=self._sheet.notes + notes,
        )

    def _first_cells(self, places: Iterable[int]) -> Callable[[], Iterable[str]]:
        return partial(self._sheet.first_cells, list(places))

    def _is_wanted(self, name: str) -> bool:
        return self._wanted is None or folded(name) in self._wanted

    @cached_property
    def _is_plainly_turned(self) -> bool:
        """A BED file, or a table in which a wanted name starts a row and none heads a column."""
        if bed_labels(self._first, self._sheet.head):
            return True
        if not self._wanted or any(map(self._is_wanted, self._first)):
            return False
        labels = filter(self._is_wanted, as_texts(self._column(0, has_header=True)))
        return any(map(is_word, labels))

    @cached_property
    def _turned(self) -> TurnedTable:
        return TurnedTable(self._sheet, self._is_wanted)

    def _turned_table(self) -> SampleTable:
        turned = self._turned
        return SampleTable(
            self.name,
            turned.names,
            turned.ids,
            turned.values,
            is_file=True,
            variables_in="row",
            load=turned.load,
            chromosomes=turned.chromosomes,
            locus=turned.locus if turned.bed else None,
            separator=self._sheet.separator,
            first_cells=self._first_cells(turned.places),
            notes=[*self._sheet.notes, f"{self.name}: the samples are in columns"],
        )

    def _load(self, names: list[str], wanted: list[str]) -> None:
        self._columns = {j: self._columns[j] for j in self._foreseen() & self._columns.keys()}
        self._read(np.flatnonzero(pd.Index(names).isin(wanted)).tolist())

    def _read(self, places: Iterable[int]) -> None:
        unread = set(places) - self._columns.keys()
        if not self._columns:
            unread |= self._foreseen()
        if unread:
            self._columns |= dict(self._sheet.columns(sorted(unread)).items())

    def _foreseen(self) -> set[int]:
        """The columns that may be asked for. PHENO3 may follow up to two columns of IDs."""
        places = {j for j, name in enumerate(self._first) if self._is_wanted(name)}
        places |= {j for j, name in enumerate(self._first) if is_family_name(name)}
        for number in filter(None, map(NUMBERED.fullmatch, self._wanted or ())):
            places |= {int(number[1]) - 1 + n_ids for n_ids in range(LEADING)}
        return {j for j in (*places, *self._id_places, *range(LEADING)) if j < len(self._first)}

    def _column(self, place: int, has_header: bool) -> pd.Series:
        self._read([place])
        if has_header or self._sheet.first_line is None:
            return self._columns[place]
        body = self._columns[place]
        lines = [self._sheet.first_line, *body.index]
        return pd.Series([self._first[place], *body], lines, object)

    def _candidates(
        self, places: list[int], known: Collection[str], has_header: bool
    ) -> list[Candidate]:
        self._read(places)
        names = self._header if has_header else [None] * len(self._first)
        return [
            Candidate(j, names[j], as_texts(self._column(j, has_header)), known) for j in places
        ]

    @cached_property
    def _header(self) -> list[str]:
        header = [self._first[0].lstrip("# "), *self._first[1:]]
        return ["FID" if is_family_name(name) else name for name in header]

    def _has_header(self, known: set[str], n: int) -> bool:
        first = self._first
        if self._sheet.first_line is None or (not first[0] and len(first) > 1):
            return True
        if first[0].startswith("#") or any(is_id_name(c) and c not in known for c in first[:2]):
            return True
        if any(is_word(cell) and cell in known for cell in first[:2]):
            return False
        if (is_header := self._names_its_numbers()) is not None:
            return is_header
        has_known = bool(known.intersection(self.possible_ids))
        if self._is_list:  # it may well start with a sample that the matrix lacks
            return len(first) > 2 and not has_known
        if has_known:
            return not known.intersection(first[:2])
        return len(self._column(0, has_header=False)) != n

    def _names_its_numbers(self) -> bool | None:
        """Whether the first row is a header, to judge by the numeric columns; None without any."""
        heads = [(name, self._sheet.head(j)) for j, name in enumerate(self._first[:LOOKED_AT])]
        numeric = [(name, c) for name, c in heads if not mostly_words(c) and any(map(is_number, c))]
        if numeric:
            are_codes = all(
                len(c) >= ROWS_UNDER_CODE and name.isdigit() and not any(map(str.isdigit, c))
                for name, c in numeric
            )
            return any(is_word(name) for name, _ in numeric) or (are_codes and len(numeric) > 1)
        return None

    def _plink_names(
        self, matrix: Matrix, known: set[str], unnamed: str, notes: list[str]
    ) -> list[str]:
        """Without a header: FID and IID, or IID, or no IDs, and then numbered columns."""
        width, ids = len(self._first), self._unnamed_ids(matrix, known)
        names = [*ids, *(f"{unnamed}{k + 1}" for k in range(width - len(ids)))]
        if width > 1 and not self._is_list:
            notes.append(f"{self.name} has no header; its columns are read as {examples(names)}")
        return names

    def _unnamed_ids(self, matrix: Matrix, known: set[str]) -> list[str]:
        """What the first columns are, to judge by their cells."""
        width = len(self._first)
        if self.name.lower().endswith(".fam") and width > len(PEDIGREE):
            return PEDIGREE
        first, second = self._candidates([0, min(1, width - 1)], known, has_header=False)
        starts_with_families = self._is_list and not _families(matrix).isdisjoint(first.cells)
        has_both = starts_with_families or _holds_iids(second, after=first)
        room = width if self._is_list else width - 1  # a table needs a column of values
        if has_both and room >= 2:
            return ["FID", "IID"]
        has_one = has_both or first.overlap > 0 or first.could_be_id or self._is_list
        return ["IID"] if has_one and room >= 1 else []

    def _header_names(self, known: set[str], notes: list[str]) -> list[str]:
        """The header, with the columns of IDs as IID and FID."""
        names = self._header.copy()
        if len(names) == 1:
            return ["IID"] if self._is_list else names
        candidates = self._candidates(self._id_places, known, has_header=True)
        if known and not _is_beyond_doubt(id_column(candidates)):
            candidates += self._candidates(self._further_places(known), known, has_header=True)
        if (best := id_column(candidates)) is not None:
            if not best.is_named(SAMPLE_NAMES) and not (best.place == 0 and best.is_text):
                notes.append(
                    f"{self.name}: column {best.place + 1} is read as the sample IDs; if "
                    "another holds them, name it IID"
                )
            names[best.place] = "IID"
        return names

    def _further_places(self, known: set[str]) -> list[int]:
        """The other columns whose first cells look most like IDs."""
        others = sorted({*range(len(self._first))} - {*self._id_places})
        heads = (Candidate(j, None, self._sheet.head(j), known) for j in others)
        alike = [c for c in heads if c.is_distinct and (c.is_text or c.is_whole)]
        return [c.place for c in sorted(alike, key=lambda c: -c.overlap)[:FURTHER_CANDIDATES]]


def _without_total(table: SampleTable, matrix: Matrix) -> SampleTable:
    """A spreadsheet may sum up the samples in a last row."""
    last = [label for label in table.ids.tail(1).to_numpy().ravel() if label.casefold() in TOTALS]
    if not last or (matrix.samples is not None and last[0] in set(matrix.samples["IID"])):
        return table
    table.notes.append(f"{table.name}: the last entry, {last[0]!r}, is no sample")
    return table.of_rows(np.arange(len(table.ids)) < len(table.ids) - 1)


def _holds_iids(second: Candidate, after: Candidate) -> bool:
    if not second.overlap:
        return second.could_be_id and not after.overlap
    return second.could_be_id or second.overlap >= after.overlap


def _is_beyond_doubt(ids: Candidate | None) -> bool:
    if ids is None:
        return False
    leads = ids.place == 0 and ids.overlap == len(ids.cells) and not counts_up(ids.cells)
    return ids.is_iid or leads or (ids.is_named(SAMPLE_NAMES) and ids.overlap > 0)


def _families(matrix: Matrix) -> set[str]:
    """The FIDs that are more than a copy of the IID."""
    if (samples := matrix.samples) is None or "FID" not in samples:
        return set()
    return set(samples["FID"][samples["FID"] != samples["IID"]])


def listed_samples(path: Path, matrix: Matrix, notes: list[str], *, may_be_none: bool) -> Array:
    """The rows of the matrix that a list names, by IID or by FID and IID."""
    try:
        table = TableFile(path, is_list=True).unmatched(matrix)
    except EmptyFileError:
        if not may_be_none:
            raise
        table = SampleTable.of(str(path), pd.DataFrame({"IID": []}, dtype=object))
    rows = listed_rows(table, matrix, may_be_none)
    notes += table.notes
    return rows
