"""Runs Dask tasks on the current `distributed.Client`, or else on threads."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, Generic, TypeVar
from uuid import uuid4
from weakref import WeakKeyDictionary

import dask.local
import dask.threaded
import psutil
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef

from dasksir.errors import RunError
from dasksir.matrix.waiting import Waiter

T = TypeVar("T")
log = logging.getLogger("dasksir")

ATTEMPTS = 5
"""At a step, in a row, that get no further than an earlier one."""
WORKER_WAIT_SECONDS = 600
"""Long enough for a busy queue to start a job."""
OPERAND_SHARE = 0.2
"""Share of a worker's memory that operands may keep between steps."""
BROADCAST_WORKERS = 8
"""More workers than this fetch operands from each other, when they need them."""
FAN_IN = 4
"""Partial sums that one task adds: more would crowd its memory."""
LIMITS = (
    "most likely for lack of memory or time; raise --memory-limit, or the jobs' memory or wall time"
)


def array_bytes(value: Any) -> int:
    """The size of all the arrays inside containers and objects."""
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


def added_up(parts: list[Any], add: Callable[..., Any]) -> Any:
    """The last of a tree of tasks."""
    while len(parts) > 1:
        parts = [task("add-up", add, *parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
    return parts[0]


class Graph:
    """For long chains of tasks, each of which `task` would give a copy of all before it."""

    def __init__(self) -> None:
        self._tasks: dict[Any, Any] = {}
        self._homes: dict[Any, list[str]] = {}
        self._token = uuid4().hex

    def add(self, stage: str, home: str | None, function: Callable[..., Any], *inputs: Any) -> Any:
        """A task for the worker at `home`. Returns what stands for its result as an input."""
        key, arguments = (f"{stage}-{self._token}", len(self._tasks)), []
        for each in inputs:
            if isinstance(each, Delayed):
                self._tasks.update(each.dask)
            arguments.append(TaskRef(each.key) if isinstance(each, Delayed) else each)
        self._tasks[key] = Task(key, function, *arguments)
        if home is not None:
            self._homes[key] = [home]
        return TaskRef(key)

    def outputs(self, results: list[Any]) -> list[Delayed]:
        annotations = {"workers": self._homes.get} if self._homes else None
        layer = MaterializedLayer(self._tasks, annotations)
        graph = HighLevelGraph({self._token: layer}, {self._token: set()})
        return [Delayed(each.key, graph, layer=self._token) for each in results]


def pinned(address: str | None) -> AbstractContextManager[Any]:
    """Tasks that are made within this run on that worker only."""
    return nullcontext() if address is None else dask.annotate(workers=[address])


def current_client() -> Any:
    # No client can exist unless `distributed` was imported, and importing it is slow.
    if "distributed" not in sys.modules or dask.config.get("scheduler", None) != "dask.distributed":
        return None
    from distributed import default_client

    try:
        return default_client()
    except ValueError:
        return None


class Salvage:
    """Results that arrived before a loss, so that a pass may last longer than its workers do.

    A repeated step makes the same calls of `compute`, with the same tasks in the same order.
    """

    def __init__(self) -> None:
        self.calls = 0
        self._unfinished: dict[int, dict[int, Any]] = {}

    def results(self) -> dict[int, Any]:
        """The results of the present call, by the tasks' places."""
        return self._unfinished.setdefault(self.calls, {})

    def finish_call(self) -> None:
        """Results that were handed out may be changed in place, so they are not used again."""
        del self._unfinished[self.calls]
        self.calls += 1

    def rewind(self) -> tuple[int, int]:
        """Start again from the first call, and say how far the last attempt came."""
        reached, self.calls = (self.calls, len(self.results())), 0
        return reached


class Engine:
    """Where tasks run, how much room there is, and what happens when a worker is lost."""

    def __init__(self, worker_wait: float = WORKER_WAIT_SECONDS, *, here: bool = False) -> None:
        self.client: Any = None if here else current_client()
        self.losses = 0
        self.log_level = logging.INFO
        self.passes_shown = 0
        """Numbers the passes of all the views that share this engine."""
        self._salvage: Salvage | None = None
        self.traffic = {"tasks": 0, "bytes_to_workers": 0, "bytes_from_workers": 0}
        self.traffic |= {"exchanges": 0, "bytes_between_workers": 0}
        """Operands count once, however many workers get them."""
        self._sent: WeakKeyDictionary[Shared[Any], Any] = WeakKeyDictionary()
        self.threads = dask.config.get("num_workers", None) or CPU_COUNT
        self.workers = 1
        self.worker_memory = psutil.virtual_memory().available
        if self.client is not None:
            self._wait = Waiter(self.client, worker_wait)
            self._survey_workers()

    @classmethod
    def within_task(cls, memory: float) -> Engine:
        """For a whole fit that is itself one task: a single thread, which logs no passes."""
        engine = cls(here=True)
        engine.threads, engine.worker_memory, engine.log_level = 1, memory, logging.DEBUG
        return engine

    def _survey_workers(self) -> None:
        self._wait.for_workers()
        facts = self._wait.for_call(partial(self.client.scheduler_info, n_workers=-1))
        workers = facts["workers"].values()
        self.workers = len(workers) or 1
        self.threads = sum(worker["nthreads"] for worker in workers) or 1
        limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        self.worker_memory = min(limits, default=self.worker_memory)

    def send(self, values: list[Any], *, everywhere: bool = False) -> list[Any]:
        """Handles that stand for `values` as inputs of tasks."""
        named = {f"operands-{uuid4().hex}": value for value in values}
        if self.client is None:
            return [dask.delayed(value, name=key, traverse=False) for key, value in named.items()]
        self.traffic["bytes_to_workers"] += array_bytes(values)
        futures = self._wait.for_call(partial(self.client.scatter, named, broadcast=everywhere))
        return [futures[key] for key in named]

    def handles(self, operands: Sequence[Shared[Any]]) -> list[Any]:
        """Like `send`, but each operand travels once while the workers have room to keep it."""
        held = sum(operand.nbytes for operand in {*self._sent, *operands})
        if held > OPERAND_SHARE * self.worker_memory:
            for idle in set(self._sent) - set(operands):
                del self._sent[idle]
        new = [operand for operand in operands if operand not in self._sent]
        if new:
            everywhere = self.workers <= BROADCAST_WORKERS
            sent = self.send([operand.value for operand in new], everywhere=everywhere)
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
            get = dask.threaded.get if self.threads > 1 else dask.local.get_sync
            return list(get(graph, list(keys), callbacks=[watcher._callback]))
        salvage = self._salvage or Salvage()
        results = salvage.results()
        for _ in results:
            tick()

        def receive(place: int, result: Any) -> None:
            results[place] = result
            tick()

        self._collect({i: each for i, each in enumerate(tasks) if i not in results}, receive)
        salvage.finish_call()
        return self._counted(results)

    def deliver(self, tasks: list[Delayed], receive: Callable[[int, Any], None]) -> None:
        """On a cluster, hand over each task's place and result as soon as it has one."""
        self._collect(dict(enumerate(tasks)), receive)
        self.traffic["tasks"] += len(tasks)

    def addresses(self) -> list[str | None]:
        """The workers that tasks can be pinned to. Threads are one worker without an address."""
        if self.client is None:
            return [None]
        self._wait.for_workers()
        return [*sorted(self._wait.running())] or self.addresses()

    def compute_pinned(self, tasks: list[Delayed], addresses: Sequence[str | None]) -> list[Any]:
        """Like `compute`, for tasks that need these workers. After a loss they all start again."""
        if self.client is None:
            return self.compute(tasks)
        results: dict[int, Any] = {}
        self._collect(
            dict(enumerate(tasks)), results.__setitem__, needed=[*filter(None, addresses)]
        )
        return self._counted(results)

    def _counted(self, results: dict[int, Any]) -> list[Any]:
        self.traffic["tasks"] += len(results)
        self.traffic["bytes_from_workers"] += array_bytes(results)
        return [results[place] for place in range(len(results))]

    def _collect(
        self,
        tasks: dict[int, Delayed],
        receive: Callable[[int, Any], None],
        needed: Sequence[str] = (),
    ) -> None:
        from distributed import as_completed

        futures = self.client.compute(list(tasks.values()), optimize_graph=False)
        places = {future.key: place for future, place in zip(futures, tasks, strict=True)}
        arrivals = as_completed(futures, loop=self.client.loop)

        def fetch() -> list[tuple[Any, Any]]:
            batch = arrivals.next_batch()
            return list(zip(batch, self.client.gather(batch), strict=True))

        try:
            while not arrivals.is_empty():
                for future, result in self._wait.for_call(fetch, needed):
                    receive(places[future.key], result)
                    future.release()
        finally:
            # Unlike cancelling, this stops the tasks without waiting for the scheduler.
            for future in futures:
                future.release()

    def surviving(self, step: Callable[[], T], progress: Callable[[], int] = int) -> T:
        """Run a step, and run it again if a lost worker took operands or results with it.

        A step that keeps its own results tells their number by `progress`.
        """
        if self.client is None or self._salvage is not None:
            return step()
        self._salvage = Salvage()
        try:
            return self._repeat(step, self._salvage, progress)
        finally:
            self._salvage = None

    def _repeat(self, step: Callable[[], T], salvage: Salvage, progress: Callable[[], int]) -> T:
        from distributed import KilledWorker

        furthest, in_vain = (progress(), 0, 0), 0
        while True:
            try:
                return step()
            except KilledWorker as error:
                raise RunError(f"workers died again and again in {error.task}, {LIMITS}") from error
            except Exception as error:
                if not _is_loss(error):
                    raise
                reached = (progress(), *salvage.rewind())
                in_vain = 0 if reached > furthest else in_vain + 1
                furthest = max(furthest, reached)
                if in_vain == ATTEMPTS:
                    raise RunError(f"workers keep being lost ({error}), {LIMITS}") from error
            log.warning("a worker was lost; repeating its work")
            self.losses += 1
            self._sent.clear()
            self._survey_workers()


def _is_loss(error: BaseException) -> bool:
    from distributed.comm import CommClosedError

    kinds = (CancelledError, CommClosedError, ConnectionError, TimeoutError)
    # Dask words a failure to connect as a plain OSError, caused by one of these.
    return isinstance(error, kinds) or (
        type(error) is OSError and isinstance(error.__cause__, kinds)
    )
