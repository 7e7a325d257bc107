"""A cluster whose workers have network namespaces of their own, behind slow links.

It needs root, and Debian's iproute2, vde-switch and vde-wirefilter. No namespace has a way out.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dasksir import load_model
from dasksir.pipeline.worker_settings import job_prologue
from workflows.benchmark.measure import measure
from workflows.benchmark.real_traits import fit
from workflows.benchmark.scale import DASKSIR, Row

WORKERS, DELAY_MS = 4, 1
"""The delay is on each worker's link, in both directions."""
NETWORK, PORT, START_SECONDS = "10.77.0", 8786, 60
DASK = sys.executable, "-m", "dask"


def hosts(args: Namespace) -> Iterator[Row]:
    """The polygenic trait on four hosts, 1 ms from their switch; the largest change in a weight"""
    if not args.cohort or os.geteuid() or not shutil.which("wirefilter"):
        return
    data = args.cohort / "train.bed", "--pheno", args.cohort / "pheno.tsv", "--trait", "polygenic"
    expected = load_model(fit(args, *data)[1]).directions_
    shutil.rmtree(out := args.work / "fit")
    with ExitStack() as stack:
        switch, address = _cluster(stack)
        run = measure(
            *_within(switch), *DASKSIR, "fit", *data, "--out", out, "--scheduler", address
        )
    traffic = json.loads((out / "summary.json").read_text())["traffic"]
    sizes = {
        f"GB {name[6:].replace('_', ' ')}": size / 1e9
        for name, size in traffic.items()
        if "bytes" in name
    }
    change = float(np.abs(load_model(out).directions_ - expected).max())
    yield {"seconds": run.seconds, "exchanges": traffic["exchanges"], **sizes, "change": change}


def _cluster(stack: ExitStack) -> tuple[str, str]:
    """The namespace of the switch and the scheduler, and the scheduler's address."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    switch, own = _namespace(stack, "switch"), f"{NETWORK}.254"
    _ip(switch, "link add name lan up type bridge", f"address add {own}/24 dev lan")
    address = f"tcp://{own}:{PORT}"
    where = "--host", own, "--port", PORT, "--no-dashboard", "--dashboard-address", f"{own}:0"
    _start(stack, switch, *DASK, "scheduler", *where)
    for k in range(1, WORKERS + 1):
        host, own = _namespace(stack, f"host{k}"), f"{NETWORK}.{k}"
        _link(stack, switch, host, k, folder / f"wire{k}")
        _ip(host, f"address add {own}/24 dev uplink", "link set uplink up")
        where = "--host", own, "--no-dashboard", "--dashboard-address", f"{own}:0", "--no-nanny"
        _start(
            stack, host, *DASK, "worker", address, *where, "--nthreads", 1, "--memory-limit", "2GB"
        )
    wait = f"from distributed import Client; Client({address!r}).wait_for_workers({WORKERS})"
    subprocess.run(
        [*_within(switch), sys.executable, "-c", wait], check=True, timeout=START_SECONDS
    )
    return switch, address


def _link(stack: ExitStack, switch: str, host: str, k: int, socket: Path) -> None:
    """Frames go from the host's bridge through two taps, with `wirefilter` between them."""
    _ip(
        switch,
        f"link add name near{k} up type bridge",
        f"link add name host{k} up master near{k} type veth peer name uplink netns {host}",
        *(f"tuntap add name tap{k}{end} mode tap" for end in "ab"),
        f"link set tap{k}a up master near{k}",
        f"link set tap{k}b up master lan",
    )
    _start(stack, switch, "vde_switch", "--hub", "--tap", f"tap{k}a", "--sock", socket)
    deadline = time.monotonic() + START_SECONDS
    while not (socket / "ctl").exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    _start(stack, switch, "wirefilter", "-v", f"{socket}:tap://tap{k}b", "-d", DELAY_MS)


def _namespace(stack: ExitStack, role: str) -> str:
    name = f"dasksir-{os.getpid()}-{role}"
    subprocess.run(["ip", "netns", "add", name], check=True)
    stack.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
    _ip(name, "link set lo up")
    return name


def _ip(namespace: str, *commands: str) -> None:
    for command in commands:
        subprocess.run(["ip", "-n", namespace, *command.split()], check=True)


def _within(namespace: str) -> list[str]:
    return ["ip", "netns", "exec", namespace]


def _start(stack: ExitStack, namespace: str, *command: Any) -> None:
    """With a pipe for input, as both tools of VDE end with theirs."""
    settings = dict(line.removeprefix("export ").split("=", 1) for line in job_prologue())
    process = subprocess.Popen(
        [*_within(namespace), *map(str, command)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
    )
    stack.enter_context(process)
    stack.callback(process.kill)
