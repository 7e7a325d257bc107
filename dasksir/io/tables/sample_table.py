"""A table's rows for the samples of a matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from dasksir.errors import InputError
from dasksir.io.text.cells import folded
from dasksir.io.text.ids import ID_COLUMNS, LOOKED_AT, PEDIGREE
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

PLAIN_CODES, OXFORD_CODES = "plain", "oxford"
PEDIGREE_CODES = "pedigree"
"""The codes of a .fam, .psam or .raw file, in which 0 is an unknown sex or status."""
PLINK_CODES = "plink"
"""Another table with PLINK's ID columns may or may not follow those."""


class Locus(NamedTuple):
    """Where a molecular trait lies. Its `first` and `last` base count from 1."""

    chromosome: str
    first: int
    last: int
    is_reversed: bool

    @property
    def start(self) -> int:
        return self.last if self.is_reversed else self.first

    def distances(self, positions: Array) -> Array:
        """From its start; downstream they are positive."""
        return (positions - self.start) * (-1 if self.is_reversed else 1)


@dataclass
class SampleTable:
    """`ids` and all `values` have a row for each sample found, indexed by its row in the matrix."""

    name: str
    names: list[str]
    """The names of all columns, read or not."""
    ids: pd.DataFrame
    """IID, FID and SID, as far as the table has them."""
    values: Callable[[str], pd.Series]
    codes: str = PLAIN_CODES
    """Whose conventions it follows."""
    is_file: bool = False
    """False for what came with the matrix."""
    lines: pd.Series | None = None
    """For text with a sample on each line, its number."""
    variables_in: str = "column"
    separator: str = ""
    first_cells: Callable[[], Iterable[str]] = tuple
    """Cells of other columns too, which may show the decimal mark."""
    order_ids: pd.Series | None = None
    """IDs for a matrix that has none, if the table was matched by order."""
    load: Callable[[list[str]], None] = lambda names: None
    """Reads these variables in one pass, and lets go of those that it read before."""
    locus: Callable[[str], Locus] | None = None
    """Gives a variable's place, if the table is a BED."""
    chromosomes: Callable[[], list[str]] = list
    """Gives the chromosomes of all the variables of a BED."""
    n_unmatched: int = 0
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, cells: pd.DataFrame, codes: str = PLAIN_CODES) -> SampleTable:
        """From columns that are in memory, and in the order of the matrix."""
        first = cells.head(LOOKED_AT).drop(columns=["FID", "IID"], errors="ignore")
        table = cls(name, list(cells), cells.filter(["FID", "IID"]), cells.__getitem__, codes)
        table.first_cells = lambda: map(str, first.to_numpy().ravel())
        return table

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(self.names)

    def column(self, wanted: str) -> str | None:
        """The column of that name, or else the only one that differs just in case or spaces."""
        alike = [wanted] * self._counts[wanted]
        alike = alike or [name for name in self.names if folded(name) == folded(wanted)]
        if len(alike) > 1:
            raise InputError(f"{self.name} has {len(alike)} {self.variables_in}s named {wanted!r}")
        return alike[0] if alike else None

    def of_rows(self, is_kept: Array, index: Array | None = None) -> SampleTable:
        """Some of its samples, perhaps with a new index."""
        labels = self.ids.index[is_kept] if index is None else index

        def kept(cells: Any) -> Any:
            return cells[is_kept].set_axis(labels)

        return replace(
            self,
            ids=kept(self.ids),
            values=lambda name: kept(self.values(name)),
            lines=None if self.lines is None else kept(self.lines),
        )

    @property
    def data_columns(self) -> list[str]:
        has_pedigree = not self.is_file or self.codes == PEDIGREE_CODES
        structure = (*ID_COLUMNS, *PEDIGREE) if has_pedigree else ID_COLUMNS
        return [name for name in self.names if name and name not in structure]

    def place(self, name: str, row: int | None = None) -> str:
        """Where a column or one of its cells is, for a message."""
        if row is None:
            return f"{self.name}, {self.variables_in} {name}"
        where = f"sample {self.ids['IID'][row]}" if "IID" in self.ids else f"row {row}"
        where = where if self.lines is None else f"line {self.lines[row]}"
        return f"{self.name}, {where}, {self.variables_in} {name}"


def has_genotypes(matrix: Matrix) -> bool:
    return matrix.features is not None and "effect_allele" in matrix.features


def own_table(matrix: Matrix) -> SampleTable:
    """The traits that came with the matrix. Genotypes follow PLINK, unless their format differs."""
    cells = pd.DataFrame(index=range(matrix.shape[0])) if matrix.samples is None else matrix.samples
    usual = PEDIGREE_CODES if has_genotypes(matrix) else PLAIN_CODES
    return SampleTable.of(matrix.name, cells, matrix.declared.codes or usual)
