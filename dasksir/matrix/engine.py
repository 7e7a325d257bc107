"""Runs Dask tasks on the current `distributed.Client`, or else on threads."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, Generic, TypeVar
from uuid import uuid4
from weakref import WeakKeyDictionary

import dask.threaded
import psutil
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef

from dasksir.errors import RunError

T = TypeVar("T")
log = logging.getLogger("dasksir")

ATTEMPTS = 5
WORKER_WAIT_SECONDS = 600
OPERAND_SHARE = 0.2
"""Share of a worker's memory that operands may keep between steps."""


def array_bytes(value: Any) -> int:
    """Of all the arrays inside containers and objects."""
    if hasattr(value, "nbytes"):
        return int(value.nbytes)
    if isinstance(value, list | tuple):
        return sum(map(array_bytes, value))
    parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    return sum(map(array_bytes, parts.values()))


class Shared(Generic[T]):
    """A large operand: kept by the client, and sent to the workers once rather than per task."""

    def __init__(self, value: T) -> None:
        self.value, self.nbytes = value, array_bytes(value)


def task(stage: str, function: Callable[..., Any], *inputs: Any, **constants: Any) -> Delayed:
    """A task named after its stage. `dask.delayed` would take longer than many of our tasks."""
    key = f"{stage}-{uuid4().hex}"
    arguments = [TaskRef(each.key) if isinstance(each, Delayed) else each for each in inputs]
    layer = {key: Task(key, partial(function, **constants), *arguments)}
    earlier = [each for each in inputs if isinstance(each, Delayed)]
    return Delayed(key, HighLevelGraph.from_collections(key, layer, earlier))


def current_client() -> Any:
    # No client can exist unless `distributed` was imported, and importing it is slow.
    if "distributed" not in sys.modules or dask.config.get("scheduler", None) != "dask.distributed":
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


class Engine:
    """Where tasks run, how much room there is, and what happens when a worker is lost."""

    def __init__(self, worker_wait: float = WORKER_WAIT_SECONDS, *, here: bool = False) -> None:
        self.client: Any = None if here else current_client()
        self.worker_wait = worker_wait
        self.losses = 0
        self.traffic = {"tasks": 0, "bytes_to_workers": 0, "bytes_from_workers": 0}
        """Operands count once, however many workers get them."""
        self._sent: WeakKeyDictionary[Shared[Any], Any] = WeakKeyDictionary()
        self.threads = dask.config.get("num_workers", None) or CPU_COUNT
        self.workers = 1
        self.worker_memory = psutil.virtual_memory().available
        if self.client is not None:
            self._survey_workers()

    def _survey_workers(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=self.worker_wait)
        except TimeoutError as error:
            raise RunError(
                f"no worker joined {self.client.scheduler.address} in {self.worker_wait:g} s; "
                "check the queue and the workers' logs, or raise --worker-timeout"
            ) from error
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        self.workers = len(workers)
        self.threads = sum(worker["nthreads"] for worker in workers) or 1
        limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        self.worker_memory = min(limits, default=self.worker_memory)

    def send(self, values: list[Any], *, everywhere: bool = False) -> list[Any]:
        """Handles that stand for `values` as inputs of tasks."""
        named = {f"operands-{uuid4().hex}": value for value in values}
        if self.client is None:
            return [dask.delayed(value, name=key, traverse=False) for key, value in named.items()]
        self.traffic["bytes_to_workers"] += array_bytes(values)
        futures = self.client.scatter(named, broadcast=everywhere)
        return [futures[key] for key in named]

    def handles(self, operands: Sequence[Shared[Any]]) -> list[Any]:
        """Like `send`, but each operand travels once while the workers have room to keep it."""
        held = sum(operand.nbytes for operand in {*self._sent, *operands})
        if held > OPERAND_SHARE * self.worker_memory:
            for idle in set(self._sent) - set(operands):
                del self._sent[idle]
        new = [operand for operand in operands if operand not in self._sent]
        if new:
            sent = self.send([operand.value for operand in new], everywhere=self.workers <= 8)
            self._sent.update(zip(new, sent, strict=True))
        return [self._sent[operand] for operand in operands]

    def keep(self, tasks: list[Delayed]) -> list[Any]:
        """Handles to the tasks' results, which stay in the workers' memory."""
        if self.client is None:
            return self.send(self.compute(tasks))
        return self.client.compute(tasks, optimize_graph=False)

    def compute(self, tasks: list[Delayed], tick: Callable[[], Any] = lambda: None) -> list[Any]:
        """The tasks' results, in order. `tick` is called as each one arrives."""
        if self.client is None:
            keys = dict.fromkeys(each.key for each in tasks)
            watcher = Callback(posttask=lambda key, *_: key in keys and tick())
            graph = HighLevelGraph.merge(*(each.dask for each in tasks)).to_dict()
            return list(dask.threaded.get(graph, list(keys), callbacks=[watcher._callback]))
        from distributed import as_completed

        futures = self.client.compute(tasks, optimize_graph=False)
        results = {}
        try:
            for batch in as_completed(futures, loop=self.client.loop).batches():
                for future, result in zip(batch, self.client.gather(batch), strict=True):
                    results[future.key] = result
                    future.release()
                    tick()
        except BaseException:
            self.client.cancel([future for future in futures if future.key not in results])
            raise
        self.traffic["tasks"] += len(tasks)
        self.traffic["bytes_from_workers"] += array_bytes(results)
        return [results[future.key] for future in futures]

    def surviving(self, step: Callable[[], T]) -> T:
        """Run a step, and run it again if a lost worker took operands or results with it."""
        if self.client is None:
            return step()
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        for _ in range(ATTEMPTS):
            try:
                return step()
            except KilledWorker as error:
                raise RunError(
                    f"workers died again and again in {error.task}, most likely for lack of "
                    "memory; raise --memory-limit"
                ) from error
            except (CancelledError, CommClosedError, ConnectionError, TimeoutError) as error:
                cause = error
                if self.client.status != "running":
                    break
                log.warning("a worker was lost; repeating the step")
                self.losses += 1
                self._sent.clear()
                self._survey_workers()
        raise RunError(
            f"workers keep being lost, perhaps for lack of memory (--memory-limit): {cause}"
        ) from cause
