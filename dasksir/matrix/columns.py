"""A few features held in memory in their stored type, and converted a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.layout import TILE, steps
from dasksir.matrix.reader import DOUBLE_BYTES, Array

TILE_VALUES = 2**19
"""Converted at a time: as doubles, they still fit the cache."""
Index = Array | slice
ALL = slice(None)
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
    """Whether nothing is missing and no mean is `FAR`, so that products can be centred last."""

    def __len__(self) -> int:
        return len(self.stored)

    def joined(self, other: Columns) -> Columns:
        """These features and then the other's."""
        stored, mean, scale = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("stored", "mean", "scale")
        )
        return Columns(stored, mean, scale, self.missing, self.is_plain and other.is_plain)

    def take(self, features: Index) -> Columns:
        stored, mean, scale = self.stored[features], self.mean[features], self.scale[features]
        return Columns(stored, mean, scale, self.missing, self.is_plain)

    def of_samples(self, samples: Index) -> Columns:
        return replace(self, stored=self.stored[:, samples])

    def converted(self, max_bytes: float = np.inf) -> Columns:
        """The same columns as plain doubles, if that fits."""
        stored = self.stored
        if DOUBLE_BYTES * stored.size > max_bytes:
            return self
        if self.is_plain:
            return replace(self, stored=stored.astype(np.float64, copy=False))
        values = stored.astype(np.float64)
        values -= self.mean[:, None]
        if stored.size and stored.dtype.kind == "f" and np.isnan(stored.min()):
            np.copyto(values, 0, where=np.isnan(stored))
        if stored.size and self.missing is not None and not stored.min() > self.missing:
            np.copyto(values, 0, where=stored == self.missing)
        return Columns(values, np.zeros(len(self)), self.scale, None, True)

    def values(self) -> Array:
        plain = self.converted()
        values = plain.stored - plain.mean[:, None] if self.is_plain else plain.stored
        values *= 1 / self.scale[:, None]
        return values

    def stretches(self, height: int) -> Iterator[slice]:
        """Of samples, so that this many features of them fit the cache once converted."""
        n = max(self.stored.shape[1], 1)
        is_ready = self.is_plain and self.stored.dtype == np.float64
        return steps(n, n if is_ready else max(SHORTEST_STRETCH, TILE_VALUES // max(height, 1)))

    def times(self, vectors: Array) -> Array:
        """Z @ vectors, for samples × k vectors."""
        total = np.zeros((vectors.shape[1], len(self)))
        for samples in self.stretches(len(self)):
            tile = self.of_samples(samples).converted()
            total += vectors[samples].T @ tile.stored.T
        total -= np.outer(vectors.sum(axis=0), tile.mean)
        total *= 1 / self.scale
        return total.T

    def combined(self, coefs: Array, features: Index = ALL) -> Array:
        """coefs @ Z[features], for k × features coefficients."""
        weights, parts = coefs / self.scale[features], []
        for samples in self.stretches(weights.shape[1]):
            tile = self.of_samples(samples).take(features).converted()
            parts.append(weights @ tile.stored - (weights @ tile.mean)[:, None])
        return np.hstack(parts)

    def cross(self, other: Columns) -> Array:
        """Z times the other's Z transposed, for parts of one set with all its samples."""
        n, total = self.stored.shape[1], np.zeros((len(self), len(other)))
        is_small = self.is_plain and self.stored.dtype == np.int8
        for samples in steps(n, TILE):
            left = self.of_samples(samples)._factor(is_small)
            right = left if other is self else other.of_samples(samples)._factor(is_small)
            total += left @ right.T
        if self.is_plain:
            total -= np.outer(n * self.mean, other.mean)
        total /= self.scale[:, None]
        return np.divide(total, other.scale, out=total)

    def _factor(self, is_small: bool) -> Array:
        # Sums of at most TILE products of small integers are exact in float32.
        return self.stored.astype(np.float32) if is_small else self.converted().stored
