"""How much faster more cores would be, from the task stream of many workers on few cores."""

import json
import time
from argparse import Namespace
from collections.abc import Iterator

import dask
import numpy as np
from distributed import Client, LocalCluster, get_task_stream

from dasksir import load_model
from dasksir.matrix.reader import Array
from dasksir.pipeline.worker_settings import LOOPBACK, SETTINGS
from workflows.benchmark.real_traits import fit
from workflows.benchmark.scale import Row

CORES, COUNTS = 2, (1, 2, 16)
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
    trait, first = ("--pheno", args.cohort / "pheno.tsv", "--trait", "polygenic"), None
    for count in COUNTS:
        how = {"threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": f"{LOOPBACK}:0"}
        with (
            dask.config.set(SETTINGS | STREAM),
            LocalCluster(n_workers=count, host=LOOPBACK, **how) as cluster,
            Client(cluster),
        ):
            command = args.cohort / "train.bed", *trait, "--scheduler", cluster.scheduler_address
            fit(args, *command)  # the workers import and load their kernels
            with get_task_stream() as stream:
                start, (run, out), stop = time.time(), fit(args, *command), time.time()
        lengths, counts = concurrency(stream.data, start, stop)
        traffic = json.loads((out / "summary.json").read_text())["traffic"]
        first = load_model(out).directions_ if first is None else first
        yield {
            "workers": count,
            "seconds": run.seconds,
            "without a task": lengths[counts == 0].sum(),
            "speed-up": speed_up(lengths, counts),
            "from the first task to the last": speed_up(lengths[1:-1], counts[1:-1]),
            "exchanges": traffic["exchanges"],
            "GB between workers": traffic["bytes_between_workers"] / 1e9,
            "change": float(np.abs(load_model(out).directions_ - first).max()),
        }
