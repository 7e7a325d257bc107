"""What the genotype formats share."""

from __future__ import annotations

from collections.abc import Sequence
from sys import intern

import numpy as np
import pandas as pd

from dasksir.matrix.reader import MISSING_CALL, Array

UNCALLED, PADDING = -1, -2
NON_REF = "<NON_REF>"
"""The effect allele of a gVCF record that only vouches for the reference."""
PLACEHOLDERS = (NON_REF, "<*>")
"""How a gVCF writes "any other allele"."""


def variant_table(
    ids: Sequence[str],
    counted: Sequence[str],
    other: Sequence[str],
    chromosomes: Sequence[str],
    positions: Sequence[int],
) -> pd.DataFrame:
    """A variant without an ID is named chromosome:position:other allele:counted allele."""
    table = pd.DataFrame(
        {
            "feature": ids,
            "effect_allele": counted,
            "other_allele": other,
            "chromosome": chromosomes,
        },
        dtype=object,
    ).assign(position=np.asarray(positions, np.int64))
    if len(unnamed := table[table["feature"].isin((".", ""))]):
        parts = unnamed[["chromosome", "position", "other_allele", "effect_allele"]].astype(str)
        table.loc[unnamed.index, "feature"] = [":".join(row) for row in parts.to_numpy()]
    return table


def counted_allele(alternates: Sequence[str], has_end: bool) -> str:
    """A record's real alternate alleles. Some callers write a reference block with no ALT."""
    real = [allele for allele in alternates if allele not in (*PLACEHOLDERS, ".", "")]
    is_reference = has_end or any(allele in PLACEHOLDERS for allele in alternates)
    return intern(",".join(real) or (NON_REF if is_reference else "."))


def placeholder_index(alternates: Sequence[str]) -> int:
    """The allele index that stands for "any other allele"; if none does, that of no call."""
    return next((k for k, allele in enumerate(alternates, 1) if allele in PLACEHOLDERS), UNCALLED)


def with_block_ends(table: pd.DataFrame, ends: Sequence[int] | Array) -> pd.DataFrame:
    """If there are reference blocks, adds `end`: their last position, and elsewhere `position`."""
    is_block = (table["effect_allele"] == NON_REF) & (np.asarray(ends) >= table["position"])
    return table.assign(end=table["position"].mask(is_block, ends)) if is_block.any() else table


def count_alternates(calls: Array, placeholder: int | Array = UNCALLED) -> Array:
    """From allele indices along the last axis. As in PLINK, a haploid call counts twice.

    A call of the `placeholder` allele names no allele, and is missing.
    """
    has_placeholder = np.any(placeholder != UNCALLED)
    counts, uncalled = np.zeros(calls.shape[:-1], np.int8), calls[..., 0] == PADDING
    for copy in range(calls.shape[-1]):
        counts += calls[..., copy] > 0
        uncalled |= calls[..., copy] == UNCALLED
        if has_placeholder:
            uncalled |= calls[..., copy] == placeholder
    counts <<= is_haploid(calls)  # doubles them, in place
    counts[uncalled] = MISSING_CALL
    return counts


def is_haploid(calls: Array) -> Array:
    return np.ones(calls.shape[:-1], bool) if calls.shape[-1] == 1 else calls[..., 1] == PADDING


def multiallelic_note(name: str, table: pd.DataFrame) -> list[str]:
    count = sum("," in alleles for alleles in table["effect_allele"])
    note = f"{name}: at {count} multi-allelic sites, all alternate alleles are counted together"
    return [note] if count else []


def unused_dosages_note(name: str) -> str:
    return f"{name}: hard calls (GT) are used; for its dosages give --layer DS"
