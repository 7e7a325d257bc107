"""A large fit that is killed in part or in whole, beside one that is left alone."""

import shutil
import subprocess
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import psutil

from dasksir import load_model
from workflows.benchmark.real_traits import SMALL_WORKERS, fit
from workflows.benchmark.scale import DASKSIR, Row

SHARES = 0.25, 0.3, 0.3
"""Of an undisturbed fit's time, before each kill: they fall in a pass, and among the samplers."""


def kills(args: Namespace) -> Iterator[Row]:
    """The polygenic trait on two 2 GB workers, with SIGKILL; the largest change in the results"""
    if not args.cohort:
        return
    bed = args.cohort / "train.bed"
    flags = "--pheno", args.cohort / "pheno.tsv", "--trait", "polygenic", *SMALL_WORKERS, "2GB"
    run, out = fit(args, bed, *flags)
    expected, waits = load_model(out), [share * run.seconds for share in SHARES]
    command = [str(word) for word in (*DASKSIR, "fit", bed, *flags, "--out", out)]
    for victim, kill in (("a worker", _largest_child), ("the whole run", _family)):
        shutil.rmtree(out)
        start = time.perf_counter()
        count = _disturbed(command, waits, kill)
        seconds, model = time.perf_counter() - start, load_model(out)
        yield {
            "killed": victim,
            "times": count,
            "over the undisturbed time": seconds / run.seconds,
            "weights": float(np.abs(model.directions_ - expected.directions_).max()),
            "inclusion": float(np.abs(model.inclusion_ - expected.inclusion_).max()),
        }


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
