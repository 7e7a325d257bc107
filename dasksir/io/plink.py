"""PLINK 1 (.bed, .bim, .fam) and PLINK 2 (.pgen, .pvar, .psam) file sets."""

from __future__ import annotations

import shutil
from itertools import chain
from pathlib import Path
from sys import intern
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, import_extra
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Scratch
from dasksir.io.text import fields_of, first_bytes, lines_of, open_bytes
from dasksir.io.variants import multiallelic_note, variant_table
from dasksir.matrix.source import MISSING_CALL, Array, Matrix, Reader

BED_MAGIC = b"\x6c\x1b\x01"
PGEN_MISSING = -9
PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX"]


class BedReader(Reader):
    dtype, missing = np.dtype(np.int8), MISSING_CALL

    def __init__(self, path: Path, shape: tuple[int, int], scratch: Scratch | None) -> None:
        self.path, self.shape, self.chunks = path.resolve(), shape, (shape[0], 1)
        self.scratch = scratch

    def read(self, rows: slice, columns: slice) -> Array:
        from bed_reader import open_bed

        bed = open_bed(self.path, *self.shape, num_threads=1, skip_format_check=True)
        index = np.arange(rows.start, rows.stop), np.arange(columns.start, columns.stop)
        return np.asarray(bed.read(index, dtype="int8", order="F"))

    def files(self) -> list[str]:
        return [str(self.path)]


def open_bed(path: Path, options: ReadOptions) -> Matrix:
    """Counts the .bim's first allele, as PLINK does."""
    bim, fam = beside_bed(path)
    samples, features = _read_samples(fam), _read_variants(bim)
    (n, p), scratch, plain = (len(samples), len(features)), None, path
    if (start := first_bytes(path, 3)) != BED_MAGIC:
        hint = "; rewrite it with plink --make-bed" if start[:2] == BED_MAGIC[:2] else ""
        raise InputError(f"{path} is not a variant-major PLINK .bed file{hint}")
    if path.suffix == ".gz":
        scratch = Scratch(options.scratch)
        with (
            open_bytes(path) as source,
            (plain := scratch.path / "genotypes.bed").open("wb") as copy,
        ):
            shutil.copyfileobj(source, copy)
    if (size := plain.stat().st_size) != (expected := 3 + p * -(-n // 4)):
        raise InputError(
            f"{path} has {size} bytes, but {n} samples ({fam.name}) and {p} variants ({bim.name}) "
            f"take {expected}: it is truncated, or the three files do not belong together"
        )
    return Matrix(BedReader(plain, (n, p), scratch), samples, features, str(path))


class PgenReader(Reader):
    def __init__(self, path: Path, shape: tuple[int, int], allele_offsets: Array | None) -> None:
        self.path, self.shape, self.chunks = path.resolve(), shape, (shape[0], 1)
        self.allele_offsets = allele_offsets
        self.dtype, self.missing = np.dtype(np.int8), MISSING_CALL

    def open(self) -> Any:
        return import_extra("pgenlib", "pgen").PgenReader(
            bytes(self.path), *self.shape, allele_idx_offsets=self.allele_offsets
        )

    def read(self, rows: slice, columns: slice) -> Array:
        values = np.empty((columns.stop - columns.start, self.shape[0]), self.dtype)
        try:
            with self.open() as file:
                read = file.read_range if self.dtype == np.int8 else file.read_dosages_range
                # Counting the reference allele takes in every alternate one.
                read(columns.start, columns.stop, values, allele_idx=0)
        except RuntimeError as error:
            raise InputError(
                f"{self.path}: cannot read variants {columns.start}-{columns.stop - 1}; it is "
                f"truncated, or does not belong with its .pvar and .psam ({error})".strip()
            ) from error
        gap = self.dtype.type(np.nan if self.missing is None else self.missing)
        return np.where(values[:, rows] == PGEN_MISSING, gap, 2 - values[:, rows]).T

    def files(self) -> list[str]:
        return [str(self.path)]


def open_pgen(path: Path, options: ReadOptions) -> Matrix:
    """Counts alternate alleles; dosages, if the file has any."""
    pvar, psam = beside_pgen(path)
    samples, features = _read_samples(psam), _read_variants(pvar)
    n_alleles = [2 + alleles.count(",") for alleles in features["effect_allele"]]
    offsets = np.cumsum([0, *n_alleles], dtype=np.uintp) if max(n_alleles) > 2 else None
    reader = PgenReader(path, (len(samples), len(features)), offsets)
    reader.read(slice(0, 1), slice(len(features) - 1, len(features)))
    notes = multiallelic_note(str(path), features)
    if _has_dosages(path, len(features)):
        reader.dtype, reader.missing = np.dtype(np.float32), None
        notes.append(f"{path}: dosages are used, not hard calls")
    return Matrix(reader, samples, features, str(path), notes)


def _has_dosages(path: Path, p: int) -> bool:
    """From the header's record types, whose bits 5 and 6 mark a dosage track."""
    with path.open("rb") as file:
        mode, control = (header := file.read(12))[2], header[-1]
        if mode not in (0x10, 0x11) or not 4 <= control & 15 <= 7:
            return mode in (0x03, 0x04)
        file.seek(8 * -(-p // 2**16), 1)
        for start in range(0, p, 2**16):
            count = min(2**16, p - start)
            if (np.frombuffer(file.read(count), np.uint8) & 0x60).any():
                return True
            lengths, alleles = 1 + (control & 3), control >> 4 & 3
            file.seek(count * (lengths + alleles) + (control >> 6 == 3) * -(-count // 8), 1)
    return False


def beside_bed(path: Path) -> tuple[Path, Path]:
    return _beside(path, ".bim"), _beside(path, ".fam")


def beside_pgen(path: Path) -> tuple[Path, Path]:
    return _beside(path, ".pvar", ".bim"), _beside(path, ".psam", ".fam")


def _beside(path: Path, *suffixes: str) -> Path:
    stem = str(Path(str(path).removesuffix(".gz")).with_suffix(""))
    for suffix in suffixes:
        for ending in ("", ".gz"):
            if (found := Path(stem + suffix + ending)).exists():
                return found
        if Path(f"{stem}{suffix}.zst").exists():
            raise InputError(f"unpack {stem}{suffix}.zst first, with plink2 --zst-decompress")
    raise InputError(f"{path} needs {stem}{suffixes[0]} beside it, which does not exist")


def _read_samples(path: Path) -> pd.DataFrame:
    rows = [fields for _, fields in fields_of(path)]
    while rows and rows[0][0].startswith("#"):
        names = [rows[0][0][1:], *rows.pop(0)[1:]]
        if rows and names[0] in ("FID", "IID") and "IID" in names:
            return pd.DataFrame(rows, columns=names, dtype=object)
    if rows and [name.upper() for name in rows[0][:2]] == PEDIGREE[:2]:
        del rows[0]
    if not rows or len(rows[0]) < 5:
        raise InputError(
            f"{path} must list the samples in columns {' '.join(PEDIGREE)} and a trait"
        )
    names = PEDIGREE + [f"PHENO{k}" for k in range(1, len(rows[0]) - 4)]
    return pd.DataFrame(rows, columns=names, dtype=object)


def _read_variants(path: Path) -> pd.DataFrame:
    lines = ((k, line) for k, line in enumerate(lines_of(path), 1) if line.strip())
    first = next((pair for pair in lines if pair[1][0] != "#" or pair[1][:6] == "#CHROM"), (0, ""))
    names = first[1].split()
    if names[:1] != ["#CHROM"]:
        names = ["#CHROM", "ID", *["CM"] * (len(names) != 5), "POS", "ALT", "REF"]
        lines = chain([first], lines)  # type: ignore[assignment]
    columns: tuple[list[Any], ...] = [], [], [], [], []
    for number, line in lines:
        fields = dict(zip(names, line.split(), strict=False))
        try:
            texts = [intern(fields[name]) for name in ("ALT", "REF", "#CHROM")]
            values = fields["ID"], *texts, int(float(fields["POS"]))
        except (KeyError, ValueError, OverflowError) as error:
            raise InputError(
                f"{path}, line {number}: expected the fields {' '.join(names)}"
            ) from error
        for column, value in zip(columns, values, strict=True):
            column.append(value)
    if not columns[0]:
        raise InputError(f"{path} lists no variants")
    return variant_table(*columns)
