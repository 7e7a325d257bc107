"""Sample IDs that a matrix holds where its format does not put them.

They may be a column of an AnnData's obs beside an index of row numbers, or whole numbers that were
read as a feature. Only the IDs of a table can tell them from measurements.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from dasksir.io.tables.sheets import as_texts
from dasksir.io.text.ids import (
    INDEX_NAMES,
    LOOKED_AT,
    MOSTLY_DISTINCT,
    SAMPLE_NAMES,
    SOME_ID,
    Candidate,
    counts_up,
)
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array, dense, with_nan
from dasksir.matrix.source import Matrix

SEARCHED_VALUES = 2**22
"""Read at a time from the first rows."""


def column_names(matrix: Matrix) -> set[str]:
    """The names of both kinds of columns in which IDs may hide."""
    own = () if matrix.samples is None else matrix.samples.columns.drop("IID")
    return {*own, *(() if matrix.features is None else matrix.features["feature"])}


def adopt_hidden_ids(matrix: Matrix, known: Collection[str], notes: list[str]) -> None:
    """For a matrix without IDs. `known` are what may be a table's.

    Even a column that has none of those is taken if it could be IDs, since pairing the rows by
    order would then be a guess.
    """
    labels = [c for c in _own_columns(matrix, known) if _is_credible(c, known)]
    values = [c for c in _features(matrix, known) if _is_credible(c, known)]
    if not (labels or values):
        return
    best = max(labels + values, key=lambda c: c.overlap)
    samples = pd.DataFrame() if matrix.samples is None else matrix.samples
    matrix.samples = samples.assign(IID=pd.Series(best.cells, dtype=object))
    matrix.id_feature = best.name if best in values else None
    notes.append(f"{matrix.name}: the column {best.name!r} is read as the sample IDs")


def _is_credible(column: Candidate, known: Collection[str]) -> bool:
    """Row numbers also match a column such as the order of a run, so that needs an ID's name."""
    is_named = column.is_named(SAMPLE_NAMES) or column.is_named(SOME_ID)
    if not column.could_be_id or counts_up(column.cells):
        return False
    if set(known) <= set(map(str, range(len(column.cells) + 1))):
        return is_named and column.is_mostly_known
    return is_named or column.is_mostly_known or column.is_text


def _own_columns(matrix: Matrix, known: Collection[str]) -> Iterator[Candidate]:
    for name, cells in () if matrix.samples is None else matrix.samples.items():
        if name not in ("IID", *INDEX_NAMES) and cells.nunique() > MOSTLY_DISTINCT * len(cells):
            yield Candidate(1, name, as_texts(cells), known)


def _features(matrix: Matrix, known: Collection[str]) -> Iterator[Candidate]:
    """The one whose first values are most often known, unless others do nearly as well."""
    numbers = np.array([float(label) for label in known if label.isdecimal()])
    (n, p), ids = matrix.shape, matrix.feature_ids
    if ids is None or not len(numbers) or n > 2 ** (8 * matrix.dtype.itemsize):
        return
    rows = slice(0, min(n, LOOKED_AT))
    blocks = (
        dense(matrix.reader.read(rows, own)) for own in steps(p, SEARCHED_VALUES // rows.stop)
    )
    overlaps = np.concatenate([_known_if_distinct(block, numbers) for block in blocks])
    if np.count_nonzero(2 * overlaps > overlaps.max()) == 1:
        best = int(overlaps.argmax())
        values = with_nan(
            dense(matrix.reader.read(slice(0, n), slice(best, best + 1)))[:, 0],
            matrix.reader.missing,
        )
        yield Candidate(1, ids[best], as_texts(pd.Series(values, dtype=float)), known)


def _known_if_distinct(values: Array, numbers: Array) -> Array:
    is_new_whole = (np.diff(np.sort(values, axis=0), axis=0) > 0) & (values[1:] % 1 == 0)
    is_distinct = 1 + is_new_whole.sum(axis=0) > MOSTLY_DISTINCT * len(values)
    counts = np.zeros(values.shape[1], int)
    counts[is_distinct] = np.isin(values[:, is_distinct], numbers).sum(axis=0)
    return counts
