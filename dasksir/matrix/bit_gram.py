"""The Gram matrix of packed calls, by counting the bits that two features have in common."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.compiling import kernel
from dasksir.matrix.lanes import BITS, count_ones
from dasksir.matrix.packed import PackedColumns
from dasksir.matrix.packed_kernels import LOW_BITS
from dasksir.matrix.reader import Array

CACHED = 32
"""Features whose bits stay in the cache while all the others are compared with them."""


def counted_gram(columns: PackedColumns) -> Array:
    """ZZᵀ. The rarer allele is counted, so that centring last loses few digits."""
    calls, is_flipped = columns.calls.tight(), columns.mean > 1
    n, one = calls.shape[0], np.uint64(1)
    words = _as_words(calls.codes)
    is_sample = _as_words(np.packbits(np.ones((1, BITS * n), bool), 1, "little"), words.shape[1])
    low, high, slots = words & LOW_BITS, (words >> one) & LOW_BITS, is_sample & LOW_BITS
    gaps = low & ~high & slots
    some = np.where(is_flipped[:, None], high, ~low) & slots
    both = np.where(is_flipped[:, None], low & high, ~low & ~high) & slots
    # A count is `some` + `both`, which take the two bits of a call's place in either order.
    planes = np.stack([some | both << one, both | some << one, gaps | gaps << one], axis=1)
    mean = np.where(is_flipped, 2 - columns.mean, columns.mean)
    sums = np.bitwise_count(planes[:, 0]).sum(axis=1) + mean * np.bitwise_count(gaps).sum(axis=1)
    return _gram(planes, mean, sums - n * mean / 2, np.where(is_flipped, -1, 1) / columns.scale)


def _as_words(codes: Array, n_words: int | None = None) -> Array:
    size = np.dtype(np.uint64).itemsize
    words = np.zeros((len(codes), n_words or -(-codes.shape[1] // size)), np.uint64)
    words.view(np.uint8)[:, : codes.shape[1]] = codes
    return words


@kernel
def _gram(planes: Array, mean: Array, centring: Array, factors: Array) -> Array:
    """A missing call counts as the mean."""
    gram = np.empty((len(planes), len(planes)))
    for first in range(0, len(planes), CACHED):
        for i in range(first, len(planes)):
            counts, swapped, gaps = planes[i, 0], planes[i, 1], planes[i, 2]
            for j in range(first, min(first + CACHED, i + 1)):
                other, other_gaps = planes[j, 0], planes[j, 2]
                seen = own_gap = other_gap = both_gaps = 0
                for w in range(len(counts)):
                    seen += count_ones(counts[w] & other[w]) + count_ones(swapped[w] & other[w])
                    own_gap += count_ones(gaps[w] & other[w])
                    other_gap += count_ones(counts[w] & other_gaps[w])
                    both_gaps += count_ones(gaps[w] & other_gaps[w])
                total = (
                    seen + mean[i] * (own_gap - centring[j]) + mean[j] * (other_gap - centring[i])
                )
                total += mean[i] * mean[j] * both_gaps / BITS
                gram[i, j] = gram[j, i] = total * factors[i] * factors[j]
    return gram
