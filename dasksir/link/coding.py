"""Covariates as columns of numbers, coded in new data as they were in the fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.matrix.reader import Array


@dataclass(frozen=True)
class Coding:
    levels: dict[str, list[str] | None]
    """For each covariate its levels, or None if it is a number."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Coding:
        return cls(
            {
                name: None if column.dtype == float else sorted(set(map(str, column.unique())))
                for name, column in table.items()
            }
        )

    @property
    def width(self) -> int:
        return sum(1 if levels is None else len(levels) for levels in self.levels.values())

    def columns(self, table: pd.DataFrame) -> Array:
        """Samples × `width`. Every level has an indicator, so that their order does not matter."""
        parts = [np.empty((len(table), 0))]
        for name, column in self._found(table).items():
            if (is_missing := column.isna()).any():
                raise InputError(
                    f"covariate {name} is missing for {is_missing.sum()} sample(s), such as "
                    f"{examples(table.index[is_missing])}; fill it in, or leave them out (--remove)"
                )
            levels = self.levels[name]
            parts.append(
                _numbers(name, column) if levels is None else _indicators(name, column, levels)
            )
        return np.hstack(parts)

    def _found(self, table: pd.DataFrame) -> pd.DataFrame:
        """By name, or by order if one side came as a bare array."""
        names, numbers = list(self.levels), [str(k) for k in range(len(self.levels))]
        is_either_bare = names == numbers or list(table) == numbers
        if is_either_bare and table.shape[1] == len(names):
            return table[names] if set(table) == set(names) else table.set_axis(names, axis=1)
        if absent := [name for name in names if name not in table]:
            raise InputError(
                f"the model was fitted with {len(names)} covariate(s), and needs "
                f"{examples(absent, len(absent))} to predict; give them in covariates (--covar)"
            )
        if names and names == numbers:
            raise InputError(
                f"covariates has {table.shape[1]} columns, but the fit had {len(names)}"
            )
        return table[names]


def places_among(labels: pd.Series, known: Sequence[Any]) -> Array:
    """Each label's place, or -1. A file's "1" or "TRUE" is the 1.0 or True of a table in memory."""
    exact = {str(label): place for place, label in enumerate(known)}
    loose = {_meaning(label): place for place, label in enumerate(known)}
    codes, distinct = pd.factorize(labels)
    places = [exact.get(str(label), loose.get(_meaning(label), -1)) for label in distinct]
    return np.array([*places, -1])[codes]


def _meaning(label: Any) -> float | str:
    text = str(label)
    try:
        return float({"true": "1", "false": "0"}.get(text.casefold(), text))
    except ValueError:
        return text


def _numbers(name: str, column: pd.Series) -> Array:
    if column.dtype != float:
        column = column.astype(object).map(_meaning)
        if words := [x for x in column.unique() if isinstance(x, str) or not np.isfinite(x)]:
            raise InputError(f"covariate {name} was a number in the fit, but has {examples(words)}")
    return column.to_numpy(float)[:, None]


def _indicators(name: str, column: pd.Series, levels: list[str]) -> Array:
    places = places_among(column, levels)
    if (places < 0).any():
        raise InputError(
            f"covariate {name} has the level(s) {examples(column[places < 0].unique())}, which the "
            f"fit did not see; it saw {examples(levels, 10)}"
        )
    return (places[:, None] == np.arange(len(levels))).astype(float)
