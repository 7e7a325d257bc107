"""What workers do with held features: build shards of parts, and let runners visit them."""

from __future__ import annotations

import pickle
import sys
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np

from dasksir.errors import RunError
from dasksir.matrix.block_tasks import Boxed
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Runner
from dasksir.matrix.storage import Stored, compacted, joined, on_top


class Order:
    """What to build. It copies the request, so that keeping it does not keep the features held."""

    def __init__(self, held: Held, missing: float | None) -> None:
        self.held, self.missing = replace(held), missing


class Shard:
    def __init__(self, parts: list[Any]) -> None:
        self._parts, self.nbytes = parts, float(sum(part.nbytes for part in parts))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._parts)


class SpilledShard:
    """Parts in a file without a name, which goes with its process however that ends."""

    nbytes = np.inf

    def __init__(self, parts: list[Any]) -> None:
        self._lock, folder = Lock(), _local_folder()
        try:
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            pickle.dump(parts, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"the candidate features fit neither the workers' memory nor {folder} "
                f"({error.strerror}); add workers or raise --memory-limit"
            ) from error

    def __iter__(self) -> Iterator[Any]:
        with self._lock:
            self._file.seek(0)
            return iter(pickle.load(self._file))

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask moves a worker's data when it retires, and would wait for ever if it could not."""
        return SpilledShard, (list(self),)


def _local_folder() -> str:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return str(sys.modules["distributed"].get_worker().local_directory)
    return tempfile.gettempdir()


def build(
    order: Boxed, *bands: Stored, stripes: list[Array], places: list[slice], allowed: float
) -> Shard | SpilledShard:
    """`bands` has those of the first stripe, then the second's; `stripes` gives their features."""
    held, missing, each = order.value.held, order.value.missing, len(bands) // len(stripes)
    wanted, found, pieces = held.features[places[0].start : places[-1].stop], [], []
    for number, features in enumerate(stripes):
        chosen = np.flatnonzero(np.isin(features, wanted))
        stripe = on_top([band[:, chosen] for band in bands[number * each : (number + 1) * each]])
        pieces.append(compacted(stripe, missing))
        found.append(features[chosen])
    values, features = joined(pieces), np.concatenate(found)
    parts = [
        held.prepare(values[:, np.searchsorted(features, own)], own, held.operand)
        for own in (held.features[place] for place in places)
    ]
    shard = Shard(parts)
    return shard if shard.nbytes <= allowed else SpilledShard(parts)


def size_in_memory(shard: Shard | SpilledShard) -> float:
    return shard.nbytes


def start(jobs: Boxed) -> Runner:
    make, some = jobs.value
    return make(some)


def run_whole(jobs: Boxed, *shards: Shard | SpilledShard, laps: int) -> list[Any]:
    runner = start(jobs)
    for _ in range(laps):
        _visit(runner, shards)
        runner.end_lap()
    return runner.results()


def run_leg(runner: Runner, *shards: Shard | SpilledShard, ends_lap: bool) -> Runner:
    runner = deepcopy(runner)  # Dask may run a task again from the same input
    _visit(runner, shards)
    if ends_lap:
        runner.end_lap()
    return runner


def results(runner: Runner) -> list[Any]:
    return runner.results()


def _visit(runner: Runner, shards: Sequence[Shard | SpilledShard]) -> None:
    for shard in shards:
        for part in shard:
            runner.visit(part)
