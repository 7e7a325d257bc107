"""The time and memory of a command with all its child processes."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_gb: float
    """The largest sum of resident memory, sampled five times a second."""
    output: str
    finished: bool


def measure(
    *command: Any, cutoff: float = float("inf"), timed_from: str = "", **environment: str
) -> Measurement:
    """The cutoff counts from when the command prints `timed_from`."""
    with tempfile.NamedTemporaryFile("w+") as log:
        start = clock = time.perf_counter()
        peak, family = 0, []
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment
        )
        while process.poll() is None and time.perf_counter() - clock < cutoff:
            with suppress(psutil.Error):
                family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            if timed_from not in Path(log.name).read_text():
                clock = time.perf_counter()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        seconds, finished = time.perf_counter() - start, process.poll() is not None
        for member in () if finished else family:
            with suppress(psutil.Error):
                member.kill()
        log.seek(0)
        if process.wait() and finished:
            raise RuntimeError(f"{command} failed:\n{log.read()}")
        return Measurement(seconds, peak / 1e9, log.read(), finished)
