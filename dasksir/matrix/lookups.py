"""Products of packed calls with many vectors, in single precision, by the "four Russians" method.

A byte holds four samples' calls. For each byte's place, a table has the sum that each of its 256
values would add, so one addition does the work of four products for a register of vectors.
"""

from __future__ import annotations

import numpy as np

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.lanes import BITS, CODES, SINGLE_LANES, add_looked_up, add_singles, count_ones
from dasksir.matrix.layout import steps
from dasksir.matrix.packed import COUNT_OF_CODE, PackedColumns, aligned
from dasksir.matrix.packed_kernels import LOW_BITS
from dasksir.matrix.reader import Array

PLACES, BYTE_VALUES = 8, 256
"""The bytes of one word of each feature are taken at a time, so their tables stay in the cache."""
SAMPLES = PLACES * CODES
AT_ONCE = 64
"""Vectors, whose sums for a block of features stay in the cache too."""
UNCENTRED = 16
"""Words. With more between two centrings, the sums of a rare variant would lose digits."""


def looked_up_products(columns: PackedColumns, vectors: Array) -> Array:
    """k × features products with k × samples vectors."""
    words, mean = _turned_words(np.ascontiguousarray(columns.calls.codes)), columns.mean
    tables = aligned(PLACES * BYTE_VALUES, SINGLE_LANES, np.float32)
    products = np.empty((len(vectors), len(columns)), np.float32)
    for some in steps(len(vectors), AT_ONCE):
        count = some.stop - some.start
        by_sample = aligned(len(words) * SAMPLES, count + -count % SINGLE_LANES, np.float32)
        by_sample[columns.calls.samples, :count] = vectors[some].T
        out = aligned(len(columns), by_sample.shape[1], np.float32)
        _multiply(words, mean.astype(np.float32), by_sample, tables, out)
        products[some] = out[:, :count].T / columns.scale
    return products


@kernel
def _turned_words(codes: Array) -> Array:
    """Words × features."""
    row = np.zeros(-(-codes.shape[1] // PLACES), np.uint64)
    words, row_bytes = np.empty((len(row), len(codes)), np.uint64), row.view(np.uint8)
    for feature in range(len(codes)):
        source = codes[feature]
        for place in range(len(source)):
            row_bytes[place] = source[place]
        for number in range(len(row)):
            words[number, feature] = row[number]
    return words


@kernel
def _multiply(words: Array, mean: Array, by_sample: Array, tables: Array, out: Array) -> None:
    total = np.zeros(out.shape[1], np.float32)
    for number in range(len(words)):
        samples = by_sample[number * SAMPLES : (number + 1) * SAMPLES]
        codes = words[number].view(np.uint8).reshape(-1, PLACES)
        for column in range(0, out.shape[1], SINGLE_LANES):
            _tabulate(samples, column, tables)
            for feature in range(len(out)):
                add_looked_up(out, feature, column, tables, codes, PLACES)
        _add_gaps(words[number], mean, samples, out)
        for sample in range(SAMPLES):
            _add(total, np.float32(1), samples[sample])
        if (len(words) - 1 - number) % UNCENTRED == 0:
            for feature in range(len(out)):
                _add(out[feature], -mean[feature], total)
            total[:] = 0


@helper
def _add_gaps(words: Array, mean: Array, samples: Array, out: Array) -> None:
    """The tables take a missing call for 0, and it counts as the mean."""
    one = np.uint64(1)
    for feature in range(len(words)):
        gaps = words[feature] & ~(words[feature] >> one) & LOW_BITS
        while gaps:
            _add(out[feature], mean[feature], samples[count_ones((gaps - one) & ~gaps) // BITS])
            gaps &= gaps - one


@helper
def _tabulate(samples: Array, column: int, tables: Array) -> None:
    """Each call of a byte multiplies the rows that are filled in by four."""
    for place in range(PLACES):
        start, filled = place * BYTE_VALUES, 1
        tables[start] = 0
        for sample in range(CODES * place, CODES * (place + 1)):
            for code in range(CODES - 1, -1, -1):
                for row in range(start, start + filled):
                    add_singles(
                        tables,
                        row + code * filled,
                        row,
                        COUNT_OF_CODE[code],
                        samples,
                        sample,
                        column,
                    )
            filled *= CODES


@helper
def _add(target: Array, multiple: float, values: Array) -> None:
    for k in range(len(target)):
        target[k] += multiple * values[k]
