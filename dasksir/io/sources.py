"""`open_matrix`: which reader a path needs."""

from __future__ import annotations

import filecmp
import glob
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from dasksir.errors import InputError
from dasksir.files import in_natural_order
from dasksir.io.adapters import Recoded, Transposed
from dasksir.io.feature_names import use_known_names
from dasksir.io.formats.label_files import expanded
from dasksir.io.formats.orientation import fixed_side_error
from dasksir.io.formats.registry import format_of, is_byproduct, main_file
from dasksir.io.joining import side_by_side
from dasksir.io.options import LABEL_FLAGS, ReadOptions
from dasksir.io.tables.parquet_parts import is_parquet
from dasksir.matrix.source import Matrix

Source = str | PathLike[str]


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
    side by side, on the samples that they share. Text, VCF, 10x and Parquet are parsed once, into a
    temporary file.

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
    names, given = _names(sources), _label_files(options)
    taken = {
        flag for name in names if not _is_zarr(name) for flag in format_of(Path(name)).label_flags
    }
    if flag := next((flag for flag in given if flag not in taken), None):
        raise InputError(f"--{flag} goes with {LABEL_FLAGS[flag]}, not with {names[0]}")
    parts = [_open_one(name, replace(options, **given)) for name in names]
    matrix = parts[0] if len(parts) == 1 else side_by_side(parts)
    use_known_names(matrix, options.known_features)
    if options.missing is not None:
        matrix.reader = Recoded(matrix.reader, options.missing)
    return matrix


def _label_files(options: ReadOptions) -> dict[str, Any]:
    patterns = {flag: getattr(options, flag) for flag in LABEL_FLAGS}
    return {flag: expanded(flag, each) for flag, each in patterns.items() if each}


def source_files(sources: Sequence[Source], options: ReadOptions | None = None) -> list[str]:
    """The files and stores that make up the sources, found without parsing any of them."""
    files = []
    for name in _names(sources):
        files.append(name)
        if _is_zarr(name):
            from dasksir.io.formats.zarr_source import open_node

            open_node(name)  # any other folder is refused before a caller goes through it
            continue
        files += map(str, format_of(Path(name)).files_beside(Path(name)))
    for given in _label_files(options or ReadOptions()).values():
        # A copy of the file beside the genotypes changes nothing.
        files += [
            str(new)
            for new in given
            if not any(filecmp.cmp(new, old, False) for old in files if "://" not in old)
        ]
    return files


def _names(sources: Sequence[Source]) -> list[str]:
    names = [name for source in sources for name in _expand(fspath(source))]
    if not names or len(set(names)) < len(names):
        raise InputError(f"name each source once; these were given: {names}")
    return names


def _is_zarr(name: str) -> bool:
    if "://" in name or name.endswith(".zarr.zip"):
        return True
    return Path(name).is_dir() and not is_parquet(Path(name))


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
    return sorted(map(str, found), key=in_natural_order)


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
