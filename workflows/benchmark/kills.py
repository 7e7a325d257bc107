"""A large fit that is killed in part or in whole, beside one that is left alone."""

import shutil
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import psutil

from dasksir import load_model
from workflows.bench import Bench, Figures
from workflows.benchmark.commands import DASKSIR, fit, of_cohort, on_two_workers
from workflows.tables import markdown

SHARES = 0.25, 0.3, 0.3
"""Of an undisturbed fit's time, before each kill: they fall in a pass, and among the samplers."""


def kills(bench: Bench) -> Figures:
    arguments = *of_cohort(bench, "polygenic"), *on_two_workers("2GB")
    calm = fit(bench, *arguments)
    expected, waits = load_model(calm.out), [share * calm.seconds for share in bench.some(SHARES)]
    command = [str(word) for word in (*DASKSIR, "fit", *arguments, "--out", calm.out)]
    rows = [{"On two workers": "Of 2 GB, undisturbed", "Seconds": calm.seconds}]

    def add(title: str, seconds: float) -> None:
        change = np.abs(load_model(calm.out).directions_ - expected.directions_).max(initial=0)
        rows.append(
            {"On two workers": title, "Seconds": seconds, "Largest change in a weight": change}
        )

    for victim, choose in bench.some(
        {"The whole run": _family, "A worker": _largest_child}.items()
    ):
        shutil.rmtree(calm.out)
        start = time.perf_counter()
        count = _disturbed(command, waits, choose)
        add(f"{victim} is killed {count} times", time.perf_counter() - start)
    if not bench.is_quick:
        add(
            "Of 500 MB",
            fit(bench, *of_cohort(bench, "polygenic"), *on_two_workers("500MB")).seconds,
        )
    return Figures(markdown(rows))


def _disturbed(
    command: list[str], waits: Sequence[float], victims: Callable[[Any], list[Any]]
) -> int:
    """Runs the command to its end, starting it again if it dies, and counts the kills."""
    process, count = psutil.Popen(command, stderr=subprocess.DEVNULL), 0
    for wait in waits:
        time.sleep(wait)
        if process.poll() is not None:
            break
        chosen, count = victims(process), count + 1
        for member in chosen:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        if process in chosen:
            process.wait()
            process = psutil.Popen(command, stderr=subprocess.DEVNULL)
    if status := process.wait():
        raise RuntimeError(f"{command} ended with the status {status}")
    return count


def _largest_child(process: Any) -> list[Any]:
    return [max(process.children(recursive=True), key=lambda child: child.memory_info().rss)]


def _family(process: Any) -> list[Any]:
    return [process, *process.children(recursive=True)]
