"""The BED of molecular phenotypes that QTLtools, FastQTL and tensorQTL take."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.formats.delimited import open_text
from dasksir.io.formats.format import Format, opening_rows
from dasksir.io.formats.orientation import fixed_side_error
from dasksir.io.options import ReadOptions
from dasksir.io.tables.sheets import TextSheet
from dasksir.io.tables.turned import BED_PLACES, bed_labels
from dasksir.io.text.numbers import is_number
from dasksir.matrix.source import Matrix

HEADER = re.compile(r"#? ?chr(om(osome)?)? (chrom)?(start|left) (chrom)?(end|stop|right) ", re.I)


def open_molecular_bed(path: Path, options: ReadOptions) -> Matrix:
    sheet = TextSheet(path, is_list=False)
    if not bed_labels(sheet.first, sheet.head):
        raise InputError(
            f"{path} is a BED of regions, not PLINK's; as a matrix it needs the header "
            "'#chr start end phenotype_id', and then a column for each sample"
        )
    if options.samples_in == "rows":
        raise fixed_side_error(str(path))
    return open_text(path, options)


def _is_molecular(path: Path) -> bool:
    """And not PLINK's. Under another name, the reader of tables tells a BED by its columns."""
    rows = opening_rows(path) if re.search(r"\.bed(\.b?gz)?$", path.name, re.I) else []
    return any(_is_region(cells) or HEADER.match(" ".join(cells)) for cells in rows)


def _is_region(cells: Sequence[str]) -> bool:
    return len(cells) >= BED_PLACES and all(map(is_number, cells[1:BED_PLACES]))


FORMAT = Format(
    open_molecular_bed, suffixes=(".bed",), recognises=_is_molecular, orients_itself=True
)
