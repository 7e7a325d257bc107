"""A few features held in memory in their stored type, and converted a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array

TILE_VALUES = 2**19
"""Converted at a time: as doubles, they still fit the cache."""
Index = Array | slice
SHORTEST_STRETCH = 256
"""Samples. With fewer, the calls cost more than the cache saves."""


@dataclass(frozen=True)
class Columns:
    """Z = (stored − mean) / scale, features × samples, with zeros where values are missing."""

    stored: Array
    mean: Array
    scale: Array
    missing: float | None
    is_plain: bool = False
    """Whether it holds centred doubles, with nothing missing."""

    def __len__(self) -> int:
        return len(self.stored)

    def take(self, features: Index) -> Columns:
        stored, mean, scale = self.stored[features], self.mean[features], self.scale[features]
        return Columns(stored, mean, scale, self.missing, self.is_plain)

    def of_samples(self, samples: Index) -> Columns:
        return replace(self, stored=self.stored[:, samples])

    def converted(self) -> Columns:
        """The same columns as plain doubles."""
        stored = self.stored
        if self.is_plain:
            return self
        values = stored.astype(np.float64)
        values -= self.mean[:, None]
        if stored.size and stored.dtype.kind == "f" and np.isnan(stored.min()):
            np.copyto(values, 0, where=np.isnan(stored))
        if stored.size and self.missing is not None and not stored.min() > self.missing:
            np.copyto(values, 0, where=stored == self.missing)
        return Columns(values, np.zeros(len(self)), self.scale, None, True)

    def tight(self) -> Columns:
        return self

    def values(self, kind: type = np.float64) -> Array:
        values = self.stored.copy() if self.is_plain else self.converted().stored
        values *= 1 / self.scale[:, None]
        return values.astype(kind, copy=False)

    def stretches(self, height: int) -> Iterator[slice]:
        """Runs of samples, so short that this many features of them fit the cache once
        converted."""
        n = max(self.stored.shape[1], 1)
        return steps(
            n, n if self.is_plain else max(SHORTEST_STRETCH, TILE_VALUES // max(height, 1))
        )

    def times(self, vectors: Array) -> Array:
        """Z @ vectors, for samples × k vectors."""
        total = np.zeros((vectors.shape[1], len(self)))
        for samples in self.stretches(len(self)):
            tile = self.of_samples(samples).converted()
            total += vectors[samples].T @ tile.stored.T
        total *= 1 / self.scale
        return total.T

    def combined(self, coefs: Array) -> Array:
        """coefs @ Z, for k × features coefficients."""
        weights, parts = coefs / self.scale, []
        for samples in self.stretches(weights.shape[1]):
            parts.append(weights @ self.of_samples(samples).converted().stored)
        return np.hstack(parts)
