"""Chosen rows and columns of a matrix as blocks on the workers, and the graphs over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from dasksir.errors import InputError
from dasksir.matrix import block_tasks as on
from dasksir.matrix.arrays import DaskReader
from dasksir.matrix.engine import Engine, added_up, array_bytes, task
from dasksir.matrix.layout import Block, InfiniteValue, Shape, Span, block_shape, spans
from dasksir.matrix.packed import Calls
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Scan, Total, highest
from dasksir.matrix.source import Matrix
from dasksir.matrix.storage import Piece, Stored, compacted, on_top, picked
from dasksir.matrix.stretches import in_stretches

CACHE_SHARE = 0.15
"""Blocks stay in memory between passes if they take at most this share of it."""
PROBED = 64
"""The side of the corner of a matrix that tells whether it holds allele counts."""
RANKING_BYTES = 16
"""For each value, while a block is being ranked."""

Watch = Callable[[list[Any]], list[Any]]
"""Computes a list of tasks, perhaps showing progress."""


class View:
    """`rows` and `columns` are sorted indices into the source, or None for all."""

    def __init__(
        self,
        matrix: Matrix,
        engine: Engine,
        *,
        rows: Array | None = None,
        columns: Array | None = None,
        quantile_normalize: bool = False,
    ) -> None:
        self.matrix, self.engine, self.reader = matrix, engine, matrix.reader
        self.rows = np.arange(matrix.shape[0]) if rows is None else rows
        self.columns = np.arange(matrix.shape[1]) if columns is None else columns
        self.shape = len(self.rows), len(self.columns)
        self.quantile_normalize = quantile_normalize
        self.dtype = np.dtype(np.float32) if quantile_normalize else self.reader.dtype
        self.missing = None if quantile_normalize else self.reader.missing
        self.reads = 0.0
        """How much of X the workers have gone through, in passes."""
        self._threads = engine.threads
        self._cut: Shape = "whole columns" if quantile_normalize else "any"
        self._bands, self._stripes = self._spans(self._cut)
        self.bytes_each = self.dtype.itemsize if quantile_normalize else self.reader.bytes_each
        room = CACHE_SHARE * engine.worker_memory * engine.workers
        fits = math.prod(self.shape) * self.bytes_each <= room
        is_as_stored = not quantile_normalize
        self.is_direct = self.reader.direct and is_as_stored
        self.in_memory = (fits and not self.is_direct) or (self.reader.resident and is_as_stored)
        self._gathers_freely = self.in_memory or self.is_direct
        self.stretches = in_stretches(self.shape, self.bytes_each, self.missing)
        """Programs share them, and they are read when the first request asks for them."""
        self._at_hand: list[Piece] = []
        """Columns that scans have brought, so that holding them later takes no pass."""
        self._cached: tuple[int, list[list[Any]]] | None = None

    @property
    def passes(self) -> int:
        return math.ceil(np.float32(self.reads))  # shares of a pass add up with rounding

    def scan(self, scans: Sequence[Scan], watch: Watch) -> list[Arrays]:
        """Answer all the scans in one pass."""
        stage = scans[0].stage
        (operand,) = self.engine.send([on.Boxed(scans)], everywhere=True)
        quotas = [s.keep * (s.needs_columns or self._has_room_at_hand(s.keep)) for s in scans]
        tasks = []
        for stripe, blocks in zip(self._stripes, self._blocks(), strict=True):
            if len(blocks) == 1:
                width = stripe.view.stop - stripe.view.start
                expected = np.multiply(quotas, 0 if self._gathers_freely else width / self.shape[1])
                tasks.append(task(stage, on.scan_stripe, blocks[0], operand, expected=expected))
            else:
                total = added_up(
                    [task(stage, on.accumulate, b, operand) for b in blocks], on.add_each
                )
                tasks.append(task(stage, on.finish, total, operand, columns=stripe.view))
        stripes = self._named_errors(watch, tasks)
        self.reads += 1
        answers = [scan.combine([s["results"][i] for s in stripes]) for i, scan in enumerate(scans)]
        taken = []
        for scan, answer, quota in zip(scans, answers, quotas, strict=True):
            if scan.keep:
                answer["chosen"] = highest(answer["priority"], scan.keep)
            if quota:
                taken.append((scan, answer))
        self._take_columns(taken, [s["offered"] for s in stripes if "offered" in s])
        return answers

    def _take_columns(self, answers: list[tuple[Scan, Arrays]], offered: list[Piece]) -> None:
        """Take the chosen features' values: for the answers that need them, and to keep at hand."""
        columns = self.gather([answer["chosen"] for _, answer in answers], offered)
        for (scan, answer), values in zip(answers, columns, strict=True):
            if scan.needs_columns:
                answer["columns"] = values
            if self._has_room_at_hand(values.shape[1]):
                self._at_hand.append((answer["chosen"], values))

    def _has_room_at_hand(self, count: int) -> bool:
        size = array_bytes(self._at_hand) + count * self.shape[0] * self.bytes_each
        return not self._gathers_freely and size <= CACHE_SHARE * self.engine.worker_memory

    def gather(self, lists: Sequence[Array], at_hand: Sequence[Piece] = ()) -> list[Stored]:
        """For each sorted list of features their values, reading only what is not `at_hand`."""
        stripes = self._cut_out(_lacking(reduce(np.union1d, lists, np.empty(0, int)), at_hand))
        bands = iter(self.engine.compute([band for _, bands in stripes for band in bands]))
        read = [(some, on_top([next(bands) for _ in own])) for some, own in stripes]
        nothing = np.empty((self.shape[0], 0), self.dtype)
        return [picked([*at_hand, *read], each) if len(each) else nothing for each in lists]

    def pieces(self, features: Array) -> list[tuple[Array, list[Any]]]:
        """For each stripe with some of the sorted features: those, and a task for each band."""
        if len(_lacking(features, self._at_hand)):
            return self._cut_out(features)
        starts = np.searchsorted(features, [stripe.view.start for stripe in self._stripes])
        lists = [some for some in np.split(features, starts) if len(some)]
        sent = self.engine.send(self.gather(lists, self._at_hand))
        return [(some, [values]) for some, values in zip(lists, sent, strict=True)]

    def _cut_out(self, features: Array) -> list[tuple[Array, list[Any]]]:
        return [
            (some, [task("gather-columns", on.cut_out, b, features=some) for b in blocks])
            for some, blocks in self._holding(features)
        ]

    def _holding(self, features: Array) -> Iterator[tuple[Array, list[Any]]]:
        for stripe, blocks in zip(self._stripes, self._blocks(), strict=True):
            first, past = np.searchsorted(features, (stripe.view.start, stripe.view.stop))
            if past > first:
                self.reads += 0 if self._gathers_freely else 1 / len(self._stripes)
                yield features[first:past], blocks

    def row_sums(self, function: Callable[[Block, Any], Array], operand: Any) -> Array:
        """`function` gives a few numbers for each row of a block; they add up over stripes."""
        (sent,) = self.engine.send([on.Boxed(operand)], everywhere=True)
        stripes = self._lazy_blocks(self._cut, compact=False)
        bands = [
            added_up(
                [task("score-samples", on.apply, b, sent, call=function) for b in band], on.add
            )
            for band in zip(*stripes, strict=True)
        ]
        return np.vstack(self._named_errors(self.engine.compute, bands))

    def total(self, request: Total, watch: Watch) -> Array:
        (operand,) = self.engine.send([on.Boxed(request.operand)], everywhere=True)
        whole_columns = request.shape == "whole columns" and len(self._bands) == 1
        if whole_columns or request.shape == "any":
            blocks = _flat(self._blocks())
        elif self.quantile_normalize:
            blocks = self._regrouped_into_bands()
        else:
            blocks = _flat(self._lazy_blocks(request.shape, request.shape != "whole rows"))
        parts = [task(request.stage, on.apply, b, operand, call=request.function) for b in blocks]
        (result,) = self._named_errors(watch, [added_up(parts, on.add)])
        self.reads += 1
        return result

    def _regrouped_into_bands(self) -> list[Any]:
        """Normal scores need whole columns first, so whole rows come from a shuffle of those."""
        stripes = [blocks[0] for blocks in self._blocks()]
        bands = [band.view for band in self._spans("whole rows")[0]]
        return [
            task(
                "regroup",
                on.side_by_side,
                *(task("regroup", on.band_of, s, rows=r) for s in stripes),
            )
            for r in bands
        ]

    def _sides(self, shape: Shape, compact: bool) -> tuple[int, int]:
        size = self.reader.bytes_each if compact else self.dtype.itemsize
        size = RANKING_BYTES if self.quantile_normalize else size
        return block_shape(self.reader, bytes_each=size, threads=self._threads, shape=shape)

    def _spans(self, shape: Shape, compact: bool = True) -> tuple[list[Span], list[Span]]:
        (n, p), (height, width) = self.reader.shape, self._sides(shape, compact)
        return spans(n, height, self.rows), spans(p, width, self.columns)

    def _blocks(self) -> list[list[Any]]:
        """For each stripe of columns, what a task needs to get at each of its blocks."""
        if self._cached is None or self._cached[0] != self.engine.losses:
            blocks = self._lazy_blocks(self._cut)
            if self.in_memory and not self._is_ready():
                loads = [task("read-blocks", on.load, block) for block in _flat(blocks)]
                kept = iter(self._named_errors(self.engine.keep, loads))
                blocks = [[next(kept) for _ in stripe] for stripe in blocks]
            self._cached = self.engine.losses, blocks
        return self._cached[1]

    def _is_ready(self) -> bool:
        """Resident values are copied only if that ranks them, or seems to pack them."""
        if self.quantile_normalize or not self.reader.resident:
            return False
        corner = self.reader.read(*(slice(0, min(side, PROBED)) for side in self.reader.shape))
        return not isinstance(compacted(corner, self.missing), Calls)

    def _lazy_blocks(self, shape: Shape, compact: bool = True) -> list[list[Any]]:
        bands, stripes = self._spans(shape, compact)
        how = self.reader.missing, self.quantile_normalize, compact and not self.quantile_normalize
        places = [[on.Recipe(band, stripe, *how) for band in bands] for stripe in stripes]
        if isinstance(self.reader, DaskReader):
            height, width = self._sides(shape, compact)
            grid = self.reader.array.rechunk((height, width)).to_delayed()
            return [
                [
                    task("read-blocks", on.filled, grid[r.corner(height, width)], recipe=r)
                    for r in stripe
                ]
                for stripe in places
            ]
        recipes = _flat(places)
        travels = self.reader.resident and self.engine.client is not None
        for recipe in recipes:
            recipe.source = recipe.read(self.reader) if travels else self.reader
        if not travels:
            return places
        sent = iter(self.engine.send(recipes))
        return [[next(sent) for _ in stripe] for stripe in places]

    def _named_errors(self, run: Watch, tasks: list[Any]) -> list[Any]:
        try:
            return run(tasks)
        except InfiniteValue as error:
            row, column = int(self.rows[error.args[0]]), int(self.columns[error.args[1]])
            raise infinite_value_error(self.matrix, row, column) from None


def infinite_value_error(matrix: Matrix, row: int, column: int) -> InputError:
    samples, features = matrix.sample_ids, matrix.feature_ids
    sample = "" if samples is None else f" (sample {samples[row]})"
    feature = "" if features is None else f" (feature {features[column]})"
    return InputError(
        f"{matrix.name} has an infinite value at row {row}{sample}, column {column}{feature}, "
        "counting from 0; replace it, or mark it as missing with NaN"
    )


def _lacking(features: Array, pieces: Sequence[Piece]) -> Array:
    return reduce(np.setdiff1d, (own for own, _ in pieces), features)


def _flat(stripes: list[list[Any]]) -> list[Any]:
    return [block for stripe in stripes for block in stripe]
