"""PLINK 1 file sets: .bed, .bim and .fam."""

from __future__ import annotations

import shutil
from functools import partial
from pathlib import Path

import numpy as np

from dasksir.errors import InputError
from dasksir.io.formats.format import Format
from dasksir.io.formats.label_files import beside, fitting_samples, of_same_chromosome, offered
from dasksir.io.formats.plink_labels import read_samples, read_variants
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Scratch
from dasksir.io.text.lines import first_bytes, open_bytes
from dasksir.matrix.lanes import CODES
from dasksir.matrix.packed import Calls, bytes_for
from dasksir.matrix.reader import MISSING_CALL, Array, Reader
from dasksir.matrix.source import Matrix

BED_MAGIC = b"\x6c\x1b\x01"
TELLING_VARIANTS = 50
"""Nobody has two copies of the first allele at so many variants from all over a file."""


class BedReader(Reader):
    dtype, missing, direct = np.dtype(np.int8), MISSING_CALL, True

    def __init__(self, path: Path, shape: tuple[int, int], scratch: Scratch | None) -> None:
        self.path, self.shape, self.chunks = path.resolve(), shape, (shape[0], 1)
        self.scratch = scratch

    def read(self, rows: slice, columns: slice) -> Array:
        return self.read_compact(rows, columns).toarray()

    def read_compact(self, rows: slice, columns: slice) -> Calls:
        return self.read_features(rows, np.arange(columns.start, columns.stop))

    def read_features(self, rows: slice, features: Array) -> Calls:
        n, width = self.shape[0], bytes_for(self.shape[0])
        codes = np.empty((len(features), width), np.uint8)
        starts = np.flatnonzero(np.diff(features, prepend=-np.inf) != 1)
        with self.path.open("rb") as file:
            for first, run in zip(features[starts], np.split(codes, starts)[1:], strict=True):
                file.seek(len(BED_MAGIC) + int(first) * width)
                if file.readinto(run.data) < run.nbytes:
                    raise InputError(f"{self.path} has been cut short since it was opened")
        calls = Calls(codes, slice(0, n), np.int8(MISSING_CALL))
        return calls if (rows.start, rows.stop) == (0, n) else calls[rows, :]

    @property
    def bytes_each(self) -> float:
        return bytes_for(self.shape[0]) / self.shape[0]

    def files(self) -> list[str]:
        return [str(self.path)]


def open_bed(path: Path, options: ReadOptions) -> Matrix:
    """Counts the .bim's first allele, as PLINK does."""
    bim = of_same_chromosome(path, "bim", offered(path, "bim", options.bim, ".bim"))
    fams, features = offered(path, "fam", options.fam, ".fam"), read_variants(bim)
    if (start := first_bytes(path, len(BED_MAGIC))) != BED_MAGIC:
        is_sample_major = start.startswith(BED_MAGIC[:-1])  # the last byte gives the order
        hint = "; rewrite it with plink --make-bed" if is_sample_major else ""
        raise InputError(f"{path} is not a variant-major PLINK .bed file{hint}")
    scratch, plain, notes, p = None, path, list[str](), len(features)
    if path.suffix == ".gz":
        scratch = Scratch(options.scratch)
        plain = scratch.path / "genotypes.bed"
        with open_bytes(path, limit_expansion=True) as source, plain.open("wb") as copy:
            shutil.copyfileobj(source, copy)
    fits = partial(_has_room, plain, p)
    fam, samples = fitting_samples(
        path, "fam", fams, beside(path, ".fam"), read_samples, fits, notes
    )
    n = len(samples)
    size, expected = plain.stat().st_size, len(BED_MAGIC) + p * bytes_for(n)
    if size != expected:
        raise InputError(
            f"{path} has {size} bytes, but {n} samples ({fam.name}) and {p} variants ({bim.name}) "
            f"take {expected}: it is truncated, or the three files do not belong together"
        )
    if not fits(n):
        notes.append(f"{fam} lists {n} samples, but {path} seems to hold a few more or fewer")
        if options.fam:
            raise InputError(notes[-1])
    return Matrix(BedReader(plain, (n, p), scratch), samples, features, str(path), notes)


def _has_room(path: Path, p: int, n: int) -> bool:
    """Whether it holds n samples. Its size allows for a few more or fewer, as bytes hold four."""
    if path.stat().st_size != len(BED_MAGIC) + p * bytes_for(n):
        return False
    if p < TELLING_VARIANTS:
        return True
    some, slots = np.linspace(0, p - 1, TELLING_VARIANTS, dtype=int), CODES * bytes_for(n)
    reader = BedReader(path, (slots, p), None)
    last, *padding = reader.read_features(slice(n - 1, slots), some).toarray()
    is_sample = (last != 2).any() or n % CODES == 1  # padding is zero bits, which mean two copies
    return bool(is_sample) and all((slot == slot[0]).all() for slot in padding)


def _companions(path: Path) -> list[Path]:
    return beside(path, ".bim") + beside(path, ".fam")


FORMAT = Format(
    open_bed,
    suffixes=(".bed",),
    companions=_companions,
    label_flags=("bim", "fam"),
    byproducts=(".bim", ".fam", ".pvar", ".psam", ".nosex"),  # all that PLINK leaves beside it
)
