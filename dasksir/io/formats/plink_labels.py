"""The lists of samples and variants that stand beside PLINK's genotypes."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from operator import itemgetter
from pathlib import Path
from sys import intern

import pandas as pd

from dasksir.errors import InputError, examples, import_extra
from dasksir.io.formats.variants import variant_table
from dasksir.io.text.ids import PEDIGREE
from dasksir.io.text.lines import Row, check_width, lines_of, of_one_width, open_bytes

ZSTD_STEP = 4096
"""Bytes unpacked at a time. Zstandard expands by 32,768 at most, which makes 128 MB."""
LONGEST_LINE = 2**26
"""Far above the INFO field of any annotated variant."""
BIM_COLUMNS = ["#CHROM", "ID", "CM", "POS", "ALT", "REF"]
"""As a .pvar's header names them. PLINK also takes a .bim without CM."""
USED_COLUMNS = ("ID", "ALT", "REF", "#CHROM", "POS")


def _numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = _zstd_lines(path) if path.suffix == ".zst" else lines_of(path)
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _zstd_lines(path: Path) -> Iterator[str]:
    """Unpacked frame by frame, since the library's stream ends quietly where a file is cut."""
    zstandard = import_extra("zstandard", "pgen")
    frame, rest = zstandard.ZstdDecompressor().decompressobj(), b""
    with open_bytes(path) as file:
        while packed := frame.unused_data or file.read(ZSTD_STEP):
            if frame.eof:
                frame = zstandard.ZstdDecompressor().decompressobj()
            try:
                *lines, rest = (rest + frame.decompress(packed)).split(b"\n")
            except zstandard.ZstdError as error:
                raise InputError(f"{path} is corrupt, or not in Zstandard ({error})") from error
            if len(rest) > LONGEST_LINE:
                raise InputError(f"{path} has a line of more than {LONGEST_LINE} bytes")
            yield from (line.decode("utf-8-sig", "replace") for line in lines)
    if not frame.eof:
        raise InputError(f"{path} is truncated: it ends inside a Zstandard frame")
    yield rest.decode("utf-8-sig", "replace")


def read_samples(path: Path, notes: list[str] | None = None) -> pd.DataFrame:
    """A .psam or .fam file. Lines that start with # come first, and one may name the columns."""
    lines = [(number, line) for number, line in _numbered_lines(path) if not line.startswith("##")]
    names: list[str] = []
    while lines and not names and lines[0][1].lstrip().startswith("#"):
        fields = lines.pop(0)[1].lstrip()[1:].split()
        if lines and fields[:1] in (["FID"], ["IID"]) and "IID" in fields:
            names = fields
    if not names:
        return _pedigree(path, lines)
    rows, longer = [], []
    for number, line in lines:
        fields = _fields(line, len(names))
        if len(fields) > len(names):
            longer.append(number)
            del fields[len(names) :]
        check_width(fields, len(names), path, number)
        rows.append(fields)
    if longer and notes is not None:
        notes.append(
            f"{path}: {len(longer)} lines, from line {longer[0]}, have more fields than the header "
            "has names; as in PLINK, the last are ignored"
        )
    return pd.DataFrame(rows, columns=names, dtype=object)


def _fields(line: str, width: int) -> list[str]:
    """Where tabs alone give the header's width, a space is part of a value."""
    cells = [cell.strip() for cell in line.strip().split("\t")]
    return cells if len(cells) == width and all(cells) else line.split()


def _pedigree(path: Path, lines: list[tuple[int, str]]) -> pd.DataFrame:
    """Without a header, nothing tells a further field from an ID with a space, so none may vary."""
    split = ((number, line.split()) for number, line in lines)
    rows = [fields for _, fields in of_one_width(split, path)]
    if rows and [name.upper() for name in rows[0][:2]] == PEDIGREE[:2]:
        del rows[0]
    if not rows or len(rows[0]) < len(PEDIGREE):
        raise InputError(
            f"{path} must list the samples in columns {' '.join(PEDIGREE)} and a trait"
        )
    names = PEDIGREE + [f"PHENO{k + 1}" for k in range(len(rows[0]) - len(PEDIGREE))]
    return pd.DataFrame(rows, columns=names, dtype=object)


def read_variants(path: Path) -> pd.DataFrame:
    """A .pvar or .bim file."""
    names, rows = _variant_rows(path)
    pick = itemgetter(*map(names.index, USED_COLUMNS))
    ids, alternates, references, chromosomes, positions = [], [], [], [], []
    for number, fields in rows:
        try:
            name, alternate, reference, chromosome, position = pick(fields)
            positions.append(int(float(position)))
        except (IndexError, ValueError, OverflowError) as error:
            raise InputError(
                f"{path}, line {number}: expected the fields {' '.join(names)}"
            ) from error
        ids.append(name)
        alternates.append(intern(alternate))
        references.append(intern(reference))
        chromosomes.append(intern(chromosome))
    if not ids:
        raise InputError(f"{path} lists no variants")
    return variant_table(ids, alternates, references, chromosomes, positions)


def _variant_rows(path: Path) -> tuple[list[str], Iterator[Row]]:
    """The names of the columns, and the rows below any comments and header."""
    rows = ((number, line.split()) for number, line in _numbered_lines(path))
    for number, first in rows:
        if first[0] == "#CHROM":
            if absent := [name for name in USED_COLUMNS if name not in first]:
                raise InputError(f"{path}, line {number}: the header lacks {examples(absent)}")
            return first, rows
        if not first[0].startswith("#"):
            lacks_cm = len(first) == len(BIM_COLUMNS) - 1
            names = [name for name in BIM_COLUMNS if not (lacks_cm and name == "CM")]
            # An ID with a space would shift the position and alleles, and no header shows it.
            return names, of_one_width(chain([(number, first)], rows), path)
    raise InputError(f"{path} lists no variants")
