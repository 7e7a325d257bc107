"""What the columns of a matrix's table mean, whichever container holds their cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from dasksir.errors import InputError
from dasksir.io.formats.plink_text import TRAW_COLUMNS
from dasksir.io.tables.turned import BED_PLACES, bed_labels
from dasksir.io.text.ids import (
    FEATURE_NAMES,
    INDEX_NAMES,
    PEDIGREE,
    PLACE_NAMES,
    SAMPLE_NAMES,
    SOME_ID,
    TOTALS,
    Candidate,
    id_column,
    is_family_name,
    is_id_name,
    share,
)

RAW_LABELS = len(PEDIGREE) + 1
"""The columns of a .raw file that are no variants: the pedigree and a phenotype."""
FEWEST_IDS = 6
"""Fewer whole numbers say too little, by being distinct or known, to be taken for IDs."""
ALLELE_COUNTS = 3
"""Distinct values of a genotype. A column beside the first with no more is of another kind."""
MOSTLY_KNOWN = 0.5
"""The share of known IDs that makes a row one of names."""


class TableLayout:
    """`ids` are the columns of the IDs and of any FID. They are among the `labels`.

    The container gives the `header`, the `head` of each column as text, which columns `are_text`,
    and how many are an index. All columns but the labels are `numeric`.
    """

    def __init__(
        self,
        path: Path,
        header: list[str] | None,
        head: Callable[[int], Sequence[str]],
        are_text: Sequence[bool],
        known: set[str],
        notes: list[str],
        n_index: int = 0,
    ) -> None:
        self.path, self.header, self.notes = path, header, notes
        self._head, self._known = head, known
        leading = (header or [])[: len(PEDIGREE)]
        self.is_raw = [name.lstrip("#").upper() for name in leading] == PEDIGREE
        self.bed = self._bed_labels(are_text)
        self.ids = self._id_columns(are_text, n_index)
        self.labels = sorted(
            {*self.ids, *np.flatnonzero(are_text).tolist(), *range(n_index), *self._named_labels()}
        )
        self.numeric = np.delete(np.arange(len(are_text)), self.labels)

    def _bed_labels(self, are_text: Sequence[bool]) -> range:
        """Unless the file's name says BED, its fourth column must show that it holds IDs."""
        bed = bed_labels(self.header, self._head) if self.header else range(0)
        is_named_so = ".bed" in map(str.lower, self.path.suffixes)
        return bed if bed and (is_named_so or are_text[bed[BED_PLACES]]) else range(0)

    def _named_labels(self) -> set[int]:
        header = self.header or []
        labels = {j for j, name in enumerate(header) if is_id_name(name)}
        labels.update(range(RAW_LABELS * self.is_raw), self.bed)
        if header and header[0] in INDEX_NAMES:
            labels.add(0)
        if header and self.ids and FEATURE_NAMES.fullmatch(header[self.ids[0]]):
            # Features are in rows, and these columns say where each lies on the genome.
            labels.update(j for j, name in enumerate(header) if PLACE_NAMES.fullmatch(name))
        return labels

    def _id_columns(self, are_text: Sequence[bool], n_index: int) -> list[int]:
        header = self.header or []
        if self.bed:
            return [self.bed[BED_PLACES]]
        if header[: len(TRAW_COLUMNS)] == TRAW_COLUMNS:  # its IDs may all be "." or numbers
            return [header.index("SNP")]
        # Columns of values are not offered, since counts can equal numeric IDs by chance.
        candidates = [
            Candidate(j, name, self._head(j), self._known)
            for j, name in enumerate(header)
            if j < max(n_index, 1)
            or are_text[j]
            or SAMPLE_NAMES.fullmatch(name)
            or SOME_ID.fullmatch(name)
        ]
        best = id_column(candidates or [Candidate(0, None, self._head(0), ())], in_matrix=True)
        if best is None:
            return [0] if n_index or self._starts_with_numeric_ids() else []
        family = [j for j, name in enumerate(header) if is_family_name(name)]
        return [best.place, family[0]] if family and best.is_named(SAMPLE_NAMES) else [best.place]

    def _starts_with_numeric_ids(self) -> bool:
        """A guess, with a note, where neither names nor known IDs tell them from counts."""
        header, column, known = self.header, list(self._head(0)), self._known
        if not header or header[0] in known or len(column) < FEWEST_IDS:
            return False
        if len(set(column)) < len(column) or not all(map(str.isdigit, column)):
            return False
        # Distinct whole numbers are IDs, unless the next column looks the same.
        beside = self._head(min(1, len(header) - 1))
        is_sorted = column == sorted(column, key=int)
        is_padded = any(cell.startswith("0") and cell != "0" for cell in column)
        is_unlike_next = not all(map(str.isdigit, beside)) or len(set(beside)) <= ALLELE_COUNTS
        others_are_known = len(known) >= FEWEST_IDS and share(header[1:], known) > MOSTLY_KNOWN
        is_id = is_sorted or is_padded or is_unlike_next or others_are_known
        reading = (
            "IDs; if it holds values, put IDs before it"
            if is_id
            else "values; if it holds IDs, name it 'sample' or 'feature'"
        )
        self.notes.append(f"{self.path}: the first column, {header[0]!r}, is read as {reading}")
        return is_id

    def check_id(self, label: str, place: str) -> None:
        if label.casefold() in ("", *TOTALS):
            problem = f"{label!r} is no ID" if label else "the ID is empty"
            raise InputError(
                f"{self.path}, {place}: {problem}; if the row sums up the others, remove it"
            )
