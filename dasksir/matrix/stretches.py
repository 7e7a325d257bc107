"""All the features of a view, held on the workers in the form that kernels read."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
from scipy import sparse

from dasksir.matrix.engine import array_bytes
from dasksir.matrix.lanes import CODES, padded_length
from dasksir.matrix.layout import split
from dasksir.matrix.one_vector import Entries, Rows
from dasksir.matrix.packed import Calls, centred_levels, filled_up
from dasksir.matrix.reader import DOUBLE_BYTES, Array
from dasksir.matrix.requests import Held
from dasksir.matrix.storage import Standardised, Stored, standardised

STRETCH_BYTES = 12 * 2**20
"""Two make a shard. How a view is cut changes no answer."""
SEGMENT_VALUES, MOST_SEGMENTS = 6e7, 256
"""A segment has at least this many values, so that its sweep takes longer than a task's start."""
SEGMENT_FEATURES = 512
"""And this many features, so that it takes longer than copying the residuals, even if sparse."""


def window_width(n: int) -> int:
    """So many neighbouring features always share a stretch, however their values are stored."""
    return _width(n * DOUBLE_BYTES)


def _width(feature_bytes: float) -> int:
    """A power of two, so that a narrower one divides it."""
    return 2 ** max(0, math.floor(math.log2(STRETCH_BYTES / feature_bytes)))


@dataclass(frozen=True)
class Stretch:
    """`values` is features × samples: packed calls, floats with NaN where missing, or sparse rows.

    The first two are filled up to the `padded_length` of the n samples.
    """

    features: Array
    values: Any
    n: int
    missing: float | None = None
    """A code in sparse rows."""
    memo: dict[Any, Array] = field(default_factory=dict, compare=False)
    """For what is dear to work out from the values, and small."""

    @classmethod
    def of(cls, stored: Stored, features: Array, missing: float | None) -> Stretch:
        n = stored.shape[0]
        if isinstance(stored, Calls):
            return cls(features, filled_up(stored.tight().codes), n)
        if sparse.issparse(stored):
            return cls(features, stored.T, n, missing)
        kind = np.promote_types(stored.dtype, np.float32)
        values = np.zeros((len(features), padded_length(n)), min(kind, np.dtype(np.float64)))
        values[:, :n] = stored.T
        if missing is not None:
            values[:, :n][missing == stored.T] = np.nan
        return cls(features, values, n)

    @property
    def nbytes(self) -> int:
        return array_bytes(self.values)

    def centring(self, mean: Array) -> Array:
        """The levels with which `lanes.values_at` gives the features less their `mean`."""
        is_packed = self.values.dtype == np.uint8
        return centred_levels(mean) if is_packed else mean.repeat(CODES).reshape(-1, CODES)

    def for_kernels(self, mean: Array) -> Rows | Entries:
        if not sparse.issparse(self.values):
            return Rows(self.values, self.centring(mean))
        rows = standardised(self.values.T, mean, mean, self.missing).stored  # type: ignore[attr-defined]
        return Entries(rows.indptr, rows.indices, rows.data)

    def columns(self, mean: Array, scale: Array) -> Standardised:
        if sparse.issparse(self.values):
            stored = self.values.T
        elif self.values.dtype == np.uint8:
            stored = Calls(self.values, slice(0, self.n), np.float32(np.nan))
        else:
            stored = self.values[:, : self.n].T
        return standardised(stored, mean, scale, self.missing)


def in_stretches(shape: tuple[int, int], bytes_each: float, missing: float | None) -> Held:
    """The segments depend on the shape alone, and hold whole windows."""
    n, p = shape
    # A trait that only half of the samples have gets windows of twice the width.
    least = 2 * window_width(n)
    most = min(n * p / SEGMENT_VALUES, p / SEGMENT_FEATURES, MOST_SEGMENTS)
    count = 2 ** int(math.log2(max(most, 1)))
    starts = np.array([each[0] for each in split(range(0, p, least), count)])
    width, ends = max(_width(n * bytes_each), least), [*starts[1:], p]
    bounds = np.hstack([*map(np.arange, starts, ends, repeat(width)), p])
    return Held(np.arange(p), bounds, Stretch.of, missing, starts)
