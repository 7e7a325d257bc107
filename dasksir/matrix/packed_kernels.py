"""Loops over genotypes at two bits each. `codes` is features × bytes, in PLINK's .bed coding.

`levels` is features × codes, and gives the value that each call stands for. It holds 0 for a
missing call, which so costs no branch.
"""

from __future__ import annotations

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.lanes import BITS, CODES, LANES, count_ones, levels_of, load, store, values_at
from dasksir.matrix.quartets import (
    QUARTET,
    TRIO,
    no_sums,
    plus_combination,
    plus_products,
    quartet,
    repeated,
    totals,
    values_of,
)
from dasksir.matrix.reader import Array

TWO, GAP, ONE, ZERO = range(CODES)
STRETCH = 4096
"""Samples: the vectors' values for them stay in the cache while all features are multiplied."""
LOW_BITS = np.uint64(0x5555_5555_5555_5555)
"""The low bit of each code in a word."""
NIBBLE_OF_EACH_HALF, CODE_OF_EACH_BYTE = 0x000F_000F, 0x0303_0303
LOW_NIBBLE, HIGH_NIBBLE = 0x0F, 0xF0
NIBBLE_SHIFT, CODE_SHIFT = 16 - 2 * BITS, 8 - BITS
"""From a byte's second nibble to a word's second half; from a nibble's second code to a byte."""


@kernel
def multiply(codes: Array, levels: Array, vectors: Array, out: Array) -> None:
    """Add the features' products with the vectors to `out`, vectors × features."""
    features, n = np.arange(len(codes)), vectors.shape[1]
    for start in range(0, n, STRETCH):
        for k in range(0, len(vectors), TRIO):
            u, v, w = k, min(k + 1, len(vectors) - 1), min(k + 2, len(vectors) - 1)
            for first in range(0, len(codes), QUARTET):
                four = quartet(levels, features, first)
                with_u = with_v = with_w = no_sums()
                for sample in range(start, min(start + STRETCH, n), LANES):
                    values = values_of(codes, four, sample)
                    with_u = plus_products(with_u, values, load(vectors, u, sample))
                    with_v = plus_products(with_v, values, load(vectors, v, sample))
                    with_w = plus_products(with_w, values, load(vectors, w, sample))
                products = totals(with_u), totals(with_v), totals(with_w)
                for row in range(min(TRIO, len(out) - k)):
                    for column in range(min(QUARTET, len(codes) - first)):
                        out[k + row, first + column] += products[row][column]


@kernel
def combine(codes: Array, levels: Array, weights: Array, out: Array) -> None:
    """Add the weighted features to `out`, for each row of `weights`; zeros cost nothing."""
    own = np.empty((QUARTET, 1))
    for k in range(len(weights)):
        used = np.flatnonzero(weights[k])
        for first in range(0, len(used), QUARTET):
            for place in range(QUARTET):
                own[place] = weights[k, used[first + place]] if first + place < len(used) else 0.0
            four, factors = quartet(levels, used, first), repeated(own, 0)
            for sample in range(0, out.shape[1], LANES):
                values = values_of(codes, four, sample)
                store(out, k, sample, plus_combination(load(out, k, sample), values, factors))


@kernel
def expand(codes: Array, levels: Array, out: Array) -> None:
    """The values, features × samples."""
    for feature in range(len(codes)):
        own = levels_of(levels, feature)
        for sample in range(0, out.shape[1], LANES):
            store(out, feature, sample, values_at(codes, feature, sample, own))


@kernel
def count_codes(codes: Array, members: Array, out: Array) -> None:
    """Count `GAP`, `ONE` and `ZERO` into `out`, codes × labels × features.

    `members` is labels × words, with a bit for each sample, laid out as `interleave` does.
    """
    n_words = members.shape[1]
    words = np.zeros(2 * n_words, np.uint64)
    padded, (low, high) = words.view(np.uint8), np.empty((2, n_words), np.uint64)
    for feature in range(len(codes)):
        row = codes[feature]
        for byte in range(len(row)):
            padded[byte] = row[byte]
        interleave(words, low, high)
        for label in range(len(members)):
            mask, lows, highs, both = members[label], 0, 0, 0
            for word in range(n_words):
                lows += count_ones(low[word] & mask[word])
                highs += count_ones(high[word] & mask[word])
                both += count_ones(low[word] & high[word] & mask[word])
            out[GAP, label, feature], out[ONE, label, feature] = lows - both, highs - both
            out[ZERO, label, feature] = both


@kernel
def interleave(words: Array, low: Array, high: Array) -> None:
    """The codes' low and high bits, each with the two halves of the samples woven together."""
    one, left, right = np.uint64(1), words[: len(low)], words[len(low) :]
    for word in range(len(low)):
        low[word] = (left[word] & LOW_BITS) | ((right[word] & LOW_BITS) << one)
        high[word] = ((left[word] >> one) & LOW_BITS) | (right[word] & ~LOW_BITS)


@kernel
def pick_samples(codes: Array, samples: Array, out: Array) -> None:
    """The codes of some samples, in their order. There are four of them for each byte of `out`."""
    single = np.empty(codes.shape[1], np.uint32)
    each = single.view(np.uint8)
    for feature in range(len(codes)):
        row, picked = codes[feature], out[feature]
        for byte in range(len(row)):
            single[byte] = _spread(row[byte])
        for byte in range(len(picked)):
            packed = 0
            for call in range(CODES):
                packed |= each[samples[CODES * byte + call]] << (BITS * call)
            picked[byte] = packed


@helper
def _spread(byte: int) -> int:
    """A byte's four codes, each in a byte of its own."""
    halves = (byte | (byte << NIBBLE_SHIFT)) & NIBBLE_OF_EACH_HALF
    return (halves | (halves << CODE_SHIFT)) & CODE_OF_EACH_BYTE


@kernel
def pack(values: Array, missing: float, out: Array) -> bool:
    """Pack features × samples of counts; False as soon as a feature holds anything else."""
    single = np.zeros(out.shape[1], np.uint32)
    each = single.view(np.uint8)
    for feature in range(len(values)):
        row, packed, strays = values[feature], out[feature], 0
        for sample in range(len(row)):
            value = row[sample]
            is_gap = (value == missing) | (value != value)
            strays += not (is_gap | (value == 0) | (value == 1) | (value == 2))
            each[sample] = GAP if is_gap else ZERO * (value == 0) + ONE * (value == 1)
        if strays:
            return False
        for byte in range(len(packed)):
            pairs = single[byte] | (single[byte] >> CODE_SHIFT)
            packed[byte] = (pairs & LOW_NIBBLE) | ((pairs >> NIBBLE_SHIFT) & HIGH_NIBBLE)
    return True
