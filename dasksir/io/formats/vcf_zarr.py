"""VCF Zarr, as bio2zarr and sgkit write it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError
from dasksir.io.adapters import Transposed
from dasksir.io.formats import variants
from dasksir.io.formats.dosages import Record, spool_dosages, summed
from dasksir.io.formats.zarr_nodes import CheckedArray, CheckedGroup, whole_labels
from dasksir.io.options import ReadOptions
from dasksir.io.text.cells import decoded
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import MISSING_CALL, Array, Reader
from dasksir.matrix.source import Declared, Matrix
from dasksir.matrix.zarr_reader import ZarrReader

CALLS, DOSAGES = "call_genotype", ("call_DS", "call_dosage")
MANY_CALLS, MANY_VARIANTS = 10_000, 10
"""Variants are listed because someone carries them, so a chunk this large is never all 0/0."""
BATCH_CALLS = 2**24
"""Dosages that are read at a time."""


class CallReader(ZarrReader):
    def __init__(self, array: CheckedArray, name: str, placeholders: Array) -> None:
        super().__init__(array, name, MISSING_CALL)
        self.dtype = np.dtype(np.int8)
        self.placeholders = placeholders if (placeholders > 0).any() else None

    def read(self, rows: slice, columns: slice) -> Array:
        calls = super().read(rows, columns)
        if self.placeholders is None:
            return variants.count_alternates(calls)
        return variants.count_alternates(calls, self.placeholders[rows, None])


def is_vcf_zarr(group: CheckedGroup) -> bool:
    return any(key in group for key in (CALLS, "variant_allele"))


def open_vcf_zarr(group: CheckedGroup, name: str, options: ReadOptions) -> Matrix:
    """Counts the alternate alleles of the calls; with the layer "DS", takes the dosages."""
    dosages = next((group[key] for key in DOSAGES if key in group), None)
    layers = ["GT"] if dosages is None else ["GT", "DS"]
    if options.layer not in (None, *layers):
        raise InputError(f"{name} has no layer {options.layer!r}, only {' and '.join(layers)}")
    if dosages is not None and options.layer != "DS" and CALLS not in group:
        raise InputError(f"{name} has no {CALLS}; for its dosages give --layer DS")
    features, placeholders = _variants(group)
    samples = pd.DataFrame({"IID": decoded(whole_labels(group["sample_id"]))})
    notes = variants.multiallelic_note(name, features)

    def checked(array: CheckedArray) -> CheckedArray:
        _check_calls(array, features, len(samples))
        notes.extend(array.absence_notes())
        return array

    reader: Reader
    if dosages is not None and options.layer == "DS":
        calls = checked(group[CALLS]) if CALLS in group else None
        chromosomes = features["chromosome"].tolist()
        records = partial(_records, calls, checked(dosages), chromosomes, placeholders)
        reader, more = spool_dosages(records, len(samples), name, options.scratch)
        notes += more
    else:
        reader = CallReader(checked(group[CALLS]), name, placeholders)
    if options.layer is None and dosages is not None:
        notes.append(variants.unused_dosages_note(name))
    ploidy = max(Declared.ploidy, group[CALLS].shape[-1] if CALLS in group else 0)
    return Matrix(Transposed(reader), samples, features, name, notes, Declared(ploidy=ploidy))


def _variants(group: CheckedGroup) -> tuple[pd.DataFrame, Array]:
    """Their labels, and the index of each one's placeholder allele."""
    alleles, contigs = decoded(whole_labels(group["variant_allele"])), _contigs(group)
    if "contig_id" not in group and "contigs" in group.attrs:  # before version 0.2 of the format
        chromosomes = decoded(np.array(group.attrs["contigs"]))
    else:
        chromosomes = decoded(group["contig_id"].require_whole()[...])
    unnamed = np.full(len(alleles), ".")
    ends = group["variant_END"][...] if "variant_END" in group else np.zeros(len(alleles), int)
    alternates = alleles[:, 1:].tolist()
    table = variants.variant_table(
        decoded(_ids(group["variant_id"]) if "variant_id" in group else unnamed).tolist(),
        list(map(variants.counted_allele, alternates, (ends > 0).tolist())),
        alleles[:, 0].tolist(),
        chromosomes[contigs].tolist(),
        whole_labels(group["variant_position"]),
    )
    placeholders = np.array(list(map(variants.placeholder_index, alternates)), np.int16)
    return variants.with_block_ends(table, ends), placeholders


def _ids(array: CheckedArray) -> Any:
    """Where "." is the fill value, chunks of unnamed variants are left out."""
    return array[...] if array.metadata.fill_value in (".", b".") else whole_labels(array)


def _contigs(group: CheckedGroup) -> Array:
    """Chunks of the first contig are left out, as zeros; but it does not come back after others."""
    array = group["variant_contig"]
    indices = array[...]
    for key, (rows,) in array.absent.items():
        before = indices[: rows.start]
        if len(before) and before.min() == 0 and before[-1] > 0:
            raise array.absence_error(key)
    return np.asarray(indices)


def _check_calls(array: CheckedArray, features: pd.DataFrame, n_samples: int) -> None:
    if array.shape[:2] != (len(features), n_samples):
        raise InputError(
            f"{array.name}: {array.path} has the shape {array.shape}, but the store lists "
            f"{len(features)} variants and {n_samples} samples"
        )
    if array.metadata.fill_value not in (0, None):  # a whole chunk may well be missing calls
        return
    is_carried = ~features["effect_allele"].isin((".", variants.NON_REF)).to_numpy()
    for key, (rows, columns, *_) in array.absent.items():
        carried, width = is_carried[rows].sum(), columns.stop - columns.start
        is_everyone = width == n_samples and n_samples >= MANY_VARIANTS
        if carried >= MANY_VARIANTS and (is_everyone or carried * width >= MANY_CALLS):
            raise array.absence_error(key)


def _records(
    calls: CheckedArray | None, dosages: CheckedArray, chromosomes: list[str], placeholders: Array
) -> Iterator[Record]:
    height = min(dosages.chunks[0], max(1, BATCH_CALLS // dosages.shape[1]))
    for rows in steps(dosages.shape[0], height):
        called = [None] * (rows.stop - rows.start) if calls is None else calls[rows]
        totals = (summed(values, variants.PADDING) for values in dosages[rows])
        yield from map(Record, chromosomes[rows], called, totals, placeholders[rows].tolist())
