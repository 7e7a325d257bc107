"""The variants near a molecular trait, for --cis-window."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dasksir.errors import InputError, check_count, examples
from dasksir.io.chromosomes import common_spelling, respelled
from dasksir.io.feature_names import has_places
from dasksir.io.tables.sample_table import Locus
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix


class Windows:
    """Among some `columns` of a matrix. `of_traits` are the chromosomes of all traits."""

    def __init__(self, matrix: Matrix, columns: Array, width: int, of_traits: list[str]) -> None:
        check_count("--cis-window", width, 0)
        if matrix.features is None or not has_places(matrix.features):
            raise InputError(f"--cis-window needs variants with positions; {matrix.name} has none")
        self.width, self._name, features = width, matrix.name, matrix.features.iloc[columns]
        self._spelling = common_spelling(features, pd.DataFrame({"chromosome": of_traits}))
        codes, names = pd.factorize(respelled(features["chromosome"], self._spelling), sort=True)
        self._chromosomes = {}
        for code, name in enumerate(names):
            own = np.flatnonzero((codes == code) & (features["position"] > 0))
            positions = features["position"].to_numpy()[own]
            order = np.argsort(positions, kind="stable")
            self._chromosomes[name] = positions[order], own[order]

    def around(self, locus: Locus) -> Array:
        """Sorted places among the columns."""
        if (name := self._spelling(locus.chromosome)) not in self._chromosomes:
            raise InputError(
                f"it lies on chromosome {locus.chromosome!r}, and {self._name} has only "
                f"{examples(self._chromosomes)}"
            )
        positions, places = self._chromosomes[name]
        ends = locus.first - self.width, locus.last + self.width + 1
        if not len(near := places[slice(*np.searchsorted(positions, ends))]):
            raise InputError(f"no variant lies within {self.width:,} base pairs of it")
        return np.sort(near)
