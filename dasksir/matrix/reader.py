"""The interface behind which every format stands."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

SINGLE_BYTES = np.dtype(np.float32).itemsize
DOUBLE_BYTES = 8
MISSING_CALL = -127
"""How int8 genotypes mark a missing call."""


class Reader(ABC):
    """Reads rectangles of a matrix. Readers travel to workers, so they hold no labels."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    chunks: tuple[int, int] = (1, 1)
    """The smallest rectangle that can be read without waste."""
    missing: float | None = None
    """A stored value that means "missing", besides NaN."""
    resident = False
    """Whether the values are in this process's memory already."""

    direct = False
    """Whether `read_features` reads only what it is asked for, and decodes nothing. The system's
    own cache of the file is then as good as ours."""

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Any:
        """The rectangle, as a NumPy or SciPy sparse array of type `dtype`."""

    def read_compact(self, rows: slice, columns: slice) -> Any:
        """Like `read`, but packed `Calls` where the file holds them so."""
        return self.read(rows, columns)

    def read_features(self, rows: slice, features: Array) -> Any:
        """Like `read_compact`, for some sorted columns."""
        first = int(features[0])
        return self.read_compact(rows, slice(first, int(features[-1]) + 1))[:, features - first]

    @property
    def bytes_each(self) -> float:
        """The most bytes that a value from `read_compact` takes."""
        return self.dtype.itemsize

    def files(self) -> list[str]:
        """Paths that every worker must see."""
        return []


def dense(values: Any) -> Array:
    return values.toarray() if hasattr(values, "toarray") else np.asarray(values)


def with_nan(values: Array, missing: float | None) -> Array:
    """A float64 copy in which every missing value is NaN."""
    floats = values.astype(np.float64)
    if missing is not None:
        floats[values == missing] = np.nan
    return floats
