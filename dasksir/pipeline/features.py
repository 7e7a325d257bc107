"""Which columns of the matrix are fitted, and their groups."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.formats.plink_text import HETEROZYGOTE_ENDING
from dasksir.io.tables.sample_table import has_genotypes
from dasksir.io.text.cells import plain_spaces
from dasksir.io.text.grid import EmptyFileError, Grid, tidy
from dasksir.io.text.ids import FEATURE_NAMES
from dasksir.io.text.lines import first_bytes, lines_of
from dasksir.io.text.numbers import is_blank
from dasksir.io.text.workbook import ZIP_MARK
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.model.labels import repeated_name_notes


def features_named(matrix: Matrix, name: str) -> Array:
    if matrix.features is None:
        return np.empty(0, int)
    ids = matrix.features["feature"]
    exact = np.flatnonzero(ids == name)
    return exact if len(exact) else np.flatnonzero(ids.str.casefold() == name.casefold())


def chosen_columns(
    matrix: Matrix,
    extract: Path | None,
    exclude: Path | None,
    not_features: Iterable[str],
    notes: list[str],
) -> Array:
    """As in PLINK, a feature that is both extracted and excluded is left out."""
    used = np.ones(matrix.shape[1], bool)
    if extract:
        used &= _listed(extract, matrix, notes, may_be_none=False)
    if exclude:
        used &= ~_listed(exclude, matrix, notes, may_be_none=True)
        if not used.any():
            raise InputError(f"--exclude: {exclude} leaves no features of {matrix.name}")
    for name in not_features:
        if len(places := features_named(matrix, name)):
            used[places] = False
            notes.append(
                f"{name} is a trait, covariate or group, so that column of "
                f"{matrix.name} is no feature"
            )
    if not used.any():
        raise InputError(f"{matrix.name} has no features besides the trait and covariates")
    notes += repeated_name_notes(matrix, used)
    return np.flatnonzero(used)


def _feature_ids(matrix: Matrix) -> pd.Series:
    if matrix.features is None:
        return pd.Series(np.arange(matrix.shape[1]).astype(str))
    return matrix.features["feature"]


def _rows(path: Path) -> list[list[str]]:
    grid = Grid(path, is_list=True)
    rows = [cells for _, cells in (*grid.head, *grid.rest)]
    return rows[1:] if FEATURE_NAMES.fullmatch(rows[0][0]) else rows


def _names_in(path: Path, known: set[str]) -> list[str]:
    """A table's cells, or words in any layout as PLINK reads them: whichever finds more."""
    is_workbook = first_bytes(path, len(ZIP_MARK)) == ZIP_MARK
    cells = None
    try:
        cells = [cell for row in _rows(path) for cell in row if cell]
    except EmptyFileError:
        return []
    except InputError:
        if is_workbook:
            raise
    lines = tidy([] if is_workbook else [line for line in lines_of(path) if line[0] != "#"])
    words = [word for line in lines for word in ([line] if line in known else line.split())]
    if cells is None:
        return words
    # A number in a title is not taken for an ID.
    only_as_words = known.intersection(words) - set(cells)
    return cells if all(word.isdigit() for word in only_as_words) else words


def _none_named(path: Path, listed: Iterable[str], ids: pd.Series) -> str:
    return (
        f"{path} names none of the features: it has {examples(listed, 3) or 'no IDs'}, and the "
        f"matrix has {examples(ids, 3)}"
    )


def _listed(path: Path, matrix: Matrix, notes: list[str], may_be_none: bool) -> Array:
    ids = variants = _feature_ids(matrix)
    if has_genotypes(matrix):  # a heterozygote indicator goes with its variant
        variants = ids.str.removesuffix(HETEROZYGOTE_ENDING)
    known = {*ids, *variants}
    listed = _names_in(path, known)
    found: Array = (ids.isin(listed) | variants.isin(listed)).to_numpy()
    if not found.any():
        if not may_be_none:
            raise InputError(_none_named(path, listed, ids))
        notes.append(_none_named(path, listed, ids))
    elif absent := [name for name in dict.fromkeys(listed) if name not in known]:
        notes.append(f"{len(absent)} IDs of {path} are not in the data: {examples(absent)}")
    return found


def feature_groups(matrix: Matrix, path: Path) -> Array:
    """From two columns, feature and group, in either order."""
    rows, ids = _rows(path), _feature_ids(matrix)
    if not rows or len(rows[0]) != 2:
        raise InputError(f"{path} must have two columns, a feature and its group")
    table = pd.DataFrame(rows, columns=["feature", "group"])
    if not table["feature"].isin(ids).any() and table["group"].isin(ids).any():
        table.columns = ["group", "feature"]
    if not table["feature"].isin(ids).any():
        raise InputError(_none_named(path, table["feature"], ids))
    table = table.assign(group=table["group"].map(plain_spaces)).drop_duplicates()
    if len(twice := table["feature"][table["feature"].duplicated()]):
        raise InputError(
            f"{path} puts {examples(twice)} in more than one group; groups cannot overlap"
        )
    table = table[~table["group"].map(is_blank)]
    return ids.map(table.set_index("feature")["group"]).to_numpy(object)
