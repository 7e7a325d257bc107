"""Genotypes at two bits each, from the disk to the kernels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dasksir.matrix import packed_kernels as kernels
from dasksir.matrix.lanes import ALIGNMENT, BITS, CODES, CODES_OF_BYTE
from dasksir.matrix.layout import steps
from dasksir.matrix.packed_kernels import GAP, ONE, TWO
from dasksir.matrix.reader import Array

COUNT_OF_CODE = np.zeros(CODES)
COUNT_OF_CODE[[TWO, ONE]] = 2, 1
SAMPLES_A_WORD = 64
CACHE_LINE = 64
PACKED_AT_ONCE = 64
"""Features: they are transposed in the cache, and other data is turned away after the first."""


def aligned(rows: int, columns: int, kind: DTypeLike = np.float64) -> Array:
    """Zeros from the start of a cache line: a load across two lines costs double."""
    spare = np.zeros(rows * columns + CACHE_LINE, kind)
    start = -spare.ctypes.data % CACHE_LINE // spare.itemsize
    return spare[start : start + rows * columns].reshape(rows, columns)


def centred_levels(mean: Array) -> Array:
    """Features × codes: each count less the mean, and 0 for a missing call."""
    levels = COUNT_OF_CODE - mean[:, None]
    levels[:, GAP] = 0
    return levels


def filled_up(codes: Array) -> Array:
    """With rows that the kernels can read to their end."""
    lacking = -codes.shape[1] % (ALIGNMENT // CODES)
    return np.pad(codes, ((0, 0), (0, lacking))) if lacking else np.ascontiguousarray(codes)


def bytes_for(n_samples: int) -> int:
    return -(-n_samples // CODES)


@dataclass(frozen=True)
class Calls:
    """Samples × features of allele counts. `codes` is features × bytes, as in a PLINK .bed.

    Only `samples` of those in the codes belong to it, so that leaving some out copies nothing.
    `gap` is a missing call in the unpacked values, and gives their type.
    """

    codes: Array
    samples: Array | slice
    gap: Any

    @classmethod
    def of(cls, values: Array, missing: float | None) -> Calls | None:
        """Dense samples × features packed, or None if they are not all counts or missing."""
        if values.dtype not in (np.int8, np.uint8, np.float32, np.float64) or missing in (0, 1, 2):
            return None
        code = np.nan if missing is None else float(missing)
        codes = np.empty((values.shape[1], bytes_for(len(values))), np.uint8)
        for part in steps(values.shape[1], PACKED_AT_ONCE):
            if not kernels.pack(np.ascontiguousarray(values[:, part].T), code, codes[part]):
                return None
        with np.errstate(invalid="ignore"):
            return cls(codes, slice(0, len(values)), np.array(code).astype(values.dtype)[()])

    @property
    def shape(self) -> tuple[int, int]:
        samples = self.samples
        return samples.stop if isinstance(samples, slice) else len(samples), len(self.codes)

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes

    def __getitem__(self, key: tuple[Array | slice, Array | slice]) -> Calls:
        rows, columns = key
        samples = self.samples
        if not (isinstance(rows, slice) and rows == slice(None)):
            if not isinstance(samples, slice):
                samples = samples[rows]
            elif isinstance(rows, slice):
                samples = np.arange(*rows.indices(samples.stop))
            else:
                samples = np.arange(samples.stop)[rows]
        return Calls(self.codes[columns], samples, self.gap)

    def tight(self) -> Calls:
        """With its own samples only in the codes, in their order."""
        if isinstance(self.samples, slice):
            return self
        n = len(self.samples)
        codes = np.empty((len(self.codes), bytes_for(n)), np.uint8)
        padded = np.resize(self.samples, _width(codes)).astype(np.uint32)
        kernels.pick_samples(self.codes, padded, codes)
        return Calls(codes, slice(0, n), self.gap)

    def trimmed(self) -> tuple[Array, Array | slice]:
        """Codes for the kernels, without the ends that hold no sample, and the samples' places."""
        samples = self.samples
        if isinstance(samples, slice):
            return filled_up(self.codes), samples
        first, last = (samples.min() // CODES, samples.max() // CODES) if len(samples) else (0, -1)
        return filled_up(self.codes[:, first : last + 1]), samples - CODES * first

    def toarray(self) -> Array:
        levels = COUNT_OF_CODE.astype(self.gap.dtype)
        levels[GAP] = self.gap
        values = levels[CODES_OF_BYTE].take(self.codes, axis=0)
        return values.reshape(len(self.codes), _width(self.codes))[:, self.samples].T

    def products(self, vectors: Array, levels: Array) -> Array:
        """Features × k products with samples × k vectors, for features × codes of values."""
        codes, samples = self.trimmed()
        rows = aligned(vectors.shape[1], _width(codes))
        rows[:, samples] = vectors.T
        out = np.zeros((len(rows), len(codes)))
        kernels.multiply(codes, levels, rows, out)
        return out.T

    def census(self, labels: Array, n_labels: int) -> Array:
        """Codes × labels × features of counts. A label of -1 leaves a sample out."""
        n_words = -(-_width(self.codes) // SAMPLES_A_WORD)
        is_member = np.zeros((n_labels, n_words * SAMPLES_A_WORD, BITS), bool)
        is_member[:, self.samples, 0] = labels == np.arange(n_labels)[:, None]
        words = np.packbits(is_member.reshape(n_labels, -1), 1, "little").view(np.uint64)
        members, unused = np.empty((n_labels, n_words), np.uint64), np.empty(n_words, np.uint64)
        for label in range(n_labels):
            kernels.interleave(words[label], members[label], unused)
        counts = np.zeros((CODES, n_labels, len(self.codes)))
        kernels.count_codes(self.codes, members, counts)
        counts[TWO] = is_member.sum(axis=(1, 2))[:, None] - counts.sum(axis=0)
        return counts


@dataclass(frozen=True)
class PackedColumns:
    """`Standardised` features over packed calls."""

    calls: Calls
    mean: Array
    scale: Array

    def __len__(self) -> int:
        return len(self.mean)

    def take(self, features: Array | slice) -> PackedColumns:
        return PackedColumns(self.calls[:, features], self.mean[features], self.scale[features])

    def of_samples(self, samples: Array | slice) -> PackedColumns:
        return replace(self, calls=self.calls[samples, :])

    def tight(self) -> PackedColumns:
        return replace(self, calls=self.calls.tight())

    @property
    def levels(self) -> Array:
        return centred_levels(self.mean) / self.scale[:, None]

    def values(self, kind: type = np.float64) -> Array:
        codes, samples = self._own_bytes()
        out: Array = np.empty((len(codes), _width(codes)), kind)
        kernels.expand(codes, self.levels, out)
        return out[:, samples]

    def times(self, vectors: Array) -> Array:
        return self.calls.products(vectors, self.levels)

    def combined(self, coefs: Array) -> Array:
        codes, samples = self._own_bytes()
        out = aligned(len(coefs), _width(codes))
        kernels.combine(codes, self.levels, np.ascontiguousarray(coefs), out)
        return out[:, samples]

    def _own_bytes(self) -> tuple[Array, slice]:
        """Codes that hold little besides these samples, and the samples' place in them."""
        samples = self.calls.samples
        if not isinstance(samples, slice) and (not len(samples) or (np.diff(samples) != 1).any()):
            return filled_up(self.calls.tight().codes), slice(0, len(samples))
        codes, own = self.calls.trimmed()
        return codes, own if isinstance(own, slice) else slice(own[0], own[-1] + 1)


def _width(codes: Array) -> int:
    """In samples, with those that fill up the last byte."""
    return CODES * int(codes.shape[1])
