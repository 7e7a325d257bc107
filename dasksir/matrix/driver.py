"""Runs programs side by side, so that one pass over X answers all of them."""

from __future__ import annotations

import logging
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from dasksir.matrix.engine import task
from dasksir.matrix.journal import Journal
from dasksir.matrix.programs import Queue
from dasksir.matrix.requests import (
    Dialogues,
    Gather,
    Program,
    Rounds,
    Tasks,
    Together,
    Total,
    Visit,
)
from dasksir.matrix.shelves import Shelves
from dasksir.matrix.view import View

T = TypeVar("T")
log = logging.getLogger("dasksir")

FEW_BYTES = 100_000
"""Tasks on fewer bytes than this are done sooner than they could be scheduled."""


@lru_cache(1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The search is slow, so it is repeated only when an import may have loaded another."""
    return ThreadpoolController()


def one_blas_thread() -> Any:
    return _thread_pools(len(sys.modules)).limit(limits=1)


class Driver:
    def __init__(
        self,
        view: View,
        seconds: dict[str, float] | None = None,
        *,
        journal: Journal | None = None,
        bars: bool = False,
    ) -> None:
        self.view, self.engine, self.journal, self.bars = view, view.engine, journal, bars
        self.shelves = Shelves(view)
        self.seconds = defaultdict(float) if seconds is None else seconds

    def run(self, programs: Sequence[Program[T]]) -> list[T]:
        queue, results = Queue(self._tasks_step), list[T]()
        # Tasks are the unit of parallelism; BLAS threads on top would oversubscribe the cores.
        with one_blas_thread():
            queue.start(Together(programs, len(programs)), results.extend)
            while queue.waiting:
                requests, replies = queue.next_alike()
                answers = self._step(requests[0].stage, partial(self._read, requests))
                if self.journal is not None:
                    self._timed("checkpoints", self.journal.save)
                del requests  # so that features which a program lets go of leave the workers
                for reply, answer in zip(replies, answers, strict=True):
                    reply(answer)
        return results

    def _tasks_step(self, request: Tasks) -> Any:
        return self._step(request.stage, partial(self._run_tasks, request))

    def _step(self, stage: str, compute: Callable[[], Any]) -> Any:
        timed = partial(self._timed, stage, partial(self.engine.surviving, compute))
        return timed() if self.journal is None else self.journal.answer(stage, timed)

    def _timed(self, stage: str, compute: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        result = compute()
        self.seconds[stage] += time.perf_counter() - start
        return result

    def _run_tasks(self, request: Tasks) -> list[Any]:
        if sum(operand.nbytes for operand in request.operands) < FEW_BYTES:
            values = [operand.value for operand in request.operands]
            return [request.function(*values, job=job) for job in request.jobs]
        handles = self.engine.handles(request.operands)
        tasks = [task(request.stage, request.function, *handles, job=job) for job in request.jobs]
        return self.engine.compute(tasks)

    def _read(self, requests: list[Any]) -> list[Any]:
        if isinstance(requests[0], Visit):
            return self.shelves.visit(requests)
        if isinstance(requests[0], Rounds):
            return self.shelves.exchange(requests)
        if isinstance(requests[0], Dialogues):
            return self.shelves.converse(requests)
        if isinstance(requests[0], Gather):
            return self.view.gather([request.features for request in requests])
        watch = partial(self._watch, requests[0].stage)
        if isinstance(requests[0], Total):
            return [self.view.total(request, watch) for request in requests]
        return self.view.scan(requests, watch)

    def _watch(self, stage: str, tasks: list[Any]) -> list[Any]:
        results = self._show(f"pass {self.engine.passes_shown + 1}: {stage}", tasks)
        self.engine.passes_shown += 1
        return results

    def _show(self, title: str, tasks: list[Any]) -> list[Any]:
        start = time.perf_counter()
        if not self.bars:
            results = self.engine.compute(tasks)
            seconds = time.perf_counter() - start
            log.log(self.engine.log_level, "%s, %d tasks, %.1f s", title, len(tasks), seconds)
            return results
        # Without ipywidgets, tqdm.auto warns in a notebook before it falls back on text.
        tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
        with tqdm(total=len(tasks), desc=title, unit="block") as bar:
            return self.engine.compute(tasks, bar.update)
