"""Many small, independent runs on a Dask cluster, each kept on disk as soon as it ends."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import dask
import pandas as pd
from distributed import as_completed

from dasksir import DasksirWarning
from dasksir.files import write_text
from dasksir.pipeline.cluster import ClusterOptions, connect
from workflows.tables import Rows

Job = tuple[Any, ...]
FIRST_SEED = 80_000
"""The estimator was developed on seeds below this."""


def run_all(
    function: Callable[..., Rows], jobs: Iterable[Job], folder: Path, cluster: ClusterOptions | None
) -> pd.DataFrame:
    """The rows that `function(*job)` gives for all jobs; only unfinished jobs are run.

    Without a cluster they run here, one after another.
    """
    files = {job: folder / function.__name__ / f"{_name(job)}.json" for job in jobs}
    if waiting := [job for job, file in files.items() if not file.exists()]:
        for job, rows in _finished(function, waiting, cluster):
            write_text(files[job], json.dumps(rows))
    return pd.DataFrame([row for file in files.values() for row in json.loads(file.read_text())])


def _name(job: Job) -> str:
    return "_".join(part.name if isinstance(part, Path) else str(part) for part in job)


def _finished(
    function: Any, jobs: list[Job], cluster: ClusterOptions | None
) -> Iterator[tuple[Job, Rows]]:
    if cluster is None:
        yield from ((job, _alone(function, job)) for job in jobs)
        return
    with connect(cluster) as client:
        futures = {
            client.submit(_alone, function, job, pure=False, priority=-order): job
            for order, job in enumerate(jobs)
        }
        for future, rows in as_completed(futures, with_results=True):
            yield futures[future], rows


def _alone(function: Any, job: Job) -> Any:
    """One run uses one thread of its worker, not the cluster that the worker belongs to."""
    with (
        warnings.catch_warnings(action="ignore", category=DasksirWarning),
        dask.config.set(scheduler="threads", num_workers=1),
    ):
        return function(*job)
