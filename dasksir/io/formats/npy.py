"""NumPy's .npy, and .npz archives that hold the matrix beside its labels and traits."""

from __future__ import annotations

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, choices
from dasksir.io.formats.format import Format
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Scratch
from dasksir.matrix.arrays import checked
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array, Reader
from dasksir.matrix.source import Matrix

LABEL_BYTES = 1024
"""For each sample or feature. An archive's larger arrays are no labels, and are not read."""
MAPPED_BYTES, FEWEST_MAPPED_LINES = 2**26, 64
"""Mapped pages count as resident memory, so the file is mapped anew for each such stretch."""


class NpyReader(Reader):
    def __init__(self, path: Path, name: str, scratch: Scratch | None = None) -> None:
        self.path, self.scratch = path.resolve(), scratch
        try:
            mapped = np.load(path, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise InputError(
                f"{name} is truncated, or not an array of numbers ({error})"
            ) from error
        self.shape, self.dtype = checked(mapped, name).shape, mapped.dtype.newbyteorder("=")
        self.by_columns = not mapped.flags.c_contiguous

    def read(self, rows: slice, columns: slice) -> Array:
        outer, inner = (columns, rows) if self.by_columns else (rows, columns)
        result = np.empty((outer.stop - outer.start, inner.stop - inner.start), self.dtype)
        n, p = self.shape
        line_bytes = (n if self.by_columns else p) * self.dtype.itemsize
        for part in steps(len(result), max(FEWEST_MAPPED_LINES, MAPPED_BYTES // line_bytes)):
            mapped = np.load(self.path, mmap_mode="r")
            result[part] = (mapped.T if self.by_columns else mapped)[outer, inner][part]
        return result.T if self.by_columns else result

    def files(self) -> list[str]:
        return [str(self.path)]


def open_npy(path: Path, options: ReadOptions) -> Matrix:
    if path.suffix == ".gz":
        raise InputError(f"{path} is compressed; unpack it first, with gunzip")
    return Matrix(NpyReader(path, str(path)), name=str(path))


def open_npz(path: Path, options: ReadOptions) -> Matrix:
    """The array X, or `layer`. `samples` and `features` label it; other vectors are traits."""
    key, scratch = options.layer or "X", Scratch(options.scratch)
    try:
        with zipfile.ZipFile(path) as archive, np.load(path) as arrays:
            if key not in arrays:
                raise InputError(f"{path} has no array {key!r}; --layer can be {choices(arrays)}")
            reader = NpyReader(
                Path(archive.extract(f"{key}.npy", scratch.path)), str(path), scratch
            )
            small = [
                member.filename.removesuffix(".npy")
                for member in archive.infolist()
                if member.filename.endswith(".npy")
                and member.file_size < LABEL_BYTES * max(reader.shape)
            ]
            vectors = {name: arrays[name] for name in small if name != key}
    except InputError:
        raise
    except (zipfile.BadZipFile, EOFError, ValueError) as error:
        raise InputError(f"{path} is truncated, or holds pickled objects ({error})") from error
    (n, p), names = reader.shape, vectors.pop("features", np.empty(0))
    ids = vectors.pop("samples", np.arange(n))
    if ids.shape != (n,) or names.shape not in ((0,), (p,)):
        raise InputError(f"{path}: 'samples' and 'features' do not fit a matrix of {n} × {p}")
    traits = {
        name: values.astype(str) if values.dtype.kind == "S" else values
        for name, values in vectors.items()
        if values.shape == (n,)
    }
    features = pd.DataFrame({"feature": names.astype(str)}) if len(names) else None
    samples = pd.DataFrame({"IID": ids.astype(str)} | traits)
    return Matrix(reader, samples, features, str(path))


NPY = Format(open_npy, suffixes=(".npy",), marks=(b"\x93NUMPY",))
NPZ = Format(open_npz, suffixes=(".npz",), has_layers=True)
