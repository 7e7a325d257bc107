"""Which .fam, .bim or .sample file goes with a file of genotypes.

A biobank ships them under other names: one list of samples for all autosomes, a shorter one for X,
and a list of variants for each chromosome.
"""

from __future__ import annotations

import glob
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.files import in_natural_order

CHROMOSOME_IN_NAME = re.compile(r"(?<![a-z0-9])c(?:hr)?_?0*(\d+|XY|X|Y|MT?)(?![a-z0-9])", re.I)


def expanded(flag: str, patterns: Sequence[Path]) -> list[Path]:
    files: list[Path] = []
    for pattern in (each.expanduser() for each in patterns):
        names = [str(pattern)] if pattern.exists() else glob.glob(str(pattern))
        if not names:
            raise InputError(f"--{flag}: {pattern} does not exist")
        files += map(Path, sorted(names, key=in_natural_order))
    return list(dict.fromkeys(files))


def _prefix(path: Path) -> Path:
    return Path(str(path).removesuffix(".gz")).with_suffix("")


def beside(path: Path, *suffixes: str) -> list[Path]:
    """The first that exists, perhaps compressed; or none."""
    stem = _prefix(path)
    found = (
        Path(f"{stem}{suffix}{packed}") for suffix in suffixes for packed in ("", ".gz", ".zst")
    )
    return [each for each in found if each.exists()][:1]


def offered(path: Path, flag: str, given: Sequence[Path], *suffixes: str) -> list[Path]:
    """The files that a flag names, or else the one beside the genotypes."""
    if files := list(given) or beside(path, *suffixes):
        return files
    stem = _prefix(path)
    raise InputError(
        f"{path} needs {stem}{suffixes[0]} beside it, which does not exist; if that file has "
        f"another name, give it with --{flag}"
    )


def of_same_chromosome(path: Path, flag: str, files: Sequence[Path]) -> Path:
    file, ours = _namesake(path, files), _chromosomes(path)
    if file is None or (ours and _chromosomes(file) not in ([], ours)):
        raise InputError(
            f"--{flag}: nothing shows which of {examples(files)} goes with {path}; put the "
            "chromosome in both names, as in chr1 or c1"
        )
    return file


def _namesake(path: Path, files: Sequence[Path]) -> Path | None:
    """The only one, or the one whose name has the same stem or chromosome as the genotypes'."""
    stem, chromosomes = path.name.partition(".")[0], _chromosomes(path)
    by_stem = [file for file in files if file.name.partition(".")[0] == stem]
    by_chromosome = [file for file in files if chromosomes and _chromosomes(file) == chromosomes]
    return next((each[0] for each in (files, by_stem, by_chromosome) if len(each) == 1), None)


def _chromosomes(path: Path) -> list[str]:
    return CHROMOSOME_IN_NAME.findall(path.name.upper())


def fitting_samples(
    path: Path,
    flag: str,
    files: Sequence[Path],
    own: Sequence[Path],
    read: Callable[[Path], pd.DataFrame],
    fits: Callable[[int], bool],
    notes: list[str],
) -> tuple[Path, pd.DataFrame]:
    """The list whose number of samples `fits`, or else the genotypes' `own`, if that does.

    Without any, it is the first, which the caller refuses.
    """
    read = cache(read)
    if (namesake := _namesake(path, files)) and fits(len(read(namesake))):
        return namesake, read(namesake)
    tables = {file: read(file) for file in files}
    fitting = {file: table for file, table in tables.items() if fits(len(table))}
    if not fitting:
        for file in set(own) - set(files):
            if fits(len(table := read(file))):
                notes.append(f"--{flag} has too many or too few samples for {path}; {file} is used")
                return file, table
        return files[0], tables[files[0]]
    longest = max(fitting.values(), key=len)  # a .bed has room for three samples fewer
    alike = [file for file, table in fitting.items() if len(table) == len(longest)]
    is_one = all(fitting[file].equals(longest) for file in alike)
    file = alike[0] if is_one else of_same_chromosome(path, flag, alike)
    return file, fitting[file]
