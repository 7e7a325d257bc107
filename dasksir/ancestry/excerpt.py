"""A few samples of evenly spaced variants, small enough to study in the calling process."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.layout import Block, evenly_spaced, steps
from dasksir.matrix.reader import Array, dense
from dasksir.matrix.requests import Arrays, PlainScan

ALLELE = 50
"""An excerpt holds dosages in bytes, as this many steps for each allele."""
GAP = -1
"""A missing call."""
TILE_VARIANTS = 256
"""Converted at a time, so that the copies stay in the cache."""
LEAST_VARIANCE = 0.25
"""A share of the Hardy-Weinberg variance. Imputed dosages have more, and methylation far less."""
ROUNDING = 1e-6
"""An inbred line's variance is the largest possible, and may come out a little above it."""


def evenly(items: Array, most: int) -> Array:
    return items[evenly_spaced(len(items), most)]


def are_genotypes(mean: Array, sd: Array) -> bool:
    """Whether the features' moments are those of allele counts or dosages from 0 to 2."""
    mean, variance = mean[sd > 0], sd[sd > 0] ** 2
    if not len(mean):
        return False
    inbred = mean * (2 - mean)  # the most that values from 0 to 2 can vary
    is_possible = (variance <= inbred + ROUNDING).all()
    return bool(is_possible and np.mean(variance > LEAST_VARIANCE * inbred / 2) > 0.5)


def within(items: Array, stretch: slice) -> slice:
    """The places of the sorted items that lie in a stretch."""
    return slice(*np.searchsorted(items, (stretch.start, stretch.stop)))


@dataclass
class Excerpt(PlainScan):
    """Gives "dosages", samples × variants. Both are sorted places in the view."""

    samples: Array
    variants: Array
    stage: str = "sample-genotypes"

    def contribution(self, block: Block) -> Array:
        here = within(self.samples, block.rows)
        rows = self.samples[here] - block.rows.start
        columns = self.variants[within(self.variants, block.columns)] - block.columns.start
        dosages = np.zeros((len(columns), len(self.samples)), np.int8)
        for part in steps(len(columns) if len(rows) else 0, TILE_VARIANTS):
            values = dense(block.values[:, columns[part]][rows, :])
            gaps = block.gaps(values)
            values = values if gaps is None else np.where(gaps, 0, values)
            if values.min() < 0 or values.max() > 2 + 1 / ALLELE:
                break  # not genotypes, so nobody will look
            levels = values * ALLELE if values.dtype.kind != "f" else values * ALLELE + 0.5
            dosages[part, here] = (levels if gaps is None else np.where(gaps, GAP, levels)).T
        return dosages.T

    def finish(self, total: Array, columns: slice) -> Arrays:
        return {"dosages": total}


def unit_columns(dosages: Array, dtype: type[np.floating]) -> Array:
    """Centred, with zeros for missing calls, and of length 1 unless constant."""
    is_seen, values = dosages != GAP, dosages.astype(dtype)
    seen = is_seen.sum(axis=0, dtype=np.int32)
    totals = values.sum(axis=0) - GAP * (len(values) - seen)
    values -= (totals / np.maximum(seen, 1)).astype(dtype)
    values *= is_seen
    lengths = np.sqrt(np.einsum("ij,ij->j", values, values))
    values /= np.where(lengths > 0, lengths, 1)
    return values
