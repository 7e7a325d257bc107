"""How much faster more cores would be, from the task stream of many workers on few cores."""

import time
from importlib import import_module

import dask
import numpy as np
from distributed import Client, LocalCluster, get_task_stream

from dasksir import load_model
from dasksir.matrix.reader import Array
from dasksir.pipeline.worker_settings import LOOPBACK, SETTINGS
from workflows.bench import Bench, Figures
from workflows.benchmark.commands import fit, of_cohort
from workflows.tables import markdown

CORES = 2
ESTIMATORS = {"Default": (), "`--no-refine`": ("--no-refine",)}
STREAM = {"distributed.scheduler.dashboard.tasks.task-stream-length": 10**6}


def concurrency(tasks: list[dict], start: float, stop: float) -> tuple[Array, Array]:
    """The lengths of the moments from `start` to `stop`, and how many tasks ran in each."""
    spans = [s for task in tasks for s in task["startstops"] if s["action"] == "compute"]
    times = np.clip([[span["start"], span["stop"]] for span in spans], start, stop).T.ravel()
    order = np.argsort(times)
    counts = np.repeat([1, -1], len(spans))[order].cumsum()
    return np.diff(times[order], prepend=start, append=stop), np.append(0, counts)


def speed_up(lengths: Array, counts: Array) -> float:
    """If each task had a core. A moment without a task counts in full."""
    return lengths.sum() / (lengths @ (CORES / np.maximum(counts, CORES)))


def workers(bench: Bench) -> Figures:
    rows, facts = [], {}
    how = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": f"{LOOPBACK}:0"}
    with (
        dask.config.set(SETTINGS | STREAM),
        LocalCluster(n_workers=bench.sized(16, 1), host=LOOPBACK, **how) as cluster,
        Client(cluster) as client,
    ):
        client.run(_warm_up)
        for name, flags in bench.some(ESTIMATORS.items()):
            command = *of_cohort(bench, "polygenic"), *flags
            alone = fit(bench, *command)
            expected = load_model(alone.out).directions_
            with get_task_stream() as stream:
                start = time.time()
                run = fit(bench, *command, "--scheduler", cluster.scheduler_address)
                stop = time.time()
            lengths, counts = concurrency(stream.data, start, stop)
            idle, change = lengths[counts == 0].sum(), load_model(run.out).directions_ - expected
            facts = facts or {"idle": idle, "in tasks": lengths @ np.minimum(counts, CORES)}
            row = {
                "Estimator": name,
                "Seconds on threads": alone.seconds,
                "On the workers": run.seconds,
            }
            row |= {
                "Without a task": idle,
                "Speed on 16 cores, over two": speed_up(lengths, counts),
            }
            rows.append(row | {"Largest change in a weight": np.abs(change).max(initial=0)})
    return Figures(markdown(rows), facts)


def _warm_up() -> None:
    """The workers of a running cluster have done their imports."""
    import_module("dasksir.model.fitting")
