"""A cluster whose workers have network namespaces of their own, behind slow links.

It needs root, and Debian's iproute2, vde-switch and vde-wirefilter. No namespace has a way out.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dasksir import load_model
from dasksir.pipeline.worker_settings import job_prologue
from workflows.bench import Bench, Figures, Lacking
from workflows.benchmark.commands import fit, of_cohort
from workflows.tables import markdown

WORKERS, DELAY_MS = 4, 1
"""The delay is on each worker's link, in both directions."""
NETWORK, PORT, START_SECONDS = "10.77.0", 8786, 60
DASK = sys.executable, "-m", "dask"


def hosts(bench: Bench) -> Figures:
    bench.need("ip", "vde_switch", "wirefilter")
    if os.geteuid() or bench.is_quick:
        raise Lacking("root, and has no quick form")
    command = of_cohort(bench, "polygenic")
    expected = load_model(fit(bench, *command).out).directions_
    with ExitStack() as stack:
        switch, address = _cluster(stack)
        run = fit(bench, *command, "--scheduler", address, within=_within(switch))
    traffic, change = run.summary["traffic"], load_model(run.out).directions_ - expected
    between = traffic["bytes_between_workers"] / 1e9
    row = {
        "Seconds": run.seconds,
        "Exchanges": traffic["exchanges"],
        "GB in them": between,
        "GB to and from the command": (traffic["bytes_to_workers"] + traffic["bytes_from_workers"])
        / 1e9,
        "Largest change in a weight": np.abs(change).max(),
    }
    return Figures(markdown([row]), {"GB a worker": between / WORKERS})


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


def _within(namespace: str) -> tuple[str, ...]:
    return "ip", "netns", "exec", namespace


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
