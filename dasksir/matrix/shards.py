"""What workers do with held features: build shards of parts, keep them, and visit them."""

from __future__ import annotations

import pickle
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from threading import Lock
from typing import Any

import numpy as np

from dasksir.errors import RunError
from dasksir.matrix.block_tasks import Boxed
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held
from dasksir.matrix.storage import Stored, compacted, on_top, picked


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
                f"the features fit neither the workers' memory nor {folder} "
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
    pieces = [
        (features, on_top(bands[number * each : (number + 1) * each]))
        for number, features in enumerate(stripes)
    ]
    parts = [
        held.prepare(compacted(picked(pieces, own), missing), own, held.operand)
        for own in (held.features[place] for place in places)
    ]
    shard = Shard(parts)
    return shard if shard.nbytes <= allowed else SpilledShard(parts)


def size_in_memory(shard: Shard | SpilledShard) -> float:
    return shard.nbytes


def visit(job: Boxed, operand: Boxed, *shards: Shard | SpilledShard) -> Any:
    function, details = job.value
    return function(zip(chain(*shards), details, strict=True), operand.value)
