"""BGEN 1.2 and 1.3, with the .sample file or the IDs inside."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from sys import intern
from typing import Any

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT

from dasksir.errors import InputError, choices, examples, import_extra
from dasksir.io.feature_names import with_aliases
from dasksir.io.formats.format import Format
from dasksir.io.formats.label_files import fitting_samples
from dasksir.io.formats.variants import multiallelic_note, variant_table
from dasksir.io.options import ReadOptions
from dasksir.io.tables.sample_table import OXFORD_CODES
from dasksir.io.text.column_types import OXFORD_TYPES, typed_names, typed_values
from dasksir.io.text.lines import fields_of
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import MISSING_CALL, Array, Reader
from dasksir.matrix.source import Declared, Matrix

REFERENCE_PLACES = {"ref-first": 0, "ref-last": -1}
NAME_LENGTH_BYTES, ALLELE_LENGTH_BYTES, POSITION_AND_COUNT_BYTES = 2, 4, 6
"""Each name and allele of a variant follows its length. Between them lie two more numbers."""
SCANNED_VALUES = 2**20
"""How many a thread looks at in one step: few enough to stay in the cache."""
MOST_THREADS = 8
"""More would only wait for the GIL."""


def open_bgen(path: Path, options: ReadOptions) -> Matrix:
    """Counts the first allele, where plink2 writes ALT, unless the layer is "ref-first"."""
    from dasksir.io.formats.bgen_blocks import BgenReader  # numba is slow to import

    if options.layer not in (None, *REFERENCE_PLACES):
        raise InputError(
            f"{path}: the layer (--layer) must be ref-first or ref-last, not {options.layer!r}"
        )
    try:
        with import_extra("bgen", "bgen").BgenReader(str(path), delay_parsing=True) as file:
            header = file.header
            embedded = file.samples if header.has_sample_ids else None
            features, starts, references = _variants(file, path, options.layer)
    except InputError:
        raise
    except Exception as error:  # from C++ and SQLite, in many classes
        raise InputError(
            f"{path} or its .bgi is truncated, corrupt, or not BGEN ({error})"
        ) from error
    notes = multiallelic_note(str(path), features)
    samples = _samples(path, header.nsamples, embedded, options, notes)
    if options.layer is None:
        notes.append(
            f"{path}: the first of two alleles is counted, which is where plink2 writes ALT; if "
            "the reference comes first, as in UK Biobank, give --layer ref-first"
        )
    reader = BgenReader(path, header.nsamples, header.compression, starts, references)
    if _has_only_calls(reader):
        reader.dtype, reader.missing = np.dtype(np.int8), MISSING_CALL
    ploidy = max(reader.ploidy(), Declared.ploidy)
    declared = Declared(OXFORD_CODES, has_reference=False, ploidy=ploidy)
    return Matrix(reader, samples, features, str(path), notes, declared)


def _variants(file: Any, path: Path, order: str | None) -> tuple[pd.DataFrame, Array, Array]:
    """Their labels, where their genotypes start, and which allele is not counted.

    They are listed from the file itself, since a .bgi may be stale.
    """
    if file.header.layout != 2:
        raise InputError(f"{path} is BGEN 1.1; convert it with plink2 --export bgen-1.2")
    if not file.header.nvariants or not file.header.nsamples:
        raise InputError(f"{path} has no variants, or no samples")
    records, second_ids, starts, references, end = [], [], [], [], 0
    for variant in file:
        alleles, names = variant.alleles, (variant.rsid, variant.varid)
        starts.append(_genotypes_start(variant))
        # plink2 writes no more than two alleles, and the tools that do keep the VCF's order.
        place = REFERENCE_PLACES[order or ("ref-first" if len(alleles) > 2 else "ref-last")]
        references.append(place % len(alleles))
        other = alleles.pop(place)
        end = variant.next_variant_offset
        name = next((name for name in names if name not in ("", ".")), ".")
        labels = map(intern, (",".join(alleles) or ".", other, variant.chrom))
        records.append((name, *labels, variant.pos))
        second_ids.append(names[1] * (names[1] != name))
    if (size := path.stat().st_size) < end or len(records) != file.header.nvariants:
        raise InputError(
            f"{path} is truncated or corrupt: its header promises {file.header.nvariants} "
            f"variants, and the {len(records)} found take {end} bytes of its {size}"
        )
    table = variant_table(*zip(*records, strict=True))
    table = with_aliases(table, pd.DataFrame({"variant_id": second_ids}, dtype=object))
    return table, np.array(starts, np.int64), np.array(references, np.uint16)


def _genotypes_start(variant: Any) -> int:
    names, alleles = (variant.rsid, variant.varid, variant.chrom), variant.alleles
    text_bytes = len("".join((*names, *alleles)).encode())
    length_bytes = NAME_LENGTH_BYTES * len(names) + ALLELE_LENGTH_BYTES * len(alleles)
    return int(variant.fileoffset) + text_bytes + length_bytes + POSITION_AND_COUNT_BYTES


def _has_only_calls(reader: Reader) -> bool:
    """No header says so. Imputed data shows a fraction at once; hard calls take a whole pass."""
    n, p = reader.shape

    def is_whole(columns: slice) -> bool:
        values = reader.read(slice(0, n), columns)
        return not (np.floor(values) < values).any()

    pool = ThreadPoolExecutor(min(CPU_COUNT, MOST_THREADS))
    try:
        first, *others = steps(p, max(1, SCANNED_VALUES // n))
        return is_whole(first) and all(pool.map(is_whole, others))
    finally:
        pool.shutdown(cancel_futures=True)


def _samples(
    path: Path, n: int, embedded: list[str] | None, options: ReadOptions, notes: list[str]
) -> pd.DataFrame:
    own = _companions(path)
    if not (files := options.sample or own):
        if embedded is None:
            raise InputError(
                f"{path} holds no sample IDs, and there is no {path.with_suffix('.sample')}; name "
                "its .sample file with --sample"
            )
        if all(name.startswith("0_") for name in embedded):  # plink2's mark of no family
            return pd.DataFrame({"FID": "0", "IID": [name.removeprefix("0_") for name in embedded]})
        return pd.DataFrame({"IID": embedded})
    file, table = fitting_samples(path, "sample", files, own, _read_sample_file, n.__eq__, notes)
    if len(table) != n:
        raise InputError(
            f"{file} lists {len(table)} samples, but {path} has {n}; --sample may be given once "
            "for each list of samples"
        )
    if embedded is not None:
        _check_ids(table, pd.Series(embedded), f"{file} and {path}", notes)
    return table


def _check_ids(table: pd.DataFrame, embedded: pd.Series, both: str, notes: list[str]) -> None:
    family = table.get("FID", table["IID"])
    spellings = table["IID"], family, family + "_" + table["IID"]
    if any((ids == embedded).all() for ids in spellings):
        return
    for ids in spellings:
        if (moved := (ids != embedded) & ids.isin(embedded)).any():
            raise InputError(
                f"{both} have samples in different places, such as {examples(ids[moved])}; "
                "the .sample file must keep the order of the genotypes"
            )
    notes.append(f"{both} name the samples differently; the .sample file's IDs are used")


def _read_sample_file(path: Path) -> pd.DataFrame:
    """Names, then types, then samples."""
    rows = [fields for _, fields in fields_of(path)]
    if len(rows) < 2 or rows[1][0] != "0" or not OXFORD_TYPES.issuperset(rows[1]):
        raise InputError(
            f"{path}: the second line must give each column's type, as in '0 0 0 D': 0 for IDs "
            "and missingness, and D, C, P or B for the others"
        )
    names, types, *samples = rows
    names = typed_names(names, types, [row[min(1, len(row) - 1)] for row in samples])
    names = ["SEX" if name.lower() == "sex" else name for name in names]
    if len({*filter(None, names)}) < sum(map(bool, names)):
        raise InputError(f"{path} has a column name twice, among {choices(names)}")
    cells = pd.DataFrame(samples, columns=range(len(names)), dtype=object)
    return pd.DataFrame(
        {name: typed_values(cells[j], types[j]) for j, name in enumerate(names) if name}
    )


def _companions(path: Path) -> list[Path]:
    found = (path.with_suffix(suffix) for suffix in (".sample", ".sample.gz", ".bgen.sample"))
    return [each for each in found if each.exists()][:1]


FORMAT = Format(
    open_bgen,
    suffixes=(".bgen",),
    companions=_companions,
    byproducts=(".sample", ".bgi"),
    label_flags=("sample",),
    has_layers=True,
)
