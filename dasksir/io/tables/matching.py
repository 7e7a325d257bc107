"""Finding a matrix's samples in a table or list."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.tables.sample_table import SampleTable, has_genotypes, own_table
from dasksir.io.text.cells import folded
from dasksir.io.text.ids import split_joined_id
from dasksir.io.text.numbers import is_blank
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix


def check_ids(table: SampleTable) -> None:
    ids, lines = table.ids, table.lines
    if "IID" not in ids:
        return
    for name in ("IID", "FID"):
        table.column(name)
    if (blank := ids["IID"] == "").any():
        where = f"sample {blank.argmax() + 1}" if lines is None else f"line {lines[blank].iloc[0]}"
        raise InputError(f"{table.name}, {where}: the sample ID is empty")
    if (twice := ids.duplicated(keep=False)).any():
        repeated, where = ids["IID"][twice], ""
        if lines is not None:
            first, second, *_ = lines[twice & (ids["IID"] == repeated.iloc[0])]
            where = f" (the first on lines {first} and {second})"
        raise InputError(
            f"{table.name} has duplicate sample IDs: {examples(repeated.unique())}{where}"
        )


def matched(table: SampleTable, matrix: Matrix, by_order: bool) -> SampleTable:
    """The table's rows that are samples of the matrix, indexed by their rows there."""
    rows = _by_label(table, matrix) if "IID" in table.ids and not by_order else None
    if rows is None:
        rows = _by_order(table, matrix, by_order)
    if not (found := rows >= 0).any():
        raise InputError(_nothing_in_common(table, matrix))
    return replace(table.of_rows(found, rows[found]), n_unmatched=int((~found).sum()))


def listed_rows(table: SampleTable, matrix: Matrix, may_be_none: bool) -> Array:
    """As in PLINK, a list may repeat a sample, and name samples that the matrix lacks."""
    if len(table.ids) == 0:
        if not may_be_none:
            raise InputError(f"{table.name} has a header but no samples")
        table.notes.append(f"{table.name} lists no samples")
        return np.empty(0, int)
    if "IID" not in table.ids:
        raise InputError(f"no column of {table.name} holds sample IDs; name that column IID")
    table.ids = table.ids.drop_duplicates(ignore_index=True)
    if (rows := _by_label(table, matrix, is_list=True)) is None:
        raise InputError(
            f"{matrix.name} has no sample IDs, so {table.name} must list row numbers below "
            f"{len(matrix)}, not {examples(table.ids['IID'], 3)}"
        )
    if (rows < 0).all():
        if not may_be_none:
            raise InputError(_nothing_in_common(table, matrix))
        table.notes.append(_nothing_in_common(table, matrix))
    elif len(absent := table.ids["IID"][rows < 0]):
        table.notes.append(
            f"{len(absent)} IDs of {table.name} are not in the data: {examples(absent)}"
        )
    return rows[rows >= 0]


def _nothing_in_common(table: SampleTable, matrix: Matrix) -> str:
    assert matrix.samples is not None
    return (
        f"{table.name} and {matrix.name} have no sample in common: the first has IDs like "
        f"{examples(table.ids['IID'], 3)}, the second like {examples(matrix.samples['IID'], 3)}"
        + (
            "; if their rows are in the same order, give --by-order"
            if len(table.ids) == len(matrix)
            else ""
        )
    )


def _row_numbers(n: int, first: int) -> pd.Index:
    return pd.Index(np.arange(first, first + n).astype(str))


def has_ids(matrix: Matrix) -> bool:
    """IDs that only number the rows are what arrays get by default, unless PLINK wrote them."""
    return (samples := matrix.samples) is not None and (
        "FID" in samples or not _row_numbers(len(matrix), 0).equals(pd.Index(samples["IID"]))
    )


def _by_label(table: SampleTable, matrix: Matrix, is_list: bool = False) -> Array | None:
    """For each row of the table, the matrix's row or -1. None if the matrix has no such labels."""
    ours, n = table.ids["IID"], len(matrix)
    if has_ids(matrix):
        return _by_id(table, matrix, is_list)
    for first in (0, 1):
        labels = _row_numbers(n, first)
        if not ours.isin(labels).all():
            continue
        starts_at_one = labels[:2].isin(ours).tolist() == [False, True]
        if starts_at_one and not first and matrix.samples is None and not is_list:
            raise InputError(
                f"{table.name}: the IDs are row numbers of {matrix.name}, but could count "
                f"from 0 or from 1; add a row for 0 or for {n}, with NA as its values"
            )
        if first or len(ours) < n:
            table.notes.append(f"{table.name}: the IDs are read as row numbers from {first}")
        return np.asarray(labels.get_indexer(ours))
    if matrix.samples is not None and (is_list or ours.isin(_row_numbers(n, 0)).mean() > 0.5):
        return _by_id(table, matrix, is_list)
    return None


def _by_order(table: SampleTable, matrix: Matrix, is_asked: bool) -> Array:
    if has_ids(matrix) and not is_asked:
        raise InputError(
            f"{matrix.name} has sample IDs, but no column of {table.name} holds them; name that "
            "column IID, or give --by-order if the rows are in the same order"
        )
    if len(table.ids) != len(matrix):
        raise InputError(
            f"{table.name} has {len(table.ids)} rows and {matrix.name} has {len(matrix)} samples; "
            "without IDs on both sides they are matched by order, so the numbers must be equal"
        )
    if "IID" in table.ids and not is_asked:
        table.order_ids = table.ids["IID"]
    reason = "as --by-order asks" if is_asked else f"as {matrix.name} has no sample IDs"
    table.notes.append(f"{table.name} is matched by order, {reason}")
    return np.arange(len(matrix))


def _by_id(table: SampleTable, matrix: Matrix, is_list: bool) -> Array:
    mine, other = _keys(table, matrix, is_list)
    if (
        "SID" in table.ids
        and has_genotypes(matrix)
        and "SID" in (theirs := own_table(matrix)).names
    ):
        mine, other = mine + "/" + table.ids["SID"], other + "/" + theirs.values("SID")
    _check_unique(other, matrix.name)
    if not is_list:
        _check_unique(mine, table.name)
    rows: Array = pd.Index(other).get_indexer(mine)
    if (rows >= 0).all() or (rows >= 0).sum() == len(other):
        return rows
    loose, theirs = mine.map(_loosely), pd.Index(other.map(_loosely))
    if theirs.is_unique and loose.is_unique:
        exact, rows = (rows >= 0).sum(), theirs.get_indexer(loose)
        if extra := (rows >= 0).sum() - exact:
            table.notes.append(
                f"{extra} IDs of {table.name} match those of {matrix.name} only in another letter "
                "case or with other spaces, or without a .0 at their end"
            )
    check_leading_zeros(mine[rows < 0], other, f"{table.name} and {matrix.name}")
    return rows


def check_leading_zeros(unmatched: pd.Series, others: pd.Series, both: str) -> None:
    lost = unmatched[unmatched.str.lstrip("0").isin(others.str.lstrip("0"))]
    if len(lost := lost[~lost.map(is_blank).astype(bool)]):
        without_family = lost.str.split("\t").str[-1]
        raise InputError(
            f"{both} differ in the leading zeros of IDs such as "
            f"{examples(without_family, 3)}; a spreadsheet may have taken them for "
            "numbers"
        )


def _loosely(label: str) -> str:
    """A column of whole numbers gets decimals in pandas and R once one of them is missing."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", folded(label))


def _check_unique(keys: pd.Series, name: str) -> None:
    if not keys.is_unique:
        without_family = keys[keys.duplicated()].str.split().str[-1]
        raise InputError(f"{name} has duplicate sample IDs: {examples(without_family)}")


def _keys(table: SampleTable, matrix: Matrix, is_list: bool) -> tuple[pd.Series, pd.Series]:
    """The table's and the matrix's IDs, in the spelling in which they agree."""
    ours, theirs = table.ids, matrix.samples
    assert theirs is not None
    mine, other = ours["IID"], theirs["IID"]
    if "FID" in ours and "FID" in theirs and mine.isin(other).any():
        return _with_families(table, theirs, matrix.name, is_list)
    if mine.isin(other).any():
        return mine, other
    # PLINK joins FID and IID where a format has room for only one ID.
    if "FID" in ours and (joined := _joined(ours, "_")).isin(other).any():
        return joined, other
    if "FID" in theirs and (joined := _joined(theirs, "_")).isin(mine).any():
        return mine, joined
    known = set(mine) if has_genotypes(matrix) else set()
    my_bare = mine.map(lambda label: _individual(label, set()))
    other_bare = other.map(lambda label: _individual(label, known))
    if my_bare.isin(other_bare).any() and my_bare.is_unique and other_bare.is_unique:
        table.notes.append(
            f"the IDs of {table.name} match those of {matrix.name} once the FID is taken from "
            "FID_IID"
        )
        return my_bare, other_bare
    return mine, other


def _individual(label: str, known: set[str]) -> str:
    """The IID in FID_IID, if the FID says nothing or the rest is a known ID, and no mere number."""
    family, individual = split_joined_id(label) or ("", label)
    if family in ("0", individual):
        return individual
    endings = (label[k + 1 :] for k, character in enumerate(label) if character == "_")
    return next((end for end in endings if end in known and not end.isdigit()), label)


def _joined(ids: pd.DataFrame, joint: str) -> pd.Series:
    return ids["FID"].astype(str) + joint + ids["IID"]


def _with_families(
    table: SampleTable, theirs: pd.DataFrame, source: str, is_list: bool
) -> tuple[pd.Series, pd.Series]:
    ours = table.ids
    mine, other = ours["IID"], theirs["IID"]
    my_pairs, other_pairs = _joined(ours, "\t"), _joined(theirs, "\t")
    if not mine.is_unique or not other.is_unique:
        return my_pairs, other_pairs
    n_pairs, n_alone = my_pairs.isin(other_pairs).sum(), mine.isin(other).sum()
    needs_family = 2 * n_pairs > n_alone
    if is_list:  # it may name few samples, all of other families
        needs_family = n_pairs > 0 or (_has_families(ours) and _has_families(theirs))
    if n_pairs < n_alone:
        outcome = "are not matched" if needs_family else "are matched by IID alone"
        table.notes.append(
            f"{n_alone - n_pairs} samples of {table.name} have another FID in {source}, and "
            f"{outcome}"
        )
    return (my_pairs, other_pairs) if needs_family else (mine, other)


def _has_families(ids: pd.DataFrame) -> bool:
    return bool(((ids["FID"] != "0") & (ids["FID"] != ids["IID"])).any())
