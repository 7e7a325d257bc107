"""A lazily read samples × features matrix with its labels."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from dasksir.matrix.layout import block_shape
from dasksir.matrix.reader import DOUBLE_BYTES, Array, Reader, dense, with_nan


@dataclass(frozen=True)
class Declared:
    """What a format says beyond its cells. None leaves it to be judged from the labels."""

    codes: str | None = None
    """Whose conventions the samples' columns follow; see `SampleTable.codes`."""
    has_reference: bool | None = None
    """Whether each variant's other allele is the reference."""
    ploidy: int = 2
    """The most copies that a call has."""


@dataclass(eq=False, repr=False)
class Matrix:
    """What `open_matrix` returns. Values are read only when they are used.

    `samples` has the column `IID`, and `FID` and traits where the source gives them. `features`
    has `feature`, and for variants `effect_allele`, `other_allele`, `chromosome` and `position`;
    any further names are in `alias`, `alias_2` and so on. Either is None if the source has no
    labels on that axis.
    """

    reader: Reader
    samples: pd.DataFrame | None = None
    features: pd.DataFrame | None = None
    name: str = "X"
    notes: list[str] = field(default_factory=list)
    """How anything open to doubt in the source was read."""
    declared: Declared = Declared()
    id_feature: str | None = None
    """The column of values that turned out to hold the samples' IDs."""

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.reader.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.reader.dtype

    @property
    def sample_ids(self) -> Array | None:
        return None if self.samples is None else self.samples["IID"].to_numpy(dtype=object)

    @property
    def feature_ids(self) -> Array | None:
        return None if self.features is None else self.features["feature"].to_numpy(dtype=object)

    def to_dask(self) -> Any:
        """The values as a lazy float64 Dask array, with NaN where they are missing."""
        import dask.array as da

        return da.from_array(
            _Floats(self.reader),
            chunks=block_shape(self.reader, bytes_each=DOUBLE_BYTES),
            name=f"read-{uuid4().hex}",
            fancy=False,
            meta=np.empty((0, 0)),
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(_Floats(self.reader)[:, :], dtype=dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        samples, features = self.shape
        return f"<Matrix {self.name}: {samples} samples × {features} features, {self.dtype}>"


class _Floats:
    """A reader as the array-like object that `dask.array.from_array` slices."""

    ndim = 2
    dtype = np.dtype(np.float64)

    def __init__(self, reader: Reader) -> None:
        self.reader, self.shape = reader, reader.shape

    def __getitem__(self, key: tuple[slice | int, slice | int]) -> Array:
        wanted = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        shape = sum((np.shape(indices) for indices in wanted), ())
        if 0 in shape:
            return np.empty(shape)
        rows, columns = (slice(int(np.min(i)), int(np.max(i)) + 1) for i in wanted)
        values = with_nan(dense(self.reader.read(rows, columns)), self.reader.missing)
        return values[np.ix_(*(np.ravel(i - np.min(i)) for i in wanted))].reshape(shape)
