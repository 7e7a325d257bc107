"""Inclusion probabilities and credible sets, as a model keeps them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dasksir.matrix.reader import Array
from dasksir.posterior.beliefs import Beliefs


@dataclass(frozen=True)
class Credence:
    columns: Array
    """The matrix's columns whose inclusion is not zero. They need not have a weight."""
    inclusion: Array
    sets: pd.DataFrame
    """A row for each member: `set` (from 1), `feature`, `column`, `probability` and `purity`."""

    @classmethod
    def of(cls, beliefs: Beliefs, columns: Array, labels: pd.DataFrame | None) -> Credence:
        """`columns` are the design's features in the matrix, and `labels` are of all of those."""
        sizes = np.array([len(each.features) for each in beliefs.sets], int)
        members = np.concatenate([np.empty(0, int), *(each.features for each in beliefs.sets)])
        places = columns[members]
        sets = {
            "set": np.repeat(np.arange(1, len(sizes) + 1), sizes),
            "feature": places if labels is None else labels["feature"].iloc[places],
            "column": places,
            "probability": beliefs.inclusion[members],
            "purity": np.repeat([each.purity for each in beliefs.sets], sizes),
        }
        kept = np.flatnonzero(beliefs.inclusion)
        return cls(columns[kept], beliefs.inclusion[kept].astype(float), _set_table(sets))

    @classmethod
    def from_plain(cls, content: dict[str, Any]) -> Credence:
        columns, inclusion = np.array(content["columns"], int), content["inclusion"]
        inclusion = np.array(inclusion, float).reshape(columns.shape)
        return cls(columns, inclusion, _set_table(content["sets"]))

    def among(self, columns: Array, is_named: bool) -> Credence:
        """As `Model.among`. Features without names go by their columns."""
        moved = dict.fromkeys(
            ["column"] if is_named else ["column", "feature"], columns[self.sets["column"]]
        )
        return Credence(columns[self.columns], self.inclusion, self.sets.assign(**moved))

    def at(self, columns: Array) -> Array:
        """The inclusion of any of the matrix's columns."""
        return pd.Series(self.inclusion, self.columns).reindex(columns, fill_value=0.0).to_numpy()


def _set_table(columns: dict[str, Any]) -> pd.DataFrame:
    """With the same types whether it is new or was stored, and however few its rows."""
    table = pd.DataFrame({name: np.asarray(each).tolist() for name, each in columns.items()})
    kinds = {"set": int, "column": int, "probability": float, "purity": float}
    return table.astype(kinds if len(table) else kinds | {"feature": object})
