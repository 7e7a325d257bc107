"""The cluster of a run: started here, asked of a batch queue, or already running."""

from __future__ import annotations

import inspect
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from shutil import which
from time import monotonic, sleep
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from dasksir.errors import InputError, RunError, check_count, examples, import_extra
from dasksir.matrix.engine import WORKER_WAIT_SECONDS

log = logging.getLogger("dasksir")

LOOPBACK = "127.0.0.1"
LEAST_MEMORY = 500 * 10**6
QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
SETTINGS = {
    # Tasks size themselves to the memory limit; pausing or spilling would only stall the run.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default hands every freed tile back to the system, and faults it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**26,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@dataclass(frozen=True)
class ClusterOptions:
    workers: int | None = None
    threads: int | None = None
    memory_limit: str | None = None
    scheduler: str | None = None
    dashboard_address: str = f"{LOOPBACK}:0"
    worker_timeout: float = WORKER_WAIT_SECONDS
    jobqueue: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        local = [v for v in (self.workers, self.threads, self.memory_limit) if v is not None]
        if bool(local) + bool(self.scheduler) + (self.jobqueue is not None) > 1:
            raise InputError(
                "choose one kind of cluster: --workers, --threads and --memory-limit for a local "
                "one, or --scheduler, or a [jobqueue] section"
            )
        for flag, count in (("--workers", self.workers), ("--threads", self.threads)):
            check_count(flag, 1 if count is None else count, 1)
        if not self.worker_timeout > 0:
            raise InputError(f"--worker-timeout must be above 0, not {self.worker_timeout}")
        if self.memory_limit is not None and _bytes(self.memory_limit) < LEAST_MEMORY:
            raise InputError(f"--memory-limit must be at least 500MB, not {self.memory_limit}")
        if self.jobqueue is not None:
            _queue(self.jobqueue)


def _bytes(size: str) -> int:
    try:
        return int(parse_bytes(size))
    except (ValueError, IndexError) as error:
        raise InputError(f"--memory-limit must be a size such as 4GB, not {size!r}") from error


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdigit() else 0


def granted_cores() -> int:
    """Dask knows of affinity and cgroups, but Slurm does not enforce its grant everywhere."""
    return int(min(CPU_COUNT, _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or CPU_COUNT))


def granted_memory() -> int:
    from distributed.system import MEMORY_LIMIT

    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * granted_cores()
    return int(min(MEMORY_LIMIT, megabytes * 2**20 or MEMORY_LIMIT))


@contextmanager
def connect(options: ClusterOptions) -> Iterator[Any]:
    """A client, which is the current one meanwhile. A cluster started here is closed after."""
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS))
        if options.scheduler:
            client = stack.enter_context(_join(options.scheduler, options.worker_timeout))
        else:
            cluster = _local(options) if options.jobqueue is None else _queued(options)
            client = stack.enter_context(Client(stack.enter_context(cluster)))
        log.info("dashboard: %s", client.dashboard_link)
        yield client


def _local(options: ClusterOptions) -> Any:
    from distributed import LocalCluster
    from distributed.comm.inproc import global_manager

    cores, workers = granted_cores(), options.workers or 1
    threads = options.threads or max(1, cores // workers)
    if workers * threads > cores:
        log.warning("%d threads will share the %d cores that are granted", workers * threads, cores)
    share = granted_memory() // (workers + 1)
    processes = options.workers is not None or options.memory_limit is not None
    # Dask would label in-process addresses with the IP that it finds by routing to the internet.
    global_manager._ip = global_manager._ip or LOOPBACK
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=processes,
        memory_limit=_bytes(options.memory_limit) if options.memory_limit else share,
        dashboard_address=options.dashboard_address,
        worker_dashboard_address=f"{LOOPBACK}:0",
        silence_logs=logging.CRITICAL,
        **({"host": LOOPBACK} if processes else {"data": dict}),
    )


def _queue(section: dict[str, Any]) -> tuple[Any, dict[str, Any], int]:
    """The dask-jobqueue class that a [jobqueue] section names, its arguments, and how many jobs."""
    settings = {key.replace("-", "_"): value for key, value in section.items()}
    kind, jobs = str(settings.pop("kind", "")).lower(), settings.pop("jobs", 1)
    if kind not in QUEUES:
        raise InputError(f"[jobqueue] needs kind = one of {examples(QUEUES)}")
    check_count("jobs in [jobqueue]", jobs, 1)
    cluster = getattr(import_extra("dask_jobqueue", "jobqueue"), QUEUES[kind])
    known = {
        key for c in (cluster, *cluster.job_cls.__mro__) for key in inspect.signature(c).parameters
    }
    if unknown := settings.keys() - known:
        raise InputError(f"[jobqueue] has keys that {kind} lacks: {examples(sorted(unknown))}")
    return cluster, settings, jobs


def _queued(options: ClusterOptions) -> Any:
    kind, settings, jobs = _queue(options.jobqueue or {})
    if not which(command := kind.job_cls.submit_command.split()[0]):
        raise InputError(f"[jobqueue] needs the command {command}, which this machine lacks")
    scheduler = {"dashboard_address": options.dashboard_address}
    settings["scheduler_options"] = scheduler | settings.get("scheduler_options", {})
    try:
        cluster = kind(**settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"[jobqueue]: {error}") from error
    cluster.scale(jobs=jobs)
    return cluster


def _join(scheduler: str, timeout: float) -> Any:
    """TLS settings come from Dask's own configuration."""
    from distributed import Client

    is_file = Path(scheduler).is_file() or ":" not in scheduler
    deadline = monotonic() + min(timeout, 30)
    while is_file and not Path(scheduler).is_file():
        if monotonic() > deadline:
            raise InputError(f"the scheduler file {scheduler} does not exist")
        sleep(0.2)
    try:
        return Client(
            **{"scheduler_file" if is_file else "address": scheduler}, timeout=min(timeout, 30)
        )
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"cannot use --scheduler {scheduler}: {error}") from error
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot reach the scheduler at {scheduler}: {error}") from error


def check_visible(client: Any, paths: Sequence[str]) -> None:
    local = [path for path in paths if "://" not in path]
    for path in local:
        if blind := [w for w, seen in client.run(os.path.exists, path).items() if not seen]:
            raise InputError(
                f"{len(blind)} worker(s), such as {blind[0]}, cannot see {path}; put the data and "
                "the output folder on a file system that all nodes share, or the data on S3"
            )
