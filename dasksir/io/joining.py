"""Several files as one matrix, such as one for each chromosome."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.adapters import SideBySide, SomeRows
from dasksir.io.feature_names import alias_columns
from dasksir.io.tables.matching import check_leading_zeros
from dasksir.io.text.ids import ID_COLUMNS, counts_up
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix


def side_by_side(parts: list[Matrix]) -> Matrix:
    """The samples that all parts have, in the order of the first."""
    first, notes = parts[0], [note for part in parts for note in part.notes]
    places = np.array([_places(first, part) for part in parts])
    places = places[:, (places >= 0).all(axis=0)]
    if not places.size:
        raise InputError(f"{examples(part.name for part in parts)} have no sample in common")
    smallest, largest = (pick(parts, key=len) for pick in (min, max))
    if places.shape[1] < len(largest):
        sizes = f"{largest.name} has {len(largest)}"
        sizes += f", and {smallest.name} {len(smallest)}" * (smallest is not largest)
        notes.append(f"only the {places.shape[1]} samples that all files have are used; {sizes}")
    readers = [
        part.reader if np.array_equal(rows, np.arange(len(part))) else SomeRows(part.reader, rows)
        for part, rows in zip(parts, places, strict=True)
    ]
    samples = (
        None if first.samples is None else first.samples.iloc[places[0]].reset_index(drop=True)
    )
    declared = replace(first.declared, ploidy=max(part.declared.ploidy for part in parts))
    name = f"{first.name} and {len(parts) - 1} more"
    return Matrix(SideBySide(readers), samples, _features(parts), name, notes, declared)


def _features(parts: list[Matrix]) -> pd.DataFrame | None:
    tables = [part.features for part in parts if part.features is not None]
    if any("end" in table for table in tables):  # only files with reference blocks have it
        tables = [
            t.assign(end=t.get("end", t["position"])) if "position" in t else t for t in tables
        ]
    kinds = {frozenset(table.columns.drop(alias_columns(table))) for table in tables}
    if len(tables) not in (0, len(parts)) or len(kinds) > 1:
        raise InputError(
            f"{examples(part.name for part in parts)} label their features differently"
        )
    return pd.concat(tables, ignore_index=True) if tables else None


def _places(first: Matrix, part: Matrix) -> Array:
    """For each of the first's samples, its row in the part, or -1."""
    if first.samples is None or part.samples is None:
        if len(first) != len(part) or first.samples is not part.samples:
            raise _unmatchable(first, part)
        return np.arange(len(first))
    keys = [key for key in ID_COLUMNS if key in first.samples and key in part.samples]
    ours, theirs = first.samples[keys], part.samples[keys]
    if ours.equals(theirs):
        return np.arange(len(first))
    are_row_numbers = keys == ["IID"] and counts_up(ours["IID"]) and counts_up(theirs["IID"])
    if are_row_numbers and len(first) != len(part):
        raise _unmatchable(first, part)
    for matrix, other, ids in ((first, part, ours), (part, first, theirs)):
        if (is_repeat := ids.duplicated()).any():
            raise InputError(
                f"{other.name} cannot be put in the order of {matrix.name}, which has duplicate "
                f"sample IDs: {examples(ids['IID'][is_repeat])}"
            )
    places = pd.MultiIndex.from_frame(theirs).get_indexer(pd.MultiIndex.from_frame(ours))
    check_leading_zeros(
        ours["IID"][places < 0],
        theirs["IID"][~theirs["IID"].isin(ours["IID"])],
        f"{first.name} and {part.name}",
    )
    return places


def _unmatchable(first: Matrix, part: Matrix) -> InputError:
    return InputError(
        f"{part.name} does not have the same samples as {first.name}: {len(part)} against "
        f"{len(first)}, and no IDs on both sides say which are shared"
    )
