"""Workers as jobs of a batch queue. dask-jobqueue writes the scripts; this keeps jobs running."""

from __future__ import annotations

import asyncio
import inspect
import logging
import os
import shlex
import subprocess
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from shutil import which
from threading import Event, Thread
from time import monotonic
from typing import Any

import dask
from distributed import SchedulerPlugin

from dasksir.errors import InputError, RunError, check_count, examples, import_extra
from dasksir.pipeline.keys import security
from dasksir.pipeline.worker_settings import LOOPBACK, job_prologue

log = logging.getLogger("dasksir")

QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
TOML_TYPES: dict[type, str] = {dict: "a table", list: "a list", str: "text"}
LOOK_SECONDS = 0.25
"""Between looks at the scheduler's own list of workers, which cost the queue nothing."""
RESTART_SECONDS = 10
"""A job has this long to restart a crashed worker before it loses its place."""
COMMAND_SECONDS = 120
"""A busy Slurm makes sbatch try again for about this long."""
PATIENCE_SHARE = 0.25
"""At most this share of the wait for workers goes on a restart; the new job needs the rest."""


class BatchQueue:
    """A checked [jobqueue] section."""

    def __init__(self, section: dict[str, Any]) -> None:
        settings = {key.replace("-", "_"): value for key, value in section.items()}
        kind, self.jobs = str(settings.pop("kind", "")).lower(), settings.pop("jobs", 1)
        if kind not in QUEUES:
            raise InputError(f"[jobqueue] needs kind = one of {examples(QUEUES)}")
        check_count("jobs in [jobqueue]", self.jobs, 1)
        self._cluster_class = getattr(import_extra("dask_jobqueue", "jobqueue"), QUEUES[kind])
        classes = (self._cluster_class, *self._cluster_class.job_cls.__mro__)
        known = {key for each in classes for key in inspect.signature(each).parameters}
        if unknown := settings.keys() - known:
            raise InputError(f"[jobqueue] has keys that {kind} lacks: {examples(sorted(unknown))}")
        self._settings, self._defaults = settings, f"jobqueue.{settings.get('config_name', kind)}"
        for place in (settings, self._setting("scheduler_options", dict)):
            if place.get("security", True) is not True or "tls" not in place.get("protocol", "tls"):
                raise InputError("[jobqueue] always uses TLS; remove its security and protocol")

    def _setting(self, name: str, kind: type, old_name: str | None = None) -> Any:
        """The section's value, or else that of the site's Dask configuration."""
        names = [name, old_name] if old_name else [name]
        values = [self._settings.get(each) for each in names]
        values += [dask.config.get(f"{self._defaults}.{each}", None) for each in names]
        value = next(filter(None, values), kind())
        if not isinstance(value, kind):
            raise InputError(f"{name} in [jobqueue] must be {TOML_TYPES[kind]}, not {value!r}")
        return value

    def key_folder(self, default: Path) -> Path:
        chosen = self._setting("shared_temp_directory", str)
        return Path(os.path.expandvars(chosen)).expanduser() if chosen else default

    def start_scheduler(self, keys: tuple[str, str], dashboard_address: str) -> Any:
        """A cluster without jobs."""
        if not which(command := self._cluster_class.job_cls.submit_command.split()[0]):
            raise InputError(f"[jobqueue] needs the command {command}, which this machine lacks")
        tls = {"protocol": "tls://", "security": security(*keys)}
        scheduler = {"dashboard": False, "dashboard_address": dashboard_address}
        no_dashboard = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        prologue = self._setting("job_script_prologue", list, "env_extra")
        ours = {
            "n_workers": 0,
            "scheduler_options": scheduler | self._setting("scheduler_options", dict) | tls,
            "job_script_prologue": job_prologue() + prologue,
            "worker_extra_args": no_dashboard + self._setting("worker_extra_args", list, "extra"),
        }
        settings = {"silence_logs": logging.CRITICAL} | self._settings | ours | tls
        try:
            return self._cluster_class(**settings)
        except (TypeError, ValueError) as error:
            raise InputError(f"[jobqueue]: {error}") from error


@dataclass
class _Place:
    """For one job at a time."""

    job: Any = None
    last_seen: float | None = None
    """When it last had a worker; never, while it waits in the queue."""


class _Arrivals(SchedulerPlugin):
    """A scheduler plugin, so that a worker which comes and goes between two looks is seen."""

    def __init__(self) -> None:
        self._names: deque[str] = deque()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._names.append(scheduler.workers[worker].name)

    def drain(self) -> list[str]:
        return [self._names.popleft() for _ in range(len(self._names))]


class JobKeeper:
    """Submits jobs, and replaces each one whose workers are gone, as at its wall time.

    Dask's own scaling only logs a refused job, and replaces none unless it may also cancel idle
    ones, which hold our cached blocks.
    """

    def __init__(self, cluster: Any, keys: tuple[str, str], worker_timeout: float) -> None:
        self._scheduler = cluster.scheduler
        self._patience = min(RESTART_SECONDS, PATIENCE_SHARE * worker_timeout)
        command = _bounded_command(min(COMMAND_SECONDS, worker_timeout))
        self._job_class = type("Job", (cluster.job_cls,), {"_call": staticmethod(command)})
        # dask-jobqueue puts paths in its scripts as they are.
        quoted = security(*map(shlex.quote, keys))
        self._job_options = cluster.new_spec["options"] | {"security": quoted}
        self._numbers, self._stop = count(1), Event()
        self._places: list[_Place] = []
        self._arrivals = _Arrivals()
        self._scheduler.add_plugin(self._arrivals, name="dasksir-arrivals")

    @contextmanager
    def keeping(self, jobs: int) -> Iterator[None]:
        watcher = Thread(target=self._watch, name="dasksir-jobs", daemon=True)
        try:
            for _ in range(jobs):
                self._places.append(_Place(self._submit()))
            watcher.start()
            yield
        finally:
            self._stop.set()
            if watcher.is_alive():
                watcher.join()
            with ThreadPoolExecutor() as pool:
                list(pool.map(_cancel, self._places))

    def _submit(self) -> Any:
        address = self._scheduler.contact_address or self._scheduler.address
        job = self._job_class(address, name=f"job{next(self._numbers)}", **self._job_options)
        try:
            asyncio.run(job.start())
        except ValueError as error:
            raise RunError(" ".join(str(error).split())) from error
        log.info("submitted job %s", job.job_id)
        return job

    def _watch(self) -> None:
        while not self._stop.wait(LOOK_SECONDS):
            # The workers of a job with several are named job1-0, job1-1 and so on.
            names = [*self._scheduler.aliases, *self._arrivals.drain()]
            present = {str(name).split("-")[0] for name in names}
            for place in self._places:
                if place.job is not None and place.job.name in present:
                    place.last_seen = monotonic()
                elif place.last_seen and monotonic() - place.last_seen > self._patience:
                    self._replace(place)
                if self._stop.is_set():
                    return

    def _replace(self, place: _Place) -> None:
        if place.job is not None:
            log.info("job %s has ended; replacing it", place.job.job_id)
        _cancel(place)
        try:
            place.job, place.last_seen = self._submit(), None
        except (RunError, OSError) as error:
            log.warning("warning: %s; trying again", error)
            place.last_seen = monotonic()


def _cancel(place: _Place) -> None:
    job, place.job = place.job, None
    if job is not None:
        asyncio.run(job.close())


def _bounded_command(seconds: float) -> Callable[..., Any]:
    """Stands in for the runner of dask-jobqueue, which would wait for ever on a hung sbatch."""

    async def call(words: list[str], *, shell: bool = False) -> str:
        # The shell line for LSF would discard the reason for a refusal.
        command = words[0].removesuffix("2> /dev/null") if shell else words
        name = words[0].split("<")[0]
        try:
            done = subprocess.run(
                command,
                shell=shell,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
                timeout=seconds,
            )
        except subprocess.TimeoutExpired as error:
            raise RunError(f"{name} has not answered for {seconds:g} s") from error
        except OSError as error:
            raise RunError(f"cannot run {name}: {error.strerror}") from error
        if done.returncode:
            reason = "; ".join((done.stderr or done.stdout).strip().splitlines())
            raise RunError(f"{name} refused the job: {reason or f'status {done.returncode}'}")
        return done.stdout

    return call
