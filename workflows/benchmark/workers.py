"""How much faster more cores would be, from the task stream of many workers on few cores."""

import time
from argparse import Namespace
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import dask
import numpy as np
from distributed import Client, LocalCluster, get_task_stream

from dasksir import load_model
from dasksir.matrix.reader import Array
from dasksir.pipeline.worker_settings import LOOPBACK, SETTINGS
from workflows.benchmark.real_traits import fit
from workflows.benchmark.scale import Row

CORES = 2
ESTIMATORS = {"default": (), "--no-refine": ("--no-refine",)}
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


def workers(args: Namespace) -> Iterator[Row]:
    """The polygenic trait on running workers of one thread; the largest change in a weight"""
    if not args.cohort:
        return
    trait = "--pheno", args.cohort / "pheno.tsv", "--trait", "polygenic"
    first: dict[str, Array] = {}
    for count in args.workers:
        how = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": f"{LOOPBACK}:0"}
        with (
            dask.config.set(SETTINGS | STREAM),
            LocalCluster(n_workers=count, host=LOOPBACK, **how) as cluster,
            Client(cluster) as client,
        ):
            client.run(_warm_up)
            for name, flags in ESTIMATORS.items():
                command = (
                    args.cohort / "train.bed",
                    *trait,
                    "--scheduler",
                    cluster.scheduler_address,
                )
                row, weights = _streamed(args, *command, *flags)
                change = np.abs(weights - first.setdefault(name, weights)).max()
                yield {"estimator": name, "workers": count} | row | {"change": float(change)}


def _warm_up() -> None:
    """The workers of a running cluster have done their imports."""
    import_module("dasksir.model.fitting")


def _streamed(args: Namespace, *command: Any) -> tuple[Row, Array]:
    with get_task_stream() as stream:
        start, (run, out), stop = time.time(), fit(args, *command), time.time()
    lengths, counts = concurrency(stream.data, start, stop)
    row = {
        "seconds": run.seconds,
        "without a task": lengths[counts == 0].sum(),
        "speed-up": speed_up(lengths, counts),
        "from the first task to the last": speed_up(lengths[1:-1], counts[1:-1]),
    }
    return row, load_model(out).directions_
