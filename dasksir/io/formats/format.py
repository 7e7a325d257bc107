"""What a format tells `open_matrix` about itself."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.options import ReadOptions
from dasksir.io.text.grid import Grid
from dasksir.io.text.lines import first_bytes, lines_of
from dasksir.io.text.workbook import ZIP_MARK
from dasksir.matrix.source import Matrix

OPENING_ROWS, OPENING_CHARACTERS = 16, 2000
"""Enough to see past titles and labels, and little work in a line of millions of cells."""


@dataclass(frozen=True)
class Format:
    open: Callable[[Path, ReadOptions], Matrix]
    """Gives samples × features, with a row of labels for each on the axes that have any."""
    suffixes: tuple[str, ...] = ()
    """In lower case, and without ".gz"."""
    marks: tuple[bytes, ...] = ()
    """How the content starts, once it is unpacked."""
    recognises: Callable[[Path], bool] | None = None
    """Decides from the content, where suffixes and marks are shared or there are none."""
    refuse_lookalike: Callable[[Path], None] = lambda path: None
    """Raises for a file that is meant to be in this format and is not, lest it pass for a table."""
    companions: Callable[[Path], Sequence[Path]] | None = None
    """The other files that are read with it. Such a set can also be named by its prefix."""
    label_flags: tuple[str, ...] = ()
    """The `ReadOptions` that name other files in their place."""
    byproducts: tuple[str, ...] = ()
    """Suffixes of files that stand beside it, and are no matrices."""
    find: Callable[[Path], Path | None] | None = None
    """Its main file, given a folder or a prefix that takes more than a suffix."""
    has_layers: bool = False
    orients_itself: bool = False
    """Whether `open` itself heeds `samples_in`."""

    def files_beside(self, path: Path) -> Sequence[Path]:
        return self.companions(path) if self.companions else ()


def opening_rows(path: Path) -> list[list[str]]:
    """The first words of the first rows, for `recognises`; none if the file is no table."""
    try:
        if first_bytes(path).startswith(ZIP_MARK):
            lines = ("\t".join(cells) for _, cells in Grid(path).head)
        else:
            lines = (line for line in lines_of(path) if not line.startswith("##"))
        rows = (re.findall(r'[^\s,;|"]+', line[:OPENING_CHARACTERS]) for line in lines)
        return list(islice(filter(None, rows), OPENING_ROWS))
    except InputError:  # whichever format takes the file will say what is wrong with it
        return []
