"""One interface over the three ways that values are kept: dense, packed and sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse

from dasksir.matrix.columns import Columns
from dasksir.matrix.layout import places_in
from dasksir.matrix.packed import Calls, PackedColumns
from dasksir.matrix.reader import Array, dense

Stored = Any
"""Samples × features: a NumPy array, `Calls`, or a SciPy sparse array by columns."""

Piece = tuple[Array, Stored]
"""Sorted features, and their values."""

DENSEST = 0.3
"""With a larger share of non-zeros, dense products are faster and take less room."""


class Standardised(Protocol):
    """Z = (stored − mean) / scale, features × samples, with zeros where values are missing."""

    def __len__(self) -> int: ...

    def take(self, features: Array | slice) -> Self: ...

    def of_samples(self, samples: Array | slice) -> Self: ...

    def tight(self) -> Self:
        """Without a view of other samples, which every product would have to skip again."""

    def values(self, kind: type = np.float64) -> Array: ...

    def times(self, vectors: Array) -> Array:
        """Z @ vectors, for samples × k vectors."""

    def combined(self, coefs: Array) -> Array:
        """coefs @ Z, for k × features coefficients."""


@dataclass(frozen=True)
class SparseColumns:
    """`Standardised` features over a sparse features × samples array with nothing missing."""

    stored: Any
    mean: Array
    scale: Array

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, features: Array | slice) -> SparseColumns:
        return SparseColumns(self.stored[features], self.mean[features], self.scale[features])

    def of_samples(self, samples: Array | slice) -> SparseColumns:
        return replace(self, stored=self.stored[:, samples])

    def tight(self) -> SparseColumns:
        return self

    def values(self, kind: type = np.float64) -> Array:
        values = (self.stored.toarray() - self.mean[:, None]) / self.scale[:, None]
        return values.astype(kind, copy=False)

    def times(self, vectors: Array) -> Array:
        vectors = np.ascontiguousarray(vectors, np.float64)
        products = self.stored @ vectors - np.outer(self.mean, np.ones(len(vectors)) @ vectors)
        return products / self.scale[:, None]

    @property
    def density(self) -> float:
        return float(self.stored.nnz / max(np.prod(self.stored.shape), 1))

    def gram(self, weights: Array, first: int = 0) -> Array:
        """The rows of ZWZᵀ from the `first` on."""
        stored, rows = self.stored.astype(np.float64), slice(first, None)
        # Σ w(x − m)(y − k) = Σ wxy − m (Σ wy − k Σ w / 2) − k (Σ wx − m Σ w / 2)
        halves = stored @ weights - weights.sum() * self.mean / 2
        products = dense(stored[rows].multiply(weights) @ stored.T)
        products -= np.outer(self.mean[rows], halves) + np.outer(halves[rows], self.mean)
        return products / np.outer(self.scale[rows], self.scale)

    def combined(self, coefs: Array) -> Array:
        used = np.flatnonzero(coefs.any(axis=0))
        weights = coefs[:, used] / self.scale[used]
        totals = weights @ self.stored[used]
        totals -= (weights @ self.mean[used])[:, None]
        return totals


def standardised(stored: Stored, mean: Array, scale: Array, missing: float | None) -> Standardised:
    if isinstance(stored, Calls):
        return PackedColumns(stored, mean, scale)
    if not sparse.issparse(stored):
        return Columns(stored.T, mean, scale, missing)
    if (gaps := sparse_gaps(stored, missing)).any():
        data = np.where(gaps, mean.repeat(np.diff(stored.indptr)), stored.data)
        stored = with_data(stored, data)
    return SparseColumns(stored.T, mean, scale)


def sparse_gaps(stored: Stored, missing: float | None) -> Array:
    """Which of the stored entries are missing."""
    gaps = np.isnan(stored.data)
    return gaps if missing is None else gaps | (stored.data == missing)


def with_data(stored: Stored, data: Array) -> Stored:
    """A CSC or CSR array with other values in the same places."""
    return type(stored)((data, stored.indices, stored.indptr), stored.shape)


def compacted(values: Any, missing: float | None) -> Stored:
    """In the form that takes least room."""
    if isinstance(values, Calls):
        return values
    if sparse.issparse(values) and missing != 0 and values.nnz <= DENSEST * np.prod(values.shape):
        values = sparse.csc_array(values)
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
        return values
    values = dense(values)
    calls = Calls.of(values, missing)
    return values if calls is None else calls


def joined(parts: Sequence[Stored]) -> Stored:
    """The features of several parts with the same samples."""
    if len(parts) == 1:
        return parts[0]
    if all(isinstance(part, Calls) for part in parts):
        tight = [part.tight() for part in parts]
        return replace(tight[0], codes=np.concatenate([part.codes for part in tight]))
    if all(map(sparse.issparse, parts)):
        return sparse.hstack(parts, format="csc")
    return np.concatenate([dense(part).T for part in parts]).T


def picked(pieces: Sequence[Piece], wanted: Array) -> Stored:
    """Some features in their order, from pieces that have them among them."""
    found, parts, left = [], [], np.unique(wanted)
    for features, values in pieces:
        if len(own := np.flatnonzero(np.isin(features, left))):
            found.append(features[own])
            parts.append(_some(values, own))
            left = np.setdiff1d(left, found[-1], assume_unique=True)
    return _some(joined(parts), places_in(np.concatenate(found), wanted))


def _some(values: Stored, places: Array) -> Stored:
    """Without a copy if they are all of them."""
    return values if np.array_equal(places, np.arange(values.shape[1])) else values[:, places]


def on_top(parts: Sequence[Stored]) -> Stored:
    """The samples of several parts with the same features."""
    if len(parts) == 1:
        return parts[0]
    if all(map(sparse.issparse, parts)):
        return sparse.vstack(parts, format="csc")
    return np.concatenate([dense(part) for part in parts])
