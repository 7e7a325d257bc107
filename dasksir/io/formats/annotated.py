"""AnnData, as .h5ad or Zarr, read by its on-disk specification without loading X."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, choices
from dasksir.io.adapters import Transposed
from dasksir.io.compressed import by_columns, read_compressed
from dasksir.io.feature_names import is_alias_name, with_aliases
from dasksir.io.formats.format import Format
from dasksir.io.formats.hdf5 import HDF5_MARK, hdf5_file
from dasksir.io.options import ReadOptions
from dasksir.io.text.cells import decoded
from dasksir.matrix.arrays import checked
from dasksir.matrix.reader import Array, Reader
from dasksir.matrix.source import Matrix
from dasksir.matrix.zarr_reader import local_folder

Opener = Callable[[], AbstractContextManager[Any]]
WIDEST_CSR = 32768
"""Each stripe of a CSR matrix reads whole rows, so a wider matrix is copied by columns first."""
BAND_VALUES = 2**23
"""Values in whole rows of a CSR matrix, zeros included: a part of a row is no quicker to read."""


class _Element(Reader):
    """Dense, or compressed along its rows; a CSC matrix is read as its transpose."""

    def __init__(self, opener: Opener, key: str, name: str, files: list[str]) -> None:
        self.opener, self.key, self.name, self._files = opener, key, name, files
        with opener() as root:
            element = root[key]
            self.encoding = element.attrs.get("encoding-type", "array")
            if hasattr(element, "shape"):
                self.shape, self.dtype = checked(element, name).shape, element.dtype
                self.chunks = element.chunks or (1, 1)
            elif self.encoding in ("csr_matrix", "csc_matrix"):
                (n, p), self.dtype = map(int, element.attrs["shape"]), element["data"].dtype
                is_csr = self.encoding == "csr_matrix"
                self.shape = (n, p) if is_csr else (p, n)
                self.chunks = (min(n, -(-BAND_VALUES // p)), p) if is_csr else (1, n)
            else:
                raise InputError(f"{name}: {key} is not a matrix; if it is old, save it anew")

    def read(self, rows: slice, columns: slice) -> Any:
        with self.opener() as root:
            if hasattr(element := root[self.key], "shape"):
                return element[rows, columns]
            return read_compressed(element, self.shape[1], rows, columns, self.name)

    def files(self) -> list[str]:
        return self._files


def open_h5ad(path: Path, options: ReadOptions) -> Matrix:
    return _open(partial(hdf5_file, path.resolve()), str(path), options, [str(path.resolve())])


def open_anndata_zarr(group: Any, name: str, options: ReadOptions) -> Matrix:
    notes = _absences(group, options.layer or "X")
    matrix = _open(partial(nullcontext, group), name, options, local_folder(group.store))
    matrix.notes += notes
    return matrix


def _absences(root: Any, layer: str) -> list[str]:
    """Refuses a Zarr store that lacks files it must have, and notes those that it may lack."""
    key, notes = _layers(root).get(layer), []
    obs, var = root["obs"], root["raw/var" if key == "raw/X" else "var"]
    for frame in (obs, var):
        if "_index" in frame.attrs and hasattr(index := frame[frame.attrs["_index"]], "shape"):
            index.require_whole(but_for=1)
    for column in (obs[name] for name in obs.attrs.get("column-order", ())):
        if column.attrs.get("encoding-type") == "categorical":
            if hasattr(levels := column["categories"], "shape"):
                levels.require_whole(but_for=1)
            column = column["codes"]
        if hasattr(column, "shape") and column.chunks < column.shape:
            notes += column.absence_notes()
    if key is None:
        return notes
    if hasattr(element := root[key], "shape"):
        return notes + element.absence_notes()
    if "indptr" in element or "shape" in element.attrs:
        _require_entries(element)
    return notes


def _require_entries(element: Any) -> None:
    """Zarr leaves out chunks of zeros, which a sound sparse matrix has only in a few ways."""
    indptr, indices = element["indptr"], element["indices"]
    size = element["data"].require_whole(but_for=1).shape[0]
    starts = indptr[...].astype(np.int64)
    lengths, longest = np.diff(starts), max(element.attrs["shape"])
    if starts[-1] != size or not 0 <= lengths.min(initial=0) <= lengths.max(initial=0) <= longest:
        indptr.require_whole()
    for key, (part,) in indices.absent.items():
        if np.diff(starts.clip(part.start, part.stop)).max() > 1:  # index 0 twice in a line
            raise indices.absence_error(key)


def _layers(root: Any) -> dict[str, str]:
    """The key of each matrix, by the name that chooses it."""
    keys = {name: key for name, key in (("X", "X"), ("raw", "raw/X")) if key in root}
    if "layers" in root:
        keys |= {name: f"layers/{name}" for name in root["layers"]}
    return keys


def _open(opener: Opener, name: str, options: ReadOptions, files: list[str]) -> Matrix:
    with opener() as root:
        if not all(key in root and "_index" in root[key].attrs for key in ("obs", "var")):
            raise InputError(f"{name} is not AnnData 0.7 or later; if it is older, save it anew")
        keys = _layers(root)
        layer = options.layer or "X"
        if layer not in keys:
            raise InputError(f"{name} has no layer {layer!r}; --layer can be {choices(keys)}")
        obs, var = root["obs"], root["raw/var" if keys[layer] == "raw/X" else "var"]
        samples = pd.DataFrame(
            {"IID": _index(obs)} | dict(_columns(obs, lambda name: name != "IID"))
        )
        annotations = pd.DataFrame(dict(_columns(var, is_alias_name)))
        features = with_aliases(pd.DataFrame({"feature": _index(var)}), annotations)
    element = _Element(opener, keys[layer], name, files)
    reader: Reader = element
    if element.encoding == "csc_matrix":
        reader = Transposed(element)
    elif element.encoding == "csr_matrix" and element.shape[1] > WIDEST_CSR:
        reader = by_columns(element, options.scratch)
    return Matrix(reader, samples, features, name)


def _index(frame: Any) -> Array:
    return np.array([str(label) for label in _values(frame[frame.attrs["_index"]])], dtype=object)


def _columns(frame: Any, is_wanted: Callable[[str], bool]) -> Iterator[tuple[str, Any]]:
    for name in frame.attrs.get("column-order", ()):
        if is_wanted(str(name)) and name in frame:
            values = _values(frame[name])
            if f"__categories/{name}" in frame:
                values = pd.Categorical.from_codes(values, _values(frame[f"__categories/{name}"]))
            yield str(name), values


def _values(element: Any) -> Any:
    if hasattr(element, "shape"):
        values = np.asarray(element[...])
        return values if values.dtype.kind in "biuf" else decoded(values)
    if "codes" in element:
        levels, is_ordered = _values(element["categories"]), bool(element.attrs.get("ordered"))
        return pd.Categorical.from_codes(element["codes"][...], levels, is_ordered)
    return pd.Series(_values(element["values"])).mask(element["mask"][...]).to_numpy()


FORMAT = Format(open_h5ad, suffixes=(".h5ad",), marks=(HDF5_MARK,), has_layers=True)
