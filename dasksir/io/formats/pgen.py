"""PLINK 2 file sets: .pgen, .pvar and .psam."""

from __future__ import annotations

import math
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dasksir.errors import InputError, import_extra
from dasksir.io.formats.format import Format
from dasksir.io.formats.label_files import beside, fitting_samples, of_same_chromosome, offered
from dasksir.io.formats.plink_labels import read_samples, read_variants
from dasksir.io.formats.variants import counted_allele, multiallelic_note
from dasksir.io.options import ReadOptions
from dasksir.io.text.lines import first_bytes
from dasksir.matrix.reader import MISSING_CALL, Array, Reader
from dasksir.matrix.source import Matrix

VARIANT_FILES, SAMPLE_FILES = (".pvar", ".bim"), (".psam", ".fam")
PGEN_MISSING = -9
FIXED_DOSAGE_MODES = (0x03, 0x04)
INDEXED_MODES = (0x10, 0x11, 0x30, 0x31)
"""Storage modes whose header lists the records: those of a .pgen, and those of a .pgi."""
EXTERNAL_INDEX_MODES = (0x20, 0x21)
HEADER_BYTES, MODE_PLACE, SAMPLE_COUNT = 12, 2, slice(7, 11)
"""A file starts with a magic number, its storage mode, its shape, and a control byte."""
CONTROL_FIELDS = (0, 4), (4, 2), (6, 2)
"""The first bit and the width of the records' layout, of their counts of alleles, and of a code."""
BLOCK_VARIANTS, OFFSET_BYTES = 2**16, 8
"""The header lists the records in blocks of this many, after an offset for each block."""
WIDE_TYPE_LAYOUTS = range(4, 8)
"""Layouts that give a record's type a whole byte. The others have no room to mark dosages."""
DOSAGE_BITS = 0b0110_0000
FLAG_FOR_EACH = 3
"""The code that says that each variant has a bit, set if its reference allele is provisional."""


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
        return [str(path) for path in (self.path, *_external_index(self.path))]


def open_pgen(path: Path, options: ReadOptions) -> Matrix:
    """Counts alternate alleles; dosages, if the file has any."""
    pvar = of_same_chromosome(path, "bim", offered(path, "bim", options.bim, *VARIANT_FILES))
    psams, notes = offered(path, "fam", options.fam, *SAMPLE_FILES), list[str]()
    index, features = _external_index(path), read_variants(pvar)
    stated = int.from_bytes(first_bytes(index[0] if index else path)[SAMPLE_COUNT], "little")
    read, own = partial(read_samples, notes=notes), beside(path, *SAMPLE_FILES)
    _, samples = fitting_samples(path, "fam", psams, own, read, stated.__eq__, notes)
    n_alleles = [2 + alleles.count(",") for alleles in features["effect_allele"]]
    offsets = np.cumsum([0, *n_alleles], dtype=np.uintp) if max(n_alleles) > 2 else None
    reader = PgenReader(path, (len(samples), len(features)), offsets)
    reader.read(slice(0, 1), slice(len(features) - 1, len(features)))  # fails if it is truncated
    features["effect_allele"] = [
        counted_allele(alleles.split(","), has_end=False) if "<" in alleles else alleles
        for alleles in features["effect_allele"]
    ]
    notes += multiallelic_note(str(path), features)
    if _has_dosages(index[0] if index else path, len(features)):
        reader.dtype, reader.missing = np.dtype(np.float32), None
        notes.append(f"{path}: dosages are used, not hard calls")
    return Matrix(reader, samples, features, str(path), notes)


def _has_dosages(path: Path, p: int) -> bool:
    """From the types of the records, which the header lists."""
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        mode, control = header[MODE_PLACE], header[-1]
        layout, allele_count_bytes, flag_code = (
            (control >> first) % 2**width for first, width in CONTROL_FIELDS
        )
        if mode not in INDEXED_MODES or layout not in WIDE_TYPE_LAYOUTS:
            return mode in FIXED_DOSAGE_MODES
        length_bytes = 1 + WIDE_TYPE_LAYOUTS.index(layout)
        file.seek(OFFSET_BYTES * math.ceil(p / BLOCK_VARIANTS), os.SEEK_CUR)
        for start in range(0, p, BLOCK_VARIANTS):
            count = min(BLOCK_VARIANTS, p - start)
            types = np.frombuffer(file.read(count), np.uint8)
            if (types & DOSAGE_BITS).any():
                return True
            flag_bytes = math.ceil(count / 8) if flag_code == FLAG_FOR_EACH else 0
            file.seek(count * (length_bytes + allele_count_bytes) + flag_bytes, os.SEEK_CUR)
    return False


def _external_index(path: Path) -> list[Path]:
    """The .pgi file, if the header is kept in one."""
    start = first_bytes(path)
    if len(start) <= MODE_PLACE or start[MODE_PLACE] not in EXTERNAL_INDEX_MODES:
        return []
    if not (index := Path(f"{path}.pgi")).exists():
        raise InputError(f"{path} needs its index {index} beside it, which does not exist")
    return [index]


def _companions(path: Path) -> list[Path]:
    return [*beside(path, *VARIANT_FILES), *beside(path, *SAMPLE_FILES), *_external_index(path)]


FORMAT = Format(open_pgen, suffixes=(".pgen",), companions=_companions, label_flags=("bim", "fam"))
