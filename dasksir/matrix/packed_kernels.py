"""Loops over genotypes at two bits each. `codes` is features × bytes, in PLINK's .bed coding.

A byte's four centred values come from two small tables, as `counts + mean · centring`. Both hold 0
for a missing call, which so costs no branch. Vectors are rows of four doubles for each byte.
"""

from __future__ import annotations

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.lanes import LANES, add_product, add_up, count_ones, load, repeat, store
from dasksir.matrix.reader import Array

TWO, GAP, ONE, ZERO = range(4)
"""The codes."""
VECTORS_AT_ONCE = 3
"""With two features at once, this fills the registers of AVX2."""
STRETCH_BYTES = 1024
"""Of a feature's codes: the vectors' values for them stay in the cache meanwhile."""
BITS = 2
"""Of a code."""
LOW_BITS = np.uint64(0x5555_5555_5555_5555)
"""The low bit of each code in a word."""
NIBBLE_OF_EACH_HALF, CODE_OF_EACH_BYTE = 0x000F_000F, 0x0303_0303
LOW_NIBBLE, HIGH_NIBBLE = 0x0F, 0xF0
NIBBLE_SHIFT, CODE_SHIFT = 16 - 2 * BITS, 8 - BITS
"""From a byte's second nibble to a word's second half; from a nibble's second code to a byte."""


@kernel
def multiply(
    codes: Array, means: Array, counts: Array, centring: Array, vectors: Array, out: Array
) -> None:
    """Add the features' products with the vectors to `out`, vectors × features."""
    n_features, n_bytes = codes.shape
    last = len(vectors) - 1
    for start in range(0, n_bytes, STRETCH_BYTES):
        stop = min(start + STRETCH_BYTES, n_bytes)
        for k in range(0, len(vectors), VECTORS_AT_ONCE):
            # Past the end, the last vector or feature stands in, and its products are dropped.
            u, v, w = vectors[k], vectors[min(k + 1, last)], vectors[min(k + 2, last)]
            for first in range(0, n_features, 2):
                second = min(first + 1, n_features - 1)
                x_codes, x_mean = codes[first, start:stop], repeat(means[first])
                y_codes, y_mean = codes[second, start:stop], repeat(means[second])
                xu = xv = xw = yu = yv = yw = repeat(0.0)
                for byte in range(stop - start):
                    x = _values(x_codes[byte], x_mean, counts, centring)
                    y = _values(y_codes[byte], y_mean, counts, centring)
                    place = LANES * (start + byte)
                    us, vs, ws = load(u, place), load(v, place), load(w, place)
                    xu, yu = add_product(xu, x, us), add_product(yu, y, us)
                    xv, yv = add_product(xv, x, vs), add_product(yv, y, vs)
                    xw, yw = add_product(xw, x, ws), add_product(yw, y, ws)
                _add_column(out, k, first, (add_up(xu), add_up(xv), add_up(xw)))
                if second > first:
                    _add_column(out, k, second, (add_up(yu), add_up(yv), add_up(yw)))


@helper
def _values(byte: int, mean: Array, counts: Array, centring: Array) -> Array:
    place = LANES * np.intp(byte)
    return add_product(load(counts, place), mean, load(centring, place))


@helper
def _add_column(out: Array, row: int, column: int, values: tuple[float, ...]) -> None:
    for k in range(min(VECTORS_AT_ONCE, len(out) - row)):
        out[row + k, column] += values[k]


@kernel
def combine(
    codes: Array, means: Array, counts: Array, centring: Array, weights: Array, out: Array
) -> None:
    """Add the weighted features to `out`, for each row of `weights`; zeros cost nothing."""
    n_bytes = codes.shape[1]
    for k in range(len(weights)):
        used, total = np.flatnonzero(weights[k]), out[k]
        for pair in range(0, len(used), 2):
            first, second = used[pair], used[min(pair + 1, len(used) - 1)]
            x_codes, x_mean = codes[first], repeat(means[first])
            y_codes, y_mean = codes[second], repeat(means[second])
            x_weight = repeat(weights[k, first])
            y_weight = repeat(weights[k, second] if second != first else 0.0)
            for byte in range(n_bytes):
                x = _values(x_codes[byte], x_mean, counts, centring)
                y = _values(y_codes[byte], y_mean, counts, centring)
                before = load(total, LANES * byte)
                store(
                    total, LANES * byte, add_product(add_product(before, x_weight, x), y_weight, y)
                )


@kernel
def expand(
    codes: Array, means: Array, scales: Array, counts: Array, centring: Array, out: Array
) -> None:
    """The standardised values, features × samples."""
    for feature in range(len(codes)):
        row, values, mean = codes[feature], out[feature], repeat(means[feature])
        factor, zero = repeat(1 / scales[feature]), repeat(0.0)
        for byte in range(len(row)):
            centred = _values(row[byte], mean, counts, centring)
            store(values, LANES * byte, add_product(zero, factor, centred))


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
            for lane in range(LANES):
                packed |= each[samples[LANES * byte + lane]] << (BITS * lane)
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
