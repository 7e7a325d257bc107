"""A few features held in memory in their stored type, and standardised a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.layout import steps
from dasksir.matrix.source import Array

TILE_VALUES = 2**19
Index = Array | slice
ALL = slice(None)


@dataclass(frozen=True)
class Columns:
    """Z = (stored − mean) / scale, features × samples, with zeros where values are missing."""

    stored: Array
    mean: Array
    scale: Array
    missing: float | None
    ready: bool = False
    """Whether `stored` is Z itself."""

    def __len__(self) -> int:
        return len(self.stored)

    def merged(self, other: Columns, places: Array) -> Columns:
        """These features and then the other's, each moved to its place."""
        fields = {}
        for name in ("stored", "mean", "scale"):
            mine, theirs = getattr(self, name), getattr(other, name)
            fields[name] = np.empty((len(places), *mine.shape[1:]), mine.dtype)
            fields[name][places[: len(self)]], fields[name][places[len(self) :]] = mine, theirs
        return Columns(**fields, missing=self.missing, ready=False)

    def take(self, features: Index) -> Columns:
        stored, mean, scale = self.stored[features], self.mean[features], self.scale[features]
        return Columns(stored, mean, scale, self.missing, self.ready)

    def of_samples(self, samples: slice) -> Columns:
        return replace(self, stored=self.stored[:, samples])

    def converted(self, max_bytes: float) -> Columns:
        """The same columns, standardised once and for all if that fits."""
        if 8 * self.stored.size > max_bytes:
            return self
        return replace(self, stored=self.values(), ready=True)

    def values(self) -> Array:
        stored = self.stored
        if self.ready:
            return stored
        values = stored.astype(np.float64)
        values -= self.mean[:, None]
        values *= 1 / self.scale[:, None]
        if stored.size and stored.dtype.kind == "f" and np.isnan(stored.min()):
            np.copyto(values, 0, where=np.isnan(stored))
        if stored.size and self.missing is not None and not stored.min() > self.missing:
            np.copyto(values, 0, where=stored == self.missing)
        return values

    def tiles(self, features: Index = ALL, step: int = 0) -> Iterator[tuple[slice, Array]]:
        """Z in stretches of samples that fit the cache."""
        n = self.stored.shape[1]
        step = step or max(256, n * self.ready, TILE_VALUES // max(len(self.mean[features]), 1))
        for samples in steps(max(n, 1), step):
            yield samples, self.of_samples(samples).take(features).values()

    def times(self, vectors: Array) -> Array:
        """Z @ vectors, for samples × k vectors."""
        total = np.zeros((len(self), vectors.shape[1]))
        for samples, tile in self.tiles():
            total += tile @ vectors[samples]
        return total

    def combined(self, coefs: Array, features: Index = ALL) -> Array:
        """coefs @ Z[features], for k × features coefficients."""
        return np.hstack([coefs @ tile for _, tile in self.tiles(features)])

    def cross(self, features: Array, others: Array | None = None) -> Array:
        """Z[features] @ Z[others] transposed; by default the others are the same features."""
        total = np.zeros((len(features), len(features if others is None else others)))
        step = max(256, 4 * TILE_VALUES // max(*total.shape, 1))
        for samples, tile in self.tiles(features, step):
            other = tile if others is None else self.of_samples(samples).take(others).values()
            total += tile @ other.T
        return total
