"""Running elsewhere: other schedulers, Slurm's grants, S3 and read-only installs."""

import asyncio
import logging
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import boto3
import dask
import psutil
import pytest
from distributed import LocalCluster, Security, rpc
from helpers import assert_same_results
from moto.server import ThreadedMotoServer

from dasksir import InputError
from dasksir.errors import RunError
from dasksir.pipeline.cluster import ClusterOptions, _thread_counts, check_visible, connect
from dasksir.pipeline.keys import security, temporary_keys

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def test_a_scheduler_file_with_tls(dasksir, cohort, tmp_path):
    security, settings = Security.temporary(), {}
    for key, name in (
        ("ca-file", "tls_ca_file"),
        ("client.cert", "tls_client_cert"),
        ("client.key", "tls_client_key"),
    ):
        (tmp_path / name).write_text(getattr(security, name))
        settings[f"distributed.comm.tls.{key}"] = str(tmp_path / name)
    file = {"scheduler_file": str(tmp_path / "scheduler.json")}
    with LocalCluster(n_workers=1, security=security, scheduler_kwargs=file, **LOOPBACK) as cluster:
        assert cluster.scheduler_address.startswith("tls://")
        with dask.config.set(settings):
            dasksir(*cohort.fit(tmp_path / "remote", "--scheduler", tmp_path / "scheduler.json"))
    dasksir(*cohort.fit(tmp_path / "local"))
    assert_same_results(tmp_path / "local", tmp_path / "remote")


def test_a_scheduler_that_cannot_be_joined_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr("dasksir.pipeline.cluster.LEAST_ANSWER_SECONDS", 0.1)
    (file := tmp_path / "scheduler.json").write_text("{")
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        place = f"127.0.0.1:{frozen.getsockname()[1]}"
        for scheduler, message in (
            (file, "holds no scheduler's address"),
            (tmp_path / "absent.json", "does not exist"),
            (f"tls://{place}", "asks for keys.*TLS__CA_FILE"),
            (f"tcp://{place}", "cannot reach the scheduler"),
        ):
            options = ClusterOptions(scheduler=str(scheduler), worker_timeout=0.1)
            with pytest.raises((InputError, RunError), match=message), connect(options):
                pass


@pytest.mark.parametrize("seconds", [0, float("inf"), float("nan")])
def test_the_wait_for_workers_must_be_a_real_limit(seconds):
    with pytest.raises(InputError, match="above 0 and finite"):
        ClusterOptions(worker_timeout=seconds)


def test_workers_share_out_all_the_cores(monkeypatch):
    monkeypatch.setattr("dasksir.pipeline.cluster.granted_cores", lambda: 8)
    assert _thread_counts(ClusterOptions()) == [8]
    assert _thread_counts(ClusterOptions(workers=3)) == [3, 3, 2]
    assert _thread_counts(ClusterOptions(workers=3, threads=1)) == [1, 1, 1]


def test_the_logged_link_opens_the_dashboard(caplog):
    with caplog.at_level(logging.INFO, "dasksir"), connect(ClusterOptions()) as client:
        assert client.scheduler.address.startswith("inproc://")
        link = re.search(r"dashboard: (http://127.0.0.1:\S+)", caplog.text)[1]
        for _ in range(2):
            with build_opener(ProxyHandler({})).open(link, timeout=60) as page:
                assert b"Bokeh.embed" in page.read()


def test_only_the_runs_own_keys_open_a_local_cluster():
    with connect(ClusterOptions(workers=1)) as client:
        key = Path(client.security.tls_client_key)
        assert {path.stat().st_mode & 0o077 for path in (key.parent, *key.parent.iterdir())} == {0}
        (worker,) = client.cluster.workers.values()
        with temporary_keys(None) as others:
            # The stranger trusts the cluster, so that it is the cluster that refuses.
            stranger = security(*others)
            stranger.tls_ca_file = client.security.tls_ca_file
            for address in (client.scheduler.address, worker.address, worker.worker_address):
                assert address.startswith("tls://127.0.0.1:")
                assert client.sync(ask_identity, address, client.security)["type"]
                for attempt in ((address, stranger), (address.replace("tls", "tcp"), Security())):
                    with pytest.raises(OSError):
                        client.sync(ask_identity, *attempt)
        assert client.submit(pow, 2, 5).result() == 32
    assert not key.parent.exists()


async def ask_identity(address, keys):
    async with rpc(address, connection_args=keys.get_connection_args("client"), timeout=1) as peer:
        return await asyncio.wait_for(peer.identity(), 0.5)


KILLED_WITH_WORKERS = """
import os
from dasksir.pipeline.cluster import ClusterOptions, connect
with connect(ClusterOptions(workers=1)):
    os.kill(os.getpid(), 9)
"""


def test_not_even_a_killed_run_warns_of_leaked_semaphores(tmp_path):
    process = subprocess.run(
        [sys.executable, "-c", KILLED_WITH_WORKERS],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert process.returncode == -9 and "leaked" not in process.stderr


def test_waiting_for_workers_has_a_limit(dasksir, cohort, tmp_path):
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        flags = "--scheduler", cluster.scheduler_address, "--worker-timeout", 1
        assert "no worker joined" in dasksir(*cohort.fit(tmp_path, *flags), status=1)


@pytest.mark.parametrize("workers", [None, 1])
def test_a_local_cluster_keeps_to_loopback_and_to_slurms_grant(monkeypatch, workers):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "3000")
    me = psutil.Process()
    before = set(me.net_connections())
    with connect(ClusterOptions(workers=workers)) as client:
        (worker,) = client.scheduler_info()["workers"].values()
        if workers:  # Ctrl-C reaches every process of the terminal, and is the command's to handle
            (blocked,) = client.run(signal.pthread_sigmask, signal.SIG_BLOCK, []).values()
            assert signal.SIGINT in blocked
        assert worker["nthreads"] == 1 and 1e9 < worker["memory_limit"] < 3e9
        sockets = {
            c for process in (me, *me.children()) for c in process.net_connections()
        } - before
        assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
        with pytest.raises(InputError, match="cannot see /no/such/file"):
            check_visible(client, ["/no/such/file"])


def test_s3(dasksir, cohort, tmp_path, monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    for name in [
        name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("AWS_")
    ]:
        monkeypatch.delenv(name)
    settings = {
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
    }
    settings |= {
        "ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    try:
        dasksir("import", cohort.bed, store := tmp_path / "c.zarr")
        (s3 := boto3.client("s3")).create_bucket(Bucket="lab")
        for file in filter(os.path.isfile, store.rglob("*")):
            s3.put_object(Bucket="lab", Key=str(file.relative_to(tmp_path)), Body=file.read_bytes())
        dasksir(*cohort.fit(tmp_path / "s3", "--workers", 1, data="s3://lab/c.zarr"))
        dasksir(*cohort.fit(tmp_path / "local"))
        assert_same_results(tmp_path / "local", tmp_path / "s3")
        assert "cannot open s3://lab/none" in dasksir("info", "s3://lab/none", status=2)
        s3.delete_object(Bucket="lab", Key="c.zarr/c/0/0")
        assert "absent" in dasksir(
            *cohort.fit(tmp_path / "again", data="s3://lab/c.zarr"), status=2
        )
    finally:
        server.stop()
