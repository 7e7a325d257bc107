"""`open_matrix`: which reader a path needs."""

from __future__ import annotations

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.adapters import Recoded, Transposed, side_by_side
from dasksir.io.formats.orientation import fixed_side_error
from dasksir.io.formats.registry import format_of, is_byproduct, main_file
from dasksir.io.options import ReadOptions
from dasksir.matrix.source import Matrix

Source = str | PathLike[str]
LONGEST_NUMBER = 12
"""Digits in a file's name; a position on a chromosome has fewer."""


def open_matrix(
    source: Source | Sequence[Source],
    *,
    layer: str | None = None,
    samples_in: str | None = None,
    missing: float | None = None,
    decimal: str | None = None,
) -> Matrix:
    """A samples × features matrix that is read only as it is used.

    `source` is Zarr (also s3://), PLINK bed or pgen, BGEN, VCF, BCF, VCF Zarr, HapMap, AnnData,
    10x Genomics output, Parquet, .npy, .npz, a BED of molecular phenotypes, or delimited text of
    numbers or of genotypes as letters. Several paths, or a pattern such as "chr*.bed", are joined
    side by side. Text, VCF, 10x and Parquet are parsed once, into a temporary file.

    `layer` picks an AnnData layer or "raw", an array of a group or archive, or "DS" in a VCF; for
    BGEN, "ref-first" says that each variant's first allele is the reference.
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
        matrix.reader = Recoded(matrix.reader, options.missing)
    return matrix


def source_files(sources: Sequence[Source]) -> list[str]:
    """The files and stores that make up the sources, found without parsing any of them."""
    files = []
    for name in _names(sources):
        files.append(name)
        if _is_zarr(name):
            from dasksir.io.formats.zarr_source import open_node

            open_node(name)  # any other folder is refused before a caller goes through it
            continue
        files += map(str, format_of(Path(name)).files_beside(Path(name)))
    return files


def _names(sources: Sequence[Source]) -> list[str]:
    names = [name for source in sources for name in _expand(fspath(source))]
    if not names or len(set(names)) < len(names):
        raise InputError(f"name each source once; these were given: {names}")
    return names


def _is_zarr(name: str) -> bool:
    return "://" in name or Path(name).is_dir() or name.endswith(".zarr.zip")


def _expand(name: str) -> list[str]:
    if "://" in name:
        return [name]
    path = Path(name).expanduser()
    if (main := main_file(path)) is not None:
        return [str(main)]
    matches = (Path(each) for each in glob.glob(str(path)))
    found = {main_file(each) or each for each in matches if not is_byproduct(each)}
    for each in list(filter(Path.is_file, found)):
        found -= set(format_of(each).files_beside(each))
    if not found:
        raise InputError(f"{path} does not exist")
    return sorted(map(str, found), key=_in_natural_order)


def _in_natural_order(name: str) -> str:
    """Numbers are padded to one width, so that chr2 comes before chr10."""
    return re.sub(r"\d+", lambda run: run[0].zfill(LONGEST_NUMBER), name)


def _open_one(name: str, options: ReadOptions) -> Matrix:
    if _is_zarr(name):
        from dasksir.io.formats.zarr_source import open_zarr  # zarr is slow to import

        matrix = open_zarr(name, options)
    else:
        path = Path(name)
        kind = format_of(path)
        if not kind.has_layers:
            options.refuse_layer(name)
        matrix = kind.open(path, options)
        _check_labels(matrix)
        if kind.orients_itself:
            return matrix
    if options.samples_in != "columns":
        return matrix
    if matrix.samples is not None or matrix.features is not None:
        raise fixed_side_error(name)
    return replace(matrix, reader=Transposed(matrix.reader))


def _check_labels(matrix: Matrix) -> None:
    """Lest a format that has its axes the wrong way round go unnoticed."""
    for axis, count in zip(("samples", "features"), matrix.shape, strict=True):
        if (labels := getattr(matrix, axis)) is not None and len(labels) != count:
            raise InputError(
                f"{matrix.name} names {len(labels)} {axis}, but has values for {count}"
            )
