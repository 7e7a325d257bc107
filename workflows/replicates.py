"""Many small, independent runs on a Dask cluster, each kept on disk as soon as it ends."""

import argparse
import json
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import dask
import pandas as pd
from distributed import Client, as_completed

from dasksir import DasksirWarning
from dasksir.files import write_text
from dasksir.pipeline.cluster import ClusterOptions, connect, granted_cores

Job = tuple[Any, ...]
Rows = list[dict[str, Any]]
FIRST_SEED = 1000
"""The estimator's constants were chosen on seeds below this."""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, help="folder of finished runs")
    parser.add_argument("--workers", type=int, default=granted_cores())
    parser.add_argument("--scheduler", help="use this cluster instead of local workers")


def add_seed_options(parser: argparse.ArgumentParser, replicates: int) -> None:
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)


def seeds_of(args: argparse.Namespace, times: int = 1) -> range:
    return range(args.first_seed, args.first_seed + times * args.replicates)


def show(title: str, runs: pd.DataFrame) -> None:
    """The means for each value of the first column."""
    cells = runs.groupby(runs.columns[0], sort=False)
    table = markdown(cells.mean().assign(runs=cells.size()).reset_index())
    print(f"{title}\n\n{table}", flush=True)


def run_all(
    function: Callable[..., Rows], jobs: Iterable[Job], args: argparse.Namespace
) -> pd.DataFrame:
    """The rows that `function(*job)` gives for all jobs; only unfinished jobs are run."""
    files = {job: args.out / function.__name__ / f"{_name(job)}.json" for job in jobs}
    if waiting := [job for job, file in files.items() if not file.exists()]:
        workers = None if args.scheduler else args.workers
        with connect(
            ClusterOptions(workers=workers, threads=workers and 1, scheduler=args.scheduler)
        ) as client:
            _compute(client, function, waiting, files)
    return pd.DataFrame([row for file in files.values() for row in json.loads(file.read_text())])


def _name(job: Job) -> str:
    return "_".join(part.name if isinstance(part, Path) else str(part) for part in job)


def _compute(client: Client, function: Any, jobs: list[Job], files: dict[Job, Path]) -> None:
    futures = {
        client.submit(_alone, function, job, pure=False, priority=-order): job
        for order, job in enumerate(jobs)
    }
    for done, (future, rows) in enumerate(as_completed(futures, with_results=True), 1):
        write_text(files[futures[future]], json.dumps(rows))
        if done % 50 == 0:
            print(f"{function.__name__}: {done} of {len(jobs)}", flush=True)


def _alone(function: Any, job: Job) -> Any:
    """One run uses one thread of its worker, not the cluster that the worker belongs to."""
    with (
        warnings.catch_warnings(action="ignore", category=DasksirWarning),
        dask.config.set(scheduler="threads", num_workers=1),
    ):
        return function(*job)


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    cells = [list(map(_cell, row)) for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in cells) + "\n"


def _cell(value: Any) -> str:
    return "" if pd.isna(value) else f"{value:.3g}" if isinstance(value, float) else str(value)
