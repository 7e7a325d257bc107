"""`open_matrix`: which reader a path needs."""

from __future__ import annotations

import glob
import re
from codecs import BOM_UTF8
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.adapters import Recoded, Transposed, side_by_side
from dasksir.io.annotated import open_h5ad
from dasksir.io.npy import open_npy, open_npz
from dasksir.io.options import ReadOptions
from dasksir.io.plink import beside_bed, beside_pgen, open_bed, open_pgen
from dasksir.io.text import first_bytes
from dasksir.io.text_matrix import open_text
from dasksir.io.vcf import open_vcf
from dasksir.matrix.source import Matrix

Source = str | PathLike[str]
BY_SUFFIX = {
    ".bed": open_bed,
    ".pgen": open_pgen,
    ".npz": open_npz,
    ".h5ad": open_h5ad,
    ".npy": open_npy,
}
BY_CONTENT = {
    b"##fileformat=VCF": open_vcf,
    b"BCF\2": open_vcf,
    b"\x89HDF": open_h5ad,
    b"\x93NUMPY": open_npy,
}
COMPANIONS = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
BYPRODUCTS = (*COMPANIONS, ".log", ".nosex", ".tbi", ".csi")


def open_matrix(
    source: Source | Sequence[Source],
    *,
    layer: str | None = None,
    samples_in: str | None = None,
    missing: float | None = None,
    decimal: str | None = None,
) -> Matrix:
    """A samples × features matrix that is read only as it is used.

    `source` is Zarr (also s3://), PLINK bed or pgen, VCF, BCF, VCF Zarr, AnnData, .npy, .npz or
    delimited text. Several paths, or a pattern such as "chr*.bed", are joined side by side.
    Text and VCF are parsed once, into a temporary file.

    `layer` picks an AnnData layer or "raw", an array of a group or archive, or "DS" in a VCF.
    `samples_in` is "rows" or "columns". `missing` is a value that marks a missing one. `decimal`
    is the decimal mark of a text file.

    The result has `shape`, `dtype`, `sample_ids`, `feature_ids`, the tables `samples` and
    `features`, `notes` on how it was read, and `to_dask()`; `np.asarray` loads it.
    """
    sources = [source] if isinstance(source, str | PathLike) else list(source)
    return open_sources(sources, ReadOptions(layer, samples_in, missing, decimal))


def open_sources(sources: Sequence[Source], options: ReadOptions) -> Matrix:
    parts = [_open_one(name, options) for name in _names(sources)]
    matrix = parts[0] if len(parts) == 1 else side_by_side(parts)
    if options.missing is not None:
        matrix._reader = Recoded(matrix._reader, options.missing)
    return matrix


def source_files(sources: Sequence[Source]) -> list[str]:
    """The files and stores that make up the sources, found without parsing any of them."""
    files = []
    for name in _names(sources):
        files.append(name)
        if _is_zarr(name):
            from dasksir.io.zarr_source import open_node

            open_node(name)  # any other folder is refused before a caller goes through it
            continue
        first_bytes(Path(name))  # refuses what is not a readable file
        if beside := {".bed": beside_bed, ".pgen": beside_pgen}.get(_suffix(name)):
            files += map(str, beside(Path(name)))
    return files


def _names(sources: Sequence[Source]) -> list[str]:
    names = [name for source in sources for name in _expand(fspath(source))]
    if not names or len(set(names)) < len(names):
        raise InputError(f"name each source once; these were given: {names}")
    return names


def _is_zarr(name: str) -> bool:
    return "://" in name or Path(name).is_dir() or name.endswith(".zarr.zip")


def _suffix(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix


def _expand(name: str) -> list[str]:
    if "://" in name:
        return [name]
    path = Path(name).expanduser()
    if path.suffix in COMPANIONS:
        path = path.with_suffix(COMPANIONS[path.suffix])
    for candidate in (str(path), f"{path}.bed", f"{path}.pgen"):
        if Path(candidate).exists():
            return [candidate]
    found = [each for each in glob.glob(str(path)) if Path(each).suffix not in BYPRODUCTS]
    if not found:
        raise InputError(f"{path} does not exist")
    return sorted(found, key=lambda each: re.sub(r"\d+", lambda run: run[0].zfill(12), each))


def _refuse_lookalikes(name: str, start: bytes) -> None:
    """Text that would pass for a table, but is none."""
    if start.startswith(b"%%MatrixMarket"):
        raise InputError(f"{name} is a Matrix Market file; convert it to .h5ad, with its IDs")
    if start.startswith(BOM_UTF8 + b"##fileformat=VCF"):
        raise InputError(f"{name} starts with a byte-order mark, which VCF forbids; remove it")
    if re.search(r"\.[vb]cf(\.b?gz)?$", name.lower()):
        raise InputError(f"{name} does not start with ##fileformat=VCF, as a VCF file must")


def _open_one(name: str, options: ReadOptions) -> Matrix:
    if _is_zarr(name):
        from dasksir.io.zarr_source import open_zarr  # zarr is slow to import

        matrix = open_zarr(name, options)
    else:
        start = first_bytes(Path(name), 32)
        opener = next((f for mark, f in BY_CONTENT.items() if start.startswith(mark)), open_text)
        opener = BY_SUFFIX.get(_suffix(name), opener)
        if opener is open_text:
            _refuse_lookalikes(name, start)
        if options.layer and opener in (open_text, open_bed, open_pgen, open_npy):
            raise InputError(f"{name} has no layers to choose from with layer (--layer)")
        matrix = opener(Path(name), options)
        if opener is open_text:
            return matrix
    if options.samples_in != "columns":
        return matrix
    if matrix.samples is not None or matrix.features is not None:
        raise InputError(f"the format of {name} fixes where its samples are; drop --samples-in")
    return replace(matrix, _reader=Transposed(matrix._reader))
