"""What workers do with the blocks of a view."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dasksir.matrix.layout import Block, Span
from dasksir.matrix.quantiles import normal_scores
from dasksir.matrix.reader import Array, Reader, dense, with_nan
from dasksir.matrix.requests import highest
from dasksir.matrix.storage import Stored, compacted

SURPLUS, DEVIATIONS = 1.2, 3
"""A block offers more than its share of the best features, since their number in it varies."""


@dataclass
class Recipe:
    """A block yet to be made. Its task makes it, so that blocks never queue up in memory."""

    band: Span
    stripe: Span
    missing: float | None
    ranked: bool
    compact: bool
    source: Any = None

    def corner(self, height: int, width: int) -> tuple[int, int]:
        return self.band.source.start // height, self.stripe.source.start // width

    def read(self, reader: Reader) -> Any:
        return reader.read_compact(self.band.source, self.stripe.source)

    def read_only(self, features: Array) -> Stored:
        """Some of the view's features, from the reader that is the `source`."""
        stripe = self.stripe
        columns = np.arange(stripe.source.start, stripe.source.stop)[stripe.kept]
        values = self.source.read_features(self.band.source, columns[features - stripe.view.start])
        return self._kept_rows(compacted(values, self.missing))

    def _kept_rows(self, values: Stored) -> Stored:
        return values if isinstance(self.band.kept, slice) else values[self.band.kept, :]

    def fill(self, source: Any) -> Block:
        values = self.read(source) if isinstance(source, Reader) else source
        values = compacted(values, self.missing) if self.compact else dense(values)
        if not isinstance(self.stripe.kept, slice):
            values = values[:, self.stripe.kept]
        values = self._kept_rows(values)
        if not self.ranked:
            return Block(values, self.band.view, self.stripe.view, self.missing)
        block = Block(with_nan(values, self.missing), self.band.view, self.stripe.view, None)
        block.refuse_infinite()
        return Block(normal_scores(block.values), block.rows, block.columns, None)


class Boxed:
    """Hides lists and dicts from Dask, which would look for keys in them."""

    def __init__(self, value: Any) -> None:
        self.value = value


def filled(source: Any, recipe: Recipe) -> Block:
    return recipe.fill(source)


def load(block: Block | Recipe) -> Block:
    return block if isinstance(block, Block) else block.fill(block.source)


def accumulate(block: Block | Recipe, scans: Boxed) -> list[Any]:
    block, parts = load(block), dict[int, Any]()
    for kind in {type(scan) for scan in scans.value}:
        alike = [scan for scan in scans.value if type(scan) is kind]
        parts.update(zip(map(id, alike), kind.accumulate(alike, block), strict=True))
    return [parts[id(scan)] for scan in scans.value]


def finish(totals: list[Any], scans: Boxed, columns: slice) -> dict[str, Any]:
    return {"results": [s.finish(t, columns) for s, t in zip(scans.value, totals, strict=True)]}


def scan_stripe(block: Block | Recipe, scans: Boxed, expected: Array) -> dict[str, Any]:
    """Scan whole columns, and offer the likeliest to be chosen so as to save a second read.

    `expected` says, for each scan, how many of those whose values it wants should be here.
    """
    block = load(block)
    answer = finish(accumulate(block, scans), scans, block.columns)
    if expected.any():
        likely = np.empty(0, int)
        for count, result in zip(expected, answer["results"], strict=True):
            if count:
                quota = int(SURPLUS * count + DEVIATIONS * math.sqrt(count)) + DEVIATIONS
                likely = np.union1d(likely, highest(result["priority"], quota))
        features = likely + block.columns.start
        answer["offered"] = features, cut_out(block, features)
    return answer


def cut_out(block: Block | Recipe, features: Array) -> Stored:
    if isinstance(block, Recipe) and isinstance(block.source, Reader) and not block.ranked:
        return block.read_only(features)
    block = load(block)
    return block.values[:, features - block.columns.start]


def band_of(block: Block | Recipe, rows: slice) -> Block:
    block = load(block)
    return Block(block.values[rows].copy(), rows, block.columns, block.missing)


def side_by_side(*blocks: Block) -> Block:
    values = np.hstack([block.values for block in blocks])
    return Block(values, blocks[0].rows, slice(0, values.shape[1]), blocks[0].missing)


def apply(block: Block | Recipe, operand: Boxed, call: Callable[[Block, Any], Array]) -> Array:
    return call(load(block), operand.value)


def add(*parts: Any) -> Any:
    return reduce(operator.add, parts)


def add_each(*parts: list[Any]) -> list[Any]:
    return [add(*alike) for alike in zip(*parts, strict=True)]
