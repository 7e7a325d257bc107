"""Waiting on a cluster, for as long as it has workers and a scheduler that answers."""

from __future__ import annotations

from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from threading import Thread
from time import monotonic, sleep
from typing import Any, TypeVar

from dasksir.errors import RunError

T = TypeVar("T")

LOOK_SECONDS = 1.0
"""Between looks at a cluster that is busy; most calls end sooner and cost no look."""
JOIN_LOOK_SECONDS = 0.1
"""Between looks for a first worker, which a local cluster has within a second."""
LEAST_ANSWER_SECONDS = 10
"""A healthy scheduler may be this slow, however short the wait for workers is."""
LOST = "all workers are gone or paused, perhaps for lack of memory (--memory-limit), and "


class Waiter:
    """Dask's own calls wait for ever once the last worker is gone, or the scheduler freezes."""

    def __init__(self, client: Any, limit: float) -> None:
        self.client, self.limit = client, limit
        self.address = client.scheduler.address
        self._had_workers = False

    def for_workers(self) -> None:
        deadline = monotonic() + self.limit
        while not self.running():
            if monotonic() > deadline:
                lost = LOST * self._had_workers
                raise RunError(
                    f"{lost}no worker joined {self.address} in {self.limit:g} s; "
                    "check the queue and the workers' logs, or raise --worker-timeout"
                )
            sleep(JOIN_LOOK_SECONDS)
        self._had_workers = True

    def for_call(self, call: Callable[[], T], needed: Collection[str] = ()) -> T:
        """`needed` are workers without which the call cannot end."""
        outcome = in_background(call)
        while not wait([outcome], LOOK_SECONDS).done:
            self.for_workers()
            if gone := needed and set(needed) - self.running():
                raise ConnectionError(f"the worker at {min(gone)} is gone or paused")
        return outcome.result()

    def running(self) -> set[str]:
        """The addresses of the workers that take tasks."""
        seconds = max(self.limit, LEAST_ANSWER_SECONDS)
        deadline = monotonic() + seconds
        # `Client.nthreads` would count paused workers, which take no tasks.
        answer = in_background(lambda: self.client.sync(self.client.scheduler.ncores_running))
        while not wait([answer], LOOK_SECONDS).done:
            if self.client.status != "running" or monotonic() > deadline:
                break
        if self.client.status != "running" or (answer.done() and answer.exception()):
            raise RunError(f"the connection to the scheduler at {self.address} was lost")
        if not answer.done():
            raise RunError(f"the scheduler at {self.address} has not answered for {seconds:g} s")
        return set(answer.result())


def in_background(call: Callable[[], T]) -> Future[T]:
    """Not in a pool, whose threads would keep the process from ending if a call never does."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, name="dasksir-wait", daemon=True).start()
    return outcome
