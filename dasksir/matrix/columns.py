"""A few features held in memory in their stored type, and standardised a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dasksir.matrix.layout import steps
from dasksir.matrix.source import Array

TILE_VALUES = 2**20
Index = Array | slice
ALL = slice(None)


@dataclass(frozen=True)
class Columns:
    """Z = (stored − mean) / scale, features × samples, with zeros where values are missing."""

    stored: Array
    mean: Array
    scale: Array
    missing: float | None

    def __len__(self) -> int:
        return len(self.stored)

    @staticmethod
    def join(parts: Sequence[Columns]) -> Columns:
        fields = zip(*((part.stored, part.mean, part.scale) for part in parts), strict=True)
        stored, mean, scale = (np.concatenate(field) for field in fields)
        return Columns(stored, mean, scale, parts[0].missing)

    def take(self, features: Index) -> Columns:
        return Columns(
            self.stored[features], self.mean[features], self.scale[features], self.missing
        )

    def of_samples(self, samples: Array) -> Columns:
        return Columns(self.stored.take(samples, axis=1), self.mean, self.scale, self.missing)

    def values(self, samples: slice = ALL) -> Array:
        stored = self.stored[:, samples]
        values = np.subtract(stored, self.mean[:, None], dtype=np.float64)
        values *= 1 / self.scale[:, None]
        if stored.size and stored.dtype.kind == "f" and np.isnan(stored.min()):
            np.copyto(values, 0, where=np.isnan(stored))
        if stored.size and self.missing is not None and not stored.min() > self.missing:
            np.copyto(values, 0, where=stored == self.missing)
        return values

    def tiles(self, features: int | None = None) -> Iterator[tuple[slice, Array]]:
        """Z in stretches of samples, short enough for that many features to fit the cache."""
        step = max(256, TILE_VALUES // max(features or len(self), 1))
        return ((part, self.values(part)) for part in steps(self.stored.shape[1], step))

    def times(self, vectors: Array) -> Array:
        """Z @ vectors, for samples × k vectors."""
        total = np.zeros((len(self), vectors.shape[1]))
        for samples, tile in self.tiles():
            total += tile @ vectors[samples]
        return total

    def combined(self, coefs: Array) -> Array:
        """coefs @ Z, for k × features coefficients."""
        return np.hstack([coefs @ tile for _, tile in self.tiles()])

    def cross(self, other: Columns) -> Array:
        """Z @ other's Z transposed."""
        total = np.zeros((len(self), len(other)))
        for samples, tile in self.tiles(max(len(self), len(other))):
            total += tile @ (tile if other is self else other.values(samples)).T
        return total
