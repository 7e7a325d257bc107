"""Tables with samples in columns, as QTLtools and tensorQTL take phenotypes and covariates."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence

import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.tables.sample_table import Locus
from dasksir.io.tables.sheets import Sheet, as_texts
from dasksir.io.text.cells import folded
from dasksir.io.text.grid import NO_SEPARATOR
from dasksir.io.text.ids import INDEX_NAMES, PLACE_NAMES, Candidate, id_column, is_text
from dasksir.io.text.numbers import to_number

BED_PLACES = 3
"""Chromosome, start and end; the phenotype's ID follows."""
STRANDS = frozenset("+-.")
FEWEST_SAMPLES = 4
"""Fewer cannot be fitted, and fewer names of columns could equal IDs by chance."""
LABEL_COLUMNS = 6
"""As many as stand before the samples in QTLtools' BED, which has the most."""


def bed_labels(header: Sequence[str], head: Callable[[int], Sequence[str]]) -> range:
    """The columns of a BED from its chromosome up to its samples; none for another table.

    The positions may have any names. pandas may put its index first, and QTLtools adds a group and
    a strand.
    """
    start = int(header[0] in INDEX_NAMES)
    names = header[start:]
    is_bed = (
        len(names) > BED_PLACES + 1
        and names[0].lstrip("#").lower().startswith("chr")
        and PLACE_NAMES.fullmatch(names[0])
        and "IID" not in names
        and not any(is_text(head(start + j)) for j in range(1, BED_PLACES))
        # With one position and no IDs, the third and fourth columns would be samples.
        and (PLACE_NAMES.fullmatch(names[BED_PLACES - 1]) or is_text(head(start + BED_PLACES)))
    )
    if not is_bed:
        return range(0)
    has_strand = len(names) > LABEL_COLUMNS and {*head(start + LABEL_COLUMNS - 1)} <= STRANDS
    return range(start, start + (LABEL_COLUMNS if has_strand else BED_PLACES + 1))


def header_holds_samples(sheet: Sheet, known: Collection[str]) -> bool:
    """Whether the first row has more of the known IDs than the columns of labels do."""
    if len(sheet.first) <= FEWEST_SAMPLES or not sheet.head(0):
        return False
    across = Candidate(0, None, list(map(folded, sheet.first[1:])), set(map(folded, known)))
    if across.overlap < FEWEST_SAMPLES or not across.is_distinct:
        return False
    down = _label_columns(sheet, known)
    if across.is_text:
        return not any(c.holds_known_ids and c.overlap >= across.overlap for c in down)
    # Numbers above the columns of an ordinary table, such as a biobank's fields, match too.
    return down[0].is_text and not any(c.holds_known_ids for c in down[:2])


def _label_columns(sheet: Sheet, known: Collection[str]) -> list[Candidate]:
    names = sheet.first[:LABEL_COLUMNS]
    return [Candidate(j, name, sheet.head(j), known) for j, name in enumerate(names)]


class TurnedTable:
    """`names` are those of the rows, and `ids` the samples above the columns."""

    def __init__(self, sheet: Sheet, is_wanted: Callable[[str], bool]) -> None:
        self._sheet, header = sheet, sheet.first
        self.bed = bed_labels(header, sheet.head)
        if self.bed:
            self._label, start = self.bed[BED_PLACES], self.bed.stop
        else:
            best = id_column(_label_columns(sheet, ()), in_matrix=True)
            self._label = 0 if best is None else best.place
            start = self._label + 1
        self.places = [j for j in range(start, len(header)) if not PLACE_NAMES.fullmatch(header[j])]
        self._strand_places = [j for j, name in enumerate(header) if name.lower() == "strand"]
        self.ids = pd.DataFrame({"IID": [header[j] for j in self.places]}, dtype=object)
        self._rows: dict[str, str] = {}
        """Each as one text, which takes a fifth of the memory."""
        self.names = self._read(is_wanted)

    def _read(self, is_wanted: Callable[[str], bool]) -> list[str]:
        names = []

        def listing(name: str) -> bool:
            names.append(name)
            return is_wanted(name)

        for cells in self._sheet.rows_where(self._label, listing):
            self._rows[cells[self._label]] = NO_SEPARATOR.join(cells)
        return names

    def load(self, names: list[str]) -> None:
        self._rows.clear()
        self._read(set(names).__contains__)

    def _cells(self, name: str) -> list[str]:
        if name not in self._rows:
            self._read(lambda label: label == name)
        return self._rows[name].split(NO_SEPARATOR)

    def values(self, name: str) -> pd.Series:
        cells = self._cells(name)
        return pd.Series([cells[j] for j in self.places], dtype=object)

    def chromosomes(self) -> list[str]:
        return as_texts(self._sheet.columns([self.bed.start])[self.bed.start])

    def locus(self, name: str) -> Locus:
        """A BED counts its start from 0."""
        cells = self._cells(name)
        labels = cells[self.bed.start : self.bed.stop]
        start, end = (to_number(cell, ".") for cell in labels[1:BED_PLACES])
        if start is None or end is None or not 0 <= start <= end < math.inf:
            raise InputError(f"its start and end, {examples(labels[1:BED_PLACES])}, are no region")
        strands = [cells[j] for j in self._strand_places] + labels[LABEL_COLUMNS - 1 :]
        is_reversed = "-" in strands
        return Locus(labels[0], int(min(start + 1, end)), int(end), is_reversed)
