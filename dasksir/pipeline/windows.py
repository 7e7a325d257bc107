"""The variants near a molecular trait, for --cis-window."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dasksir.errors import InputError, check_count, examples
from dasksir.io.feature_names import has_places, plain_chromosome
from dasksir.io.tables.sample_table import Locus
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix

MOST_SWEEPS = 16
"""Of the sampler. A window has few effects to find; half as many lose a sixth of the sets."""


class Windows:
    """Among some `columns` of a matrix."""

    def __init__(self, matrix: Matrix, columns: Array, width: int) -> None:
        check_count("--cis-window", width, 0)
        if matrix.features is None or not has_places(matrix.features):
            raise InputError(f"--cis-window needs variants with positions; {matrix.name} has none")
        self.width, self._name, features = width, matrix.name, matrix.features.iloc[columns]
        codes, given = pd.factorize(features["chromosome"])
        names = np.array([plain_chromosome(str(name)) for name in given])
        self._chromosomes = {}
        for name in np.unique(names).tolist():
            own = np.flatnonzero((names == name)[codes] & (features["position"] > 0))
            positions = features["position"].to_numpy()[own]
            order = np.argsort(positions, kind="stable")
            self._chromosomes[name] = positions[order], own[order]

    def around(self, locus: Locus) -> Array:
        """Sorted places among the columns."""
        name = plain_chromosome(locus.chromosome)
        if name not in self._chromosomes:
            name = {"X": "23", "23": "X"}.get(name, name)
        if name not in self._chromosomes:
            raise InputError(
                f"it lies on chromosome {locus.chromosome!r}, and {self._name} has only "
                f"{examples(self._chromosomes)}"
            )
        positions, places = self._chromosomes[name]
        ends = locus.first - self.width, locus.last + self.width + 1
        if not len(near := places[slice(*np.searchsorted(positions, ends))]):
            raise InputError(f"no variant lies within {self.width:,} base pairs of it")
        return np.sort(near)
