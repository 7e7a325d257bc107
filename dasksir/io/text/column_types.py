"""The row of types in an Oxford .sample file, and in TASSEL's phenotype files."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from dasksir.io.text.numbers import is_blank, is_word

ID, DISCRETE = "0", "D"
OXFORD_TYPES = frozenset("0DCPB")
TASSEL_TYPES = {"taxa": ID, "factor": DISCRETE, "covariate": "C", "data": "P"}


def is_oxford_header(rows: Sequence[list[str]], is_named_so: bool = False) -> bool:
    """Whether the second row has the columns' types, with 0 for the IDs.

    The first column may have any name. Sample 0 of a table with grades has such a row too, but
    other samples share its letters.
    """
    names, types = rows[0], rows[1] if len(rows) > 1 else [""]
    if types[0] != ID or len(types) != len(names) or not OXFORD_TYPES.issuperset(types):
        return False
    if is_named_so or names[0].upper() == "ID_1" or names[1:] == ["missing"]:
        return True
    letters = {(j, kind) for j, kind in enumerate(types) if kind != ID}
    is_shared = any(letters.intersection(enumerate(cells)) for cells in rows[2:])
    return bool(letters) and (names[0].upper() == "ID" or not is_shared)


def tassel_types(rows: Sequence[list[str]]) -> list[str]:
    """As Oxford's letters, if the first row has them. In TASSEL the names come second."""
    types = [TASSEL_TYPES.get(cell.lower(), "") for cell in rows[0]]
    has_names = len(rows) > 1 and len(rows[1]) == len(types) and is_word(rows[1][0])
    is_first = types[0] == ID and ID not in types[1:]
    return types if has_names and is_first and all(types) and is_word(rows[1][-1]) else []


def typed_names(names: list[str], types: list[str], second: Sequence[str]) -> list[str]:
    """ID_1 and ID_2 are FID and IID, as in PLINK, unless the `second` column is all missing.

    Such a column, and the share of missing calls, lose their names.
    """
    columns = [
        "" if (name.lower(), kind) == ("missing", ID) else name
        for name, kind in zip(names, types, strict=True)
    ]
    ids = ["IID"]
    if types[1:2] == [ID] and columns[1]:
        ids = ["IID", ""] if all(map(is_blank, second)) else ["FID", "IID"]
    return ids + columns[len(ids) :]


def typed_values(cells: pd.Series, kind: str) -> pd.Series:
    """Discrete columns are classes, even if they hold numbers."""
    return cells.mask(cells.map(is_blank)).astype("category") if kind == DISCRETE else cells
