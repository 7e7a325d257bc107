"""A table's numbers and labels as a matrix, the right way round."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.adapters import SomeRows, Transposed
from dasksir.io.feature_names import with_aliases
from dasksir.io.formats.orientation import samples_side
from dasksir.io.formats.plink_text import TRAW_ALLELES, raw_features, traw_samples
from dasksir.io.formats.table_layout import TableLayout
from dasksir.io.options import ReadOptions
from dasksir.io.tables.sample_table import PEDIGREE_CODES
from dasksir.io.text.ids import INDEX_NAMES, PLACE_NAMES, unused_name
from dasksir.matrix.reader import Reader
from dasksir.matrix.source import Declared, Matrix


@dataclass
class TableCells:
    values: Reader
    """Rows × the numeric columns."""
    labels: pd.DataFrame
    """The other columns, by their places."""
    text_rows: dict[tuple[int, str], list[str]] = field(default_factory=dict)
    """By their line and ID: rows with words under the numeric columns, such as samples' classes."""


def as_matrix(
    layout: TableLayout, cells: TableCells, options: ReadOptions, evident: str | None = None
) -> Matrix:
    """`evident` is where the container shows the samples to be."""
    down, across = _row_labels(layout, cells.labels), _column_labels(layout, cells)
    corner = layout.header[layout.ids[0]] if layout.header and layout.ids else ""
    rows = down["IID"] if down is not None and layout.ids else []
    columns = [] if across is None else across["IID"]
    evident = evident or ("rows" if layout.is_raw else "columns" if layout.bed else None)
    side = samples_side(layout.path, corner, rows, columns, options, layout.notes, evident)
    return (_by_rows if side == "rows" else _by_columns)(layout, cells, down, across)


def _by_rows(
    layout: TableLayout, cells: TableCells, down: pd.DataFrame | None, across: pd.DataFrame | None
) -> Matrix:
    path, notes = layout.path, layout.notes
    if cells.text_rows:
        number, label = next(iter(cells.text_rows))
        raise InputError(f"{path}, line {number}: the row {label!r} holds text, not numbers")
    features = None if across is None else pd.DataFrame({"feature": across["IID"]})
    if layout.is_raw:
        declared = Declared(codes=PEDIGREE_CODES)
        return Matrix(cells.values, down, raw_features(features), str(path), notes, declared)
    if down is not None and len(texts := down.columns.drop(["IID", "FID", *INDEX_NAMES], "ignore")):
        notes.append(f"{path}: the text columns {examples(texts)} are no features")
    return Matrix(cells.values, down, features, str(path), notes)


def _by_columns(
    layout: TableLayout, cells: TableCells, down: pd.DataFrame | None, across: pd.DataFrame | None
) -> Matrix:
    reader: Reader = Transposed(cells.values)
    features, unused = None, [] if down is None else list(down.columns[1:])
    if down is not None and layout.ids:
        features = pd.DataFrame({"feature": down["IID"]})
        if TRAW_ALLELES.keys() <= set(down):
            features = features.assign(**{new: down[old] for old, new in TRAW_ALLELES.items()})
            across = None if across is None else traw_samples(across)
            unused = [name for name in unused if name not in TRAW_ALLELES]
        features = with_aliases(features, down.iloc[:, 1:])
    if across is not None and (is_place := across["IID"].map(PLACE_NAMES.fullmatch).notna()).any():
        unused += list(across["IID"][is_place])
        reader = SomeRows(reader, np.flatnonzero(~is_place))
        across = across[~is_place].reset_index(drop=True)
    if unused and not layout.bed:
        layout.notes.append(f"{layout.path}: the columns {examples(unused)} are no samples")
    return Matrix(reader, across, features, str(layout.path), layout.notes)


def _row_labels(layout: TableLayout, labels: pd.DataFrame) -> pd.DataFrame | None:
    if not layout.labels:
        return None
    names = dict(zip(layout.ids, ("IID", "FID"), strict=False))
    for j in (j for j in layout.labels if j not in layout.ids):
        name = layout.header[j] if layout.header else f"column {j + 1}"
        names[j] = name if name in INDEX_NAMES else unused_name(name, {"IID", *names.values()})
    table = labels[list(names)].rename(columns=names)
    if not layout.ids:
        table.insert(0, "IID", np.arange(len(table)).astype(str))
    return table.loc[:, ~table.columns.duplicated()]


def _column_labels(layout: TableLayout, cells: TableCells) -> pd.DataFrame | None:
    if (header := layout.header) is None:
        return None
    texts: dict[str, list[str]] = {}
    for (_, label), values in cells.text_rows.items():
        texts[unused_name(label, {"IID", *texts})] = values
    return pd.DataFrame(texts | {"IID": [header[j] for j in layout.numeric]}, dtype=object)
