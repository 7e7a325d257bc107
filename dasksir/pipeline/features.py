"""Which columns of the matrix are fitted, and their groups."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.feature_names import alias_columns, features_named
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


def columns_named(matrix: Matrix, name: str, *, by_id: bool = False) -> Array:
    """By any of their names, or else by one that differs only in letter case."""
    if (features := matrix.features) is None:
        return np.empty(0, int)
    features = features[["feature"]] if by_id else features
    if len(exact := features_named(features, [name])):
        return exact["column"].to_numpy()
    names = features[["feature", *alias_columns(features)]].items()
    is_alike = [column.str.casefold() == name.casefold() for _, column in names]
    return np.flatnonzero(np.any(is_alike, axis=0))


def chosen_columns(
    matrix: Matrix,
    extract: Path | None,
    exclude: Path | None,
    not_features: list[str],
    taken: Collection[str],
    notes: list[str],
) -> Array:
    """As in PLINK, a feature that is both extracted and excluded is left out.

    Of the variables that are `not_features`, those `taken` from the matrix may go by an alias.
    """
    used = np.ones(matrix.shape[1], bool)
    if extract:
        used &= _listed(extract, matrix, notes, may_be_none=False)
    if exclude:
        used &= ~_listed(exclude, matrix, notes, may_be_none=True)
        if not used.any():
            raise InputError(f"--exclude: {exclude} leaves no features of {matrix.name}")
    if matrix.id_feature is not None:
        used[columns_named(matrix, matrix.id_feature)] = False
    for name in _perhaps_features(matrix, not_features, taken):
        if len(places := columns_named(matrix, name, by_id=name not in taken)):
            used[places] = False
            notes.append(
                f"{name} is a trait, covariate or group, so that column of "
                f"{matrix.name} is no feature"
            )
    if not used.any():
        raise InputError(f"{matrix.name} has no features besides the trait and covariates")
    notes += repeated_name_notes(matrix, used)
    return np.flatnonzero(used)


def _perhaps_features(matrix: Matrix, names: list[str], taken: Collection[str]) -> list[str]:
    """A first look at all the names at once, as there may be thousands."""
    ids = pd.Series([]) if matrix.features is None else matrix.features["feature"].str.casefold()
    alike = set(ids[ids.isin([name.casefold() for name in names])])
    return [name for name in names if name in taken or name.casefold() in alike]


def _labels(matrix: Matrix) -> pd.DataFrame:
    """Features without names go by their columns."""
    if matrix.features is None:
        return pd.DataFrame({"feature": np.arange(matrix.shape[1]).astype(str)})
    return matrix.features


def _rows(path: Path) -> list[list[str]]:
    grid = Grid(path, is_list=True)
    rows = [cells for _, cells in (*grid.head, *grid.rest)]
    return rows[1:] if FEATURE_NAMES.fullmatch(rows[0][0]) else rows


def _cells(rows: list[list[str]], ids: set[str]) -> list[str]:
    """Beside a column of IDs, one of other names only annotates them."""
    columns = list(zip(*rows, strict=True))
    with_ids = [column for column in columns if not ids.isdisjoint(column)] if len(rows) > 1 else []
    return [cell for row in zip(*(with_ids or columns), strict=True) for cell in row if cell]


def _names_in(path: Path, ids: set[str], aliases: set[str]) -> list[str]:
    """A table's cells, or words in any layout as PLINK reads them: whichever finds more."""
    is_workbook = first_bytes(path, len(ZIP_MARK)) == ZIP_MARK
    cells, known = None, ids | aliases
    try:
        cells = _cells(rows := _rows(path), ids)
    except EmptyFileError:
        return []
    except InputError:
        if is_workbook:
            raise
    lines = tidy([] if is_workbook else [line for line in lines_of(path) if line[:1] != "#"])
    words = [word for line in lines for word in ([line] if line in known else line.split())]
    if cells is None:
        return words
    # A number in a title is not taken for an ID.
    only_as_words = known.intersection(words).difference(*rows)
    return cells if all(word.isdigit() for word in only_as_words) else words


def _none_named(path: Path, listed: Iterable[str], ids: pd.Series) -> str:
    return (
        f"{path} names none of the features: it has {examples(listed, 3) or 'no IDs'}, and the "
        f"matrix has {examples(ids, 3)}"
    )


def _listed(path: Path, matrix: Matrix, notes: list[str], may_be_none: bool) -> Array:
    features = _labels(matrix)
    ids = features["feature"]
    # A heterozygote indicator goes with its variant.
    variants = ids.str.removesuffix(HETEROZYGOTE_ENDING) if has_genotypes(matrix) else ids
    aliases = set().union(*(features[name] for name in alias_columns(features)))
    listed = _names_in(path, {*ids, *variants}, aliases)
    pairs, found = features_named(features, listed), variants.isin(listed).to_numpy(copy=True)
    known = {*pairs["name"], *variants[found]}
    found[pairs["column"]] = True
    if not found.any():
        if not may_be_none:
            raise InputError(_none_named(path, listed, ids))
        notes.append(_none_named(path, listed, ids))
    elif absent := [name for name in dict.fromkeys(listed) if name not in known]:
        notes.append(f"{len(absent)} IDs of {path} are not in the data: {examples(absent)}")
    return found


def feature_groups(matrix: Matrix, path: Path) -> Array:
    """From two columns, feature and group, in either order."""
    rows, features = _rows(path), _labels(matrix)
    if not rows or len(rows[0]) != 2:
        raise InputError(f"{path} must have two columns, a feature and its group")
    orders, ids = [["name", "group"], ["group", "name"]], set(features["feature"])
    starts_with_ids = any(row[0] in ids for row in rows) or not any(row[1] in ids for row in rows)
    for order in orders if starts_with_ids else orders[::-1]:
        table = pd.DataFrame(rows, columns=order, dtype=object)
        if len(table := table.merge(features_named(features, table["name"]), on="name")):
            break
    else:
        raise InputError(_none_named(path, (row[0] for row in rows), features["feature"]))
    table["group"] = table["group"].map(plain_spaces)
    table = table.drop_duplicates(["column", "group"])
    if len(twice := table["name"][table["column"].duplicated()]):
        raise InputError(
            f"{path} puts {examples(twice.unique())} in more than one group; groups cannot overlap"
        )
    groups = table[~table["group"].map(is_blank)].set_index("column")["group"]
    return groups.reindex(range(matrix.shape[1])).to_numpy(object)
