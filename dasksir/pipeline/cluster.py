"""The cluster of a run: started here, asked of a batch queue, or already running."""

from __future__ import annotations

import json
import logging
import math
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import TIMEOUT_MAX
from time import monotonic, sleep
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from dasksir.errors import InputError, RunError, check_count
from dasksir.matrix.engine import WORKER_WAIT_SECONDS
from dasksir.matrix.waiting import LEAST_ANSWER_SECONDS, in_background
from dasksir.pipeline import worker_settings
from dasksir.pipeline.batch_queue import BatchQueue, JobKeeper
from dasksir.pipeline.keys import security, temporary_keys
from dasksir.pipeline.worker_settings import LOOPBACK, SETTINGS, start_quiet_tracker

T = TypeVar("T")
log = logging.getLogger("dasksir")

LEAST_MEMORY = "500MB"
"""A worker's least memory. The libraries alone take a good part of that."""
JOIN_SECONDS = 30
"""For a scheduler that is said to be running, or that was started just before the fit."""
CLOSE_SECONDS = 15
"""Dask kills a worker that has not stopped after four; only a frozen cluster takes longer."""
LEAST_START_SECONDS = 60
"""Python may be this slow to start from a shared disk, however short the wait for workers is."""
RESTART_SECONDS = 40
"""For a local worker that has died. Its libraries were read before, so it takes a few."""
FILE_POLL_SECONDS = 0.2
"""Between looks at a scheduler file: no wait to speak of, and no load on a shared disk."""


@dataclass(frozen=True)
class ClusterOptions:
    workers: int | None = None
    threads: int | None = None
    memory_limit: str | None = None
    scheduler: str | None = None
    dashboard_address: str = f"{LOOPBACK}:0"
    worker_timeout: float = WORKER_WAIT_SECONDS
    jobqueue: dict[str, Any] | None = None

    @property
    def patience(self) -> float:
        """Seconds to wait for a worker. A local one that is not soon back will not come."""
        is_local = not self.scheduler and self.jobqueue is None
        return min(self.worker_timeout, RESTART_SECONDS if is_local else math.inf)

    def in_processes(self) -> ClusterOptions:
        """For tasks that spend their time in Python, which threads cannot share out."""
        is_open = self.workers is None and self.threads is None and not self.scheduler
        return replace(self, workers=granted_cores()) if is_open and self.jobqueue is None else self

    def __post_init__(self) -> None:
        is_local = any(v is not None for v in (self.workers, self.threads, self.memory_limit))
        if [is_local, bool(self.scheduler), self.jobqueue is not None].count(True) > 1:
            raise InputError(
                "choose one kind of cluster: --workers, --threads and --memory-limit for a local "
                "one, or --scheduler, or a [jobqueue] section"
            )
        for flag, count in (("--workers", self.workers), ("--threads", self.threads)):
            check_count(flag, 1 if count is None else count, 1)
        if not 0 < self.worker_timeout < math.inf:
            raise InputError(
                f"--worker-timeout must be above 0 and finite, not {self.worker_timeout}"
            )
        if self.memory_limit is not None and _bytes(self.memory_limit) < _bytes(LEAST_MEMORY):
            raise InputError(
                f"--memory-limit must be at least {LEAST_MEMORY}, not {self.memory_limit}"
            )
        if self.jobqueue is not None:
            BatchQueue(self.jobqueue)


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
def connect(options: ClusterOptions, shared_folder: Path = Path()) -> Iterator[Any]:
    """A client, which is the current one meanwhile. A cluster started here is closed after.

    The jobs of a queue read their keys from `shared_folder`.
    """
    from distributed import Client

    from dasksir.pipeline.dashboard import offer_dashboard

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS))
        if options.scheduler:
            client = _join(options.scheduler, min(options.worker_timeout, JOIN_SECONDS))
            link = client.dashboard_link
        else:
            is_local = options.jobqueue is None
            cluster = _local(options, stack) if is_local else _queued(options, shared_folder, stack)
            client, link = Client(cluster), offer_dashboard(cluster.scheduler)
        stack.callback(_close, client)
        log.info("dashboard: %s", link)
        yield client


def _within(seconds: float, call: Callable[[], T], failure: str) -> T:
    """Dask's own time limits leave out steps, such as the greeting of a frozen peer."""
    outcome = in_background(call)
    if not wait([outcome], min(seconds, TIMEOUT_MAX)).done:
        raise RunError(f"{failure} in {seconds:g} s")
    return outcome.result()


def _close(member: Any) -> None:
    """Trouble at this point must neither cost the results nor hide an earlier error."""
    try:
        _within(CLOSE_SECONDS, member.close, "no answer")
    except (OSError, RuntimeError) as error:
        log.warning("warning: the cluster did not close cleanly: %s", error)


def _started(start: Callable[[], Any], options: ClusterOptions, stack: ExitStack) -> Any:
    def start_deaf_to_ctrl_c() -> Any:
        # Workers inherit this thread's mask. A terminal would else get a traceback from each.
        if os.name == "posix":
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        return start()

    seconds = max(options.worker_timeout, LEAST_START_SECONDS)
    try:
        cluster = _within(seconds, start_deaf_to_ctrl_c, "nothing came up")
    except RuntimeError as error:
        raise RunError(f"cannot start the cluster: {error.__cause__ or error}") from error
    stack.callback(_close, cluster)
    return cluster


def _thread_counts(options: ClusterOptions) -> list[int]:
    """The number of threads of each local worker."""
    cores, workers = granted_cores(), options.workers or 1
    each, spare = divmod(cores, workers)
    shares = [each + 1] * spare + [each] * (workers - spare)
    counts = [options.threads or max(1, share) for share in shares]
    if sum(counts) > cores:
        log.warning("%d threads will share the %d cores that are granted", sum(counts), cores)
    return counts


def _local(options: ClusterOptions, stack: ExitStack) -> Any:
    from distributed import Nanny, Scheduler, SpecCluster, Worker
    from distributed.comm.inproc import global_manager

    counts = _thread_counts(options)
    share = granted_memory() // (len(counts) + 1)  # this process takes a share too
    worker: dict[str, Any] = {
        "memory_limit": _bytes(options.memory_limit) if options.memory_limit else share,
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:0",
        "silence_logs": logging.CRITICAL,
    }
    if options.workers is None and options.memory_limit is None:
        # Threads talk through memory: there is no port to join, and nothing to encrypt.
        kind, network = Worker, {"protocol": "inproc://", "security": _no_keys()}
        worker["data"] = dict
        # Dask would label their addresses with the IP that it finds by routing to the internet.
        global_manager._ip = global_manager._ip or LOOPBACK
    else:
        keys = stack.enter_context(temporary_keys(None))
        kind, network = Nanny, {"protocol": "tls://", "host": LOOPBACK, "security": security(*keys)}
        worker["preload"] = [worker_settings.__name__]
        start_quiet_tracker()
    scheduler = {"port": 0, "dashboard": False, "dashboard_address": options.dashboard_address}
    start = partial(
        SpecCluster,
        scheduler={"cls": Scheduler, "options": scheduler | network},
        workers={
            name: {"cls": kind, "options": worker | network | {"nthreads": threads}}
            for name, threads in enumerate(counts)
        },
        security=network["security"],
        silence_logs=logging.CRITICAL,
    )
    return _started(start, options, stack)


def _no_keys() -> Any:
    """Dask's configuration may demand encryption, for the sake of one's own scheduler."""
    from distributed import Security

    return Security(require_encryption=False, tls_ca_file=None)


def _queued(options: ClusterOptions, shared_folder: Path, stack: ExitStack) -> Any:
    queue = BatchQueue(options.jobqueue or {})
    keys = stack.enter_context(temporary_keys(queue.key_folder(shared_folder)))
    start = partial(queue.start_scheduler, keys, options.dashboard_address)
    cluster = _started(start, options, stack)
    stack.enter_context(JobKeeper(cluster, keys, options.worker_timeout).keeping(queue.jobs))
    return cluster


def _join(scheduler: str, seconds: float) -> Any:
    """Its keys come from Dask's own configuration."""
    from distributed import Client, Security

    is_file = Path(scheduler).is_file() or ":" not in scheduler
    address = _address_in(Path(scheduler), seconds) if is_file else scheduler
    keys = Security()
    if address.startswith("tls://") and not (keys.tls_ca_file and keys.tls_client_cert):
        raise InputError(
            f"the scheduler at {address} asks for keys; name their files in "
            "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY"
        )
    join = partial(Client, address, timeout=seconds)
    try:
        return _within(seconds + LEAST_ANSWER_SECONDS, join, "no answer")
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"cannot use --scheduler {scheduler}: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"a TLS file named in Dask's configuration is absent: {keys}") from error
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot reach the scheduler at {scheduler}: {error}") from error


def _address_in(file: Path, seconds: float) -> str:
    """A scheduler that is just starting may not have written all of its file."""
    deadline = monotonic() + seconds
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except FileNotFoundError:
            problem = "does not exist"
        except (ValueError, KeyError, TypeError, IsADirectoryError):
            problem = "holds no scheduler's address"
        if monotonic() > deadline:
            raise InputError(f"the scheduler file {file} {problem}")
        sleep(FILE_POLL_SECONDS)


def check_visible(client: Any, paths: Sequence[str], timeout: float = WORKER_WAIT_SECONDS) -> None:
    local = [path for path in paths if "://" not in path]

    def unseen() -> list[str]:
        return [path for path in local if not os.path.exists(path)]

    # A worker that is just leaving need not answer.
    ask = partial(client.run, unseen, on_error="ignore")
    answers = _within(max(timeout, LEAST_ANSWER_SECONDS), ask, "not every worker has answered")
    if blind := {worker: absent for worker, absent in answers.items() if absent}:
        worker, absent = next(iter(blind.items()))
        raise InputError(
            f"{len(blind)} worker(s), such as {worker}, cannot see {absent[0]}; put the data and "
            "the output folder on a file system that all nodes share, or the data on S3"
        )
