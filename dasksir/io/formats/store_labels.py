"""A store's tables of samples and features, as JSON from which their types come back."""

from __future__ import annotations

import gzip
import json
from typing import Any

import numpy as np
import pandas as pd

from dasksir.files import plain
from dasksir.matrix.source import Declared, Matrix


def packed_labels(matrix: Matrix) -> bytes:
    content: dict[str, Any] = {"notes": matrix.notes, "categorical": [], "columns": {}}
    content["declared"] = plain(matrix.declared)
    for axis, table in (("samples", matrix.samples), ("features", matrix.features)):
        content[axis] = None
        if table is not None:
            content[axis] = dict(
                zip(_keys(table), (_cells(c) for _, c in table.items()), strict=True)
            )
            content["columns"][axis] = [
                {"name": plain(name)} | _description(column.dtype) for name, column in table.items()
            ]
    if matrix.samples is not None:  # all that readers without "columns" know of types
        content["categorical"] = plain(matrix.samples.select_dtypes("category").columns)
    return gzip.compress(json.dumps(content).encode(), compresslevel=3, mtime=0)


def unpacked_labels(packed: bytes) -> dict[str, Any]:
    """Fields of a `Matrix`."""
    content = json.loads(gzip.decompress(packed))
    described = content.get("columns", {})
    samples, features = (_table(content[k], described.get(k)) for k in ("samples", "features"))
    if samples is not None and not described:
        samples = samples.astype(dict.fromkeys(content["categorical"], "category"))
    declared = Declared(**content.get("declared", {}))
    return {
        "samples": samples,
        "features": features,
        "notes": content["notes"],
        "declared": declared,
    }


def _keys(table: pd.DataFrame) -> list[str]:
    """Two columns may share a name, but not a key."""
    names = table.columns.astype(str)
    return [
        f"{name}\t{place}" if is_repeat else name
        for place, (name, is_repeat) in enumerate(zip(names, names.duplicated(), strict=True))
    ]


def _cells(column: Any) -> list[Any]:
    """JSON has no infinity, so that goes as text, like a date."""
    values = np.array(column.tolist(), object) if column.dtype != object else column.to_numpy()
    cells = np.where(pd.isna(values), np.array(None), values).tolist()
    return [str(cell) if cell in (np.inf, -np.inf) else plain(cell) for cell in cells]


def _description(dtype: Any) -> dict[str, Any]:
    if not isinstance(dtype, pd.CategoricalDtype):
        return {"type": str(dtype)}
    levels = dtype.categories
    return {"type": str(levels.dtype), "categories": _cells(levels), "ordered": bool(dtype.ordered)}


def _table(cells: dict[str, list[Any]] | None, columns: list[dict[str, Any]] | None) -> Any:
    if not cells:
        return None
    if columns is None:
        return pd.DataFrame(cells)
    typed = [_column(*pair) for pair in zip(cells.values(), columns, strict=True)]
    return pd.concat(typed, axis=1).set_axis([column["name"] for column in columns], axis=1)


def _column(cells: list[Any], description: dict[str, Any]) -> pd.Series:
    values = pd.Series(cells, dtype=object)
    if "categories" not in description:
        return values.astype(description["type"])
    levels = pd.Index(description["categories"], dtype=object)
    kind = pd.CategoricalDtype(levels.astype(description["type"]), description["ordered"])
    return pd.Series(pd.Categorical.from_codes(levels.get_indexer(values), dtype=kind))
