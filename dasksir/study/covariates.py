"""Covariates as people give them, turned into an orthonormal basis."""

from __future__ import annotations

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.matrix.reader import Array

REDUNDANT = 1e-7
"""A column of which a smaller share is left, net of the others, follows from them."""
FULLEST = 0.8
"""Covariates per sample. More would leave a training fold next to no degrees of freedom."""


def as_table(covariates: Any, n: int) -> pd.DataFrame:
    """A table with numeric columns as floats, whatever came in; None has no columns."""
    if covariates is None:
        return pd.DataFrame(index=range(n))
    if hasattr(covariates, "compute"):
        covariates = covariates.compute()
    if isinstance(covariates, pd.Categorical):
        covariates = pd.Series(covariates)
    if np.ndim(covariates) not in (1, 2) and not isinstance(covariates, dict):
        raise InputError("covariates must be a vector or a table, with a row for each sample")
    table = pd.DataFrame(covariates).reset_index(drop=True).infer_objects()
    if len(table) != n:
        raise InputError(f"covariates has {len(table)} rows, but X has {n} samples")
    columns = {}
    for place, name in enumerate(table.columns):
        column, label = table.iloc[:, place], str(name)
        if _is_numeric(column):
            column = pd.to_numeric(column).astype(float)
            if np.isinf(column).any():
                row = int(np.isinf(column).argmax())
                raise InputError(f"covariate {label} is infinite at row {row}, counting from 0")
        columns[f"{label} ({place})" if label in columns else label] = column
    return pd.DataFrame(columns, index=range(n))


def _is_numeric(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    return kind in ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")


def net_of(basis: Array, values: Array) -> Array:
    explained = basis @ (basis.T @ values)
    return np.subtract(values, explained, out=explained)


def gram_schmidt(columns: Array, sizes: Array) -> tuple[Array, Array]:
    """An orthonormal basis, and which columns add to it more than rounding of their `sizes`."""
    basis, adds, rank = np.empty(columns.shape, order="F"), np.zeros(len(sizes), bool), 0
    for number, column in enumerate(columns.T):
        for _ in range(2):  # a second projection removes the rounding of the first
            column = net_of(basis[:, :rank], column)
        if (norm := np.linalg.norm(column)) > REDUNDANT * sizes[number]:
            basis[:, rank], adds[number] = column / norm, True
            rank += 1
    return basis[:, :rank], adds


def basis_of(table: pd.DataFrame) -> tuple[Array, list[str]]:
    """An orthonormal basis of the intercept and a complete table, and warnings about it."""
    n, named = len(table), {}
    for name, column in table.items():
        if column.dtype == float:
            named[name] = column.to_numpy()
            continue
        codes, levels = pd.factorize(column.astype(str), sort=True)
        if len(levels) > max(n // 2, 1):
            raise InputError(
                f"covariate {name} is text with {len(levels)} different values among {n} samples "
                f"({examples(levels)}); leave it out, or give it as numbers"
            )
        named |= {
            f"{name}={level}": codes == i for i, level in enumerate(levels) if i or len(levels) == 1
        }
    columns = np.zeros((n, len(named) + 1), order="F")
    columns[:, 0] = 1
    for column, values in zip(columns.T[1:], named.values(), strict=True):
        if (values != values[0]).any():
            column[:] = values - np.mean(values)
    basis, adds = gram_schmidt(columns, np.linalg.norm(columns, axis=0))
    rank, redundant = basis.shape[1], list(compress(named, ~adds[1:]))
    if rank > 1 and rank > FULLEST * n - 2:
        raise InputError(f"{rank - 1} covariate columns are too many for {n} samples")
    note = f"covariates that are constant or follow from others add nothing: {examples(redundant)}"
    return np.ascontiguousarray(basis), [note] if redundant else []
