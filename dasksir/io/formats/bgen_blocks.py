"""Allele counts from BGEN's blocks of probabilities (layout 2).

The `bgen` package lists the variants, but decodes under the GIL, and seeks only after listing them
all again. Here any thread or worker can start at any variant.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from math import comb
from pathlib import Path

import numpy as np

from dasksir.errors import InputError, import_extra
from dasksir.matrix.compiling import kernel
from dasksir.matrix.reader import MISSING_CALL, Array, Reader

COUNTS = struct.Struct("<IHBB")
"""A block starts with the numbers of samples and alleles, and the least and most ploidy."""
PLOIDY_BITS, MISSING_BIT = 0x3F, 0x80
"""Masks for the byte that follows for each sample."""
ENCODING = struct.Struct("BB")
"""Then come whether the probabilities are phased, and the bits of each."""
MOST_BITS = 32
LENGTH_BYTES = 4
"""A block is stored after its length, and compressed data after the length that it unpacks to."""
PAIR_TYPES = {8: "<u2", 16: "<u4"}
"""By the bits of a probability, the type that holds two of them."""
MOST_BYTES_A_SAMPLE = 2**14
"""Room for 90 alleles at 32 bits; a block that claims more is damaged."""


class BgenReader(Reader):
    """Counts all alleles but each variant's entry in `references`."""

    def __init__(
        self, path: Path, n: int, compression: str | None, starts: Array, references: Array
    ) -> None:
        self.path, self.compression = path.resolve(), compression
        self.starts, self.references = starts, references
        self.shape, self.chunks, self.dtype = (n, len(starts)), (n, 1), np.dtype(np.float32)

    def read(self, rows: slice, columns: slice) -> Array:
        values = np.empty((columns.stop - columns.start, rows.stop - rows.start), self.dtype)
        n, gap = self.shape[0], np.nan if self.missing is None else float(MISSING_CALL)

        def fill(variant: int, block: bytes) -> None:
            _decode(
                block, n, int(self.references[variant]), rows, gap, values[variant - columns.start]
            )

        self._each_block(range(columns.start, columns.stop), fill)
        return values.T

    def ploidy(self) -> int:
        """The largest at the first variant."""
        found: list[int] = []
        self._each_block(range(1), lambda _, block: found.append(COUNTS.unpack_from(block)[-1]))
        return found[0]

    def _each_block(self, variants: range, use: Callable[[int, bytes], None]) -> None:
        unpack, damage = _unpacker(self.compression)
        with self.path.open("rb") as file:
            for variant in variants:
                file.seek(self.starts[variant])
                try:
                    length = int.from_bytes(file.read(LENGTH_BYTES), "little")
                    use(variant, unpack(file.read(length), self.shape[0]))
                except (ValueError, struct.error, damage) as error:
                    raise InputError(
                        f"{self.path}: variant {variant + 1} is truncated or corrupt ({error})"
                    ) from error

    def files(self) -> list[str]:
        return [str(self.path)]


def _unpacker(compression: str | None) -> tuple[Callable[[bytes, int], bytes], type[Exception]]:
    """What unpacks a block of n samples, and what it raises on damage."""
    if compression is None:
        return lambda stored, n: stored, ValueError
    if compression == "zstd":
        zstandard = import_extra("zstandard", "bgen")
        zstd = zstandard.ZstdDecompressor()
        return (
            lambda stored, n: zstd.decompress(
                stored[LENGTH_BYTES:], max_output_size=_length(stored, n)
            ),
            zstandard.ZstdError,
        )
    zlib = import_extra("zlib_ng.zlib_ng", "bgen")  # four times as fast as Python's own
    return lambda stored, n: zlib.decompress(
        stored[LENGTH_BYTES:], bufsize=_length(stored, n)
    ), zlib.error


def _length(stored: bytes, n: int) -> int:
    if (length := int.from_bytes(stored[:LENGTH_BYTES], "little")) > n * MOST_BYTES_A_SAMPLE:
        raise ValueError(f"it claims {length} bytes")
    return length


def _decode(block: bytes, n: int, reference: int, rows: slice, gap: float, out: Array) -> None:
    """Fills `out` with the expected counts of these rows, and with `gap` where they are missing."""
    n_stored, n_alleles, least_ploidy, most_ploidy = COUNTS.unpack_from(block)
    flags = np.frombuffer(block, np.uint8, n, COUNTS.size)
    phased, bits = ENCODING.unpack_from(block, COUNTS.size + n)
    if n_stored != n or reference >= n_alleles or phased > 1 or not 0 < bits <= MOST_BITS:
        raise ValueError("its block does not fit the header")
    data = memoryview(block)[COUNTS.size + n + ENCODING.size :]
    is_diploid = least_ploidy == most_ploidy == 2
    if is_diploid and n_alleles == 2 and bits in PAIR_TYPES:
        pairs = np.frombuffer(data, PAIR_TYPES[bits], n)
        _count_diploid(pairs[rows], flags[rows], bits, phased, reference, gap, out)
    else:
        counts = _count_any(data, flags, n_alleles, bits, phased, reference)[rows]
        out[:] = np.where(np.isnan(counts), gap, counts)


@kernel
def _count_diploid(
    pairs: Array, flags: Array, bits: int, phased: int, reference: int, gap: float, out: Array
) -> None:
    """The usual case, of two alleles. A sample's two probabilities come as one number."""
    one, weight = np.int32((1 << bits) - 1), np.int32(1 if phased else 2)
    for i in range(len(out)):
        first = np.int32(weight * np.int32(pairs[i] & one) + np.int32(pairs[i] >> bits))
        count = np.float32(first if reference else np.int32(2 * one - first)) / np.float32(one)
        out[i] = np.float32(gap) if flags[i] >= MISSING_BIT else count


def _count_any(
    data: memoryview, flags: Array, n_alleles: int, bits: int, phased: int, reference: int
) -> Array:
    """NaN where a sample is missing. As in PLINK, a haploid counts twice."""
    ploidy, one = flags & PLOIDY_BITS, 2**bits - 1
    dosages = np.empty(len(flags), np.float32)
    most = int(ploidy.max())
    most_stored = most * (n_alleles - 1) if phased else comb(n_alleles + most - 1, most) - 1
    if most_stored > 8 * len(data):  # even at one bit each; listing the genotypes could take ages
        raise ValueError("it is too short for its alleles and ploidy")
    weights = {z: _weights(n_alleles, z, phased, reference) for z in np.unique(ploidy).tolist()}
    widths = np.zeros(most + 1, np.int64)
    for copies, (slopes, _) in weights.items():
        widths[copies] = len(slopes)
    ends = np.cumsum(widths[ploidy])
    numbers = _whole_numbers(data, int(ends[-1]), bits)
    for copies, (slopes, rest) in weights.items():
        chosen = ploidy == copies
        stored = numbers[ends[chosen, None] + np.arange(-len(slopes), 0)]
        dosages[chosen] = (stored @ slopes + rest * one) * (2 if copies == 1 else 1) / one
    dosages[(flags >= MISSING_BIT) | (ploidy == 0)] = np.nan
    return dosages


@cache
def _weights(n_alleles: int, ploidy: int, phased: int, reference: int) -> tuple[Array, int]:
    """A count is the stored probabilities times these slopes, plus the rest.

    The last probability of each haplotype or genotype is not stored, since they sum to one.
    """
    if phased:
        counts, repeats = (np.arange(n_alleles) != reference).astype(np.int64), ploidy
    else:
        genotypes = combinations_with_replacement(range(n_alleles), ploidy)
        ordered = sorted(genotypes, key=lambda alleles: alleles[::-1])
        counts, repeats = np.array([ploidy - alleles.count(reference) for alleles in ordered]), 1
    return np.tile(counts[:-1] - counts[-1], repeats), int(counts[-1]) * repeats


def _whole_numbers(data: memoryview, count: int, bits: int) -> Array:
    if bits in (8, 16, 32):
        return np.frombuffer(data, f"<u{bits // 8}", count).astype(np.int64)
    digits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")[: count * bits]
    return digits.reshape(count, bits) @ (1 << np.arange(bits))
