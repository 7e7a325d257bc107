"""No wait on a cluster is endless, and work that was done is not lost with the workers."""

import logging
import re
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from distributed.core import Status

from dasksir import open_matrix
from dasksir.ancestry.components import principal_components
from dasksir.errors import RunError
from dasksir.matrix.driver import Driver
from dasksir.matrix.engine import ATTEMPTS, Engine, task
from dasksir.matrix.requests import Gather, Total
from dasksir.matrix.view import View
from dasksir.study.design import Filters


@pytest.fixture
def cluster(start_cluster):
    return start_cluster(1)


def resize(cluster, workers):
    async def scale():
        cluster.scale(workers)
        await cluster

    cluster.sync(scale)


@pytest.mark.parametrize("call, item", [("send", 1), ("compute", task("count", int))])
def test_losing_the_last_worker_between_steps_is_an_error(cluster, call, item):
    engine = Engine(0.3)
    resize(cluster, 0)
    with pytest.raises(RunError, match="all workers are gone.* in 0.3 s.*--worker-timeout"):
        engine.surviving(lambda: getattr(engine, call)([item]))


def test_workers_that_stay_paused_are_an_error(cluster):
    engine, worker = Engine(0.3), cluster.workers[0]
    worker.memory_manager.memory_pause_fraction = False
    cluster.loop.add_callback(setattr, worker, "status", Status.paused)
    while cluster.scheduler.running:
        threading.Event().wait(0.01)
    with pytest.raises(RunError, match="gone or paused"):
        engine.compute([task("count", int)])


def test_a_frozen_scheduler_is_an_error(cluster, monkeypatch):
    monkeypatch.setattr("dasksir.matrix.waiting.LEAST_ANSWER_SECONDS", 0.3)
    engine, thaw = Engine(0.3), threading.Event()
    cluster.loop.add_callback(thaw.wait, 30)
    try:
        with pytest.raises(RunError, match="has not answered"):
            engine.send([1])
    finally:
        thaw.set()


def test_a_step_goes_on_from_the_results_that_have_arrived(cluster):
    engine, count = Engine(), 2 * ATTEMPTS

    def lose(_):
        threading.Event().wait(0.05)
        raise CancelledError

    def step():
        """Each attempt can finish one task, and loses the others after it."""
        number = engine.losses % count
        done = task("square", pow, number, 2)
        return engine.compute(
            [done if n == number else task("x", lose, done) for n in range(count)]
        )

    assert engine.surviving(step) == [number**2 for number in range(count)]
    assert engine.losses >= count - 1


def test_losses_without_progress_end_in_an_error(cluster):
    def step():
        raise OSError("Timed out trying to connect") from ConnectionRefusedError()

    with pytest.raises(RunError, match="keep being lost"):
        Engine().surviving(step)


def test_passes_are_numbered_in_order(cohort, caplog, monkeypatch):
    def program():
        for _ in range(2):
            yield Total("count", lambda block, _: 1, None, "any")
            yield Gather(features=view.columns[:1])

    monkeypatch.setattr("dasksir.matrix.view.CACHE_SHARE", 0)
    engine = Engine(here=True)
    with caplog.at_level(logging.INFO, "dasksir"):
        for _ in range(2):
            view = View(open_matrix(cohort.bed), engine)
            Driver(view).run([program()])
    assert re.findall(r"pass (\d+):", caplog.text) == ["1", "2", "3", "4"]


def test_principal_components_outlive_their_worker(cluster, cohort):
    def components(engine, lost_before):
        view = View(open_matrix(cohort.bed), engine)
        program = principal_components(view.rows, 3, Filters())

        def interrupted(answer):
            for step in range(100):
                if step == lost_before:
                    resize(cluster, 0)
                    resize(cluster, 1)
                try:
                    answer = yield program.send(answer)
                except StopIteration as stop:
                    return stop.value

        return Driver(view).run([interrupted(None)])[0]

    first_workers, survivor = set(cluster.scheduler.workers), components(Engine(), 5)
    np.testing.assert_allclose(survivor, components(Engine(here=True), None), atol=1e-9)
    assert first_workers.isdisjoint(cluster.scheduler.workers)
