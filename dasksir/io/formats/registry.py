"""The formats of files, and which one a file is in. Zarr stores are told apart by `zarr_source`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.formats import delimited, parquet
from dasksir.io.formats.format import Format
from dasksir.io.text.lines import first_bytes

MODULES = (
    "molecular_bed",
    "bed",
    "pgen",
    "bgen",
    "vcf",
    "tenx",
    "annotated",
    "npy",
    "parquet",
    "letter_table",
)
"""Each defines one `Format` or more. Where two claim a file, the earlier one is asked first."""
FORMATS = tuple(
    value
    for module in MODULES
    for value in vars(import_module(f"{__package__}.{module}")).values()
    if isinstance(value, Format)
)
BYPRODUCTS = {suffix for each in FORMATS for suffix in each.byproducts}
LOGS_AND_INDICES = (".log", ".tbi", ".csi", ".gzi")


def format_of(path: Path) -> Format:
    """By its name, or else its content. What is in no other format is taken for a table."""
    if path.is_dir():  # other folders are Zarr, or stand for a file that `main_file` finds
        return parquet.FORMAT
    start, suffix = first_bytes(path), _unpacked(path).suffix.lower()
    named = [each for each in FORMATS if suffix in each.suffixes]
    marked = [each for each in FORMATS if start.startswith(each.marks)]
    for each in (*named, *marked):
        if each.recognises is None or each.recognises(path):
            return each
    for each in FORMATS:
        each.refuse_lookalike(path)
        if each.recognises is not None and each.recognises(path):
            return each
    return delimited.FORMAT


def main_file(path: Path) -> Path | None:
    """The file or store that is meant by itself, its companion, its folder or its prefix."""
    if path.is_file():
        return _owner(path) if _unpacked(path).suffix in BYPRODUCTS else path
    found = (each.find(path) for each in FORMATS if each.find)
    itself = path if path.exists() else None
    return next(filter(None, found), itself) or next(_sets_named(path), None)


def is_byproduct(path: Path) -> bool:
    return path.suffix in LOGS_AND_INDICES or _unpacked(path).suffix in BYPRODUCTS


def _unpacked(path: Path) -> Path:
    return Path(re.sub(r"\.(b?gz|zst)$", "", str(path), flags=re.I))


def _sets_named(prefix: Path) -> Iterator[Path]:
    suffixes = [suffix for each in FORMATS if each.companions for suffix in each.suffixes]
    paths = (Path(f"{prefix}{suffix}{packed}") for packed in ("", ".gz") for suffix in suffixes)
    return filter(Path.is_file, paths)


def _owner(companion: Path) -> Path:
    mains = list(_sets_named(_unpacked(companion).with_suffix("")))
    if not mains:
        raise InputError(f"{companion} is no matrix, and the one that goes with it does not exist")
    for main in mains:
        with suppress(InputError):  # another set of that name may be the whole one
            if companion in format_of(main).files_beside(main):
                return main
    return mains[0]
