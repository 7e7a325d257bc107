"""Running elsewhere: other schedulers, Slurm's grants, S3 and read-only installs."""

import os
import subprocess
import sys

import boto3
import dask
import psutil
import pytest
from distributed import LocalCluster, Security
from helpers import assert_same_results
from moto.server import ThreadedMotoServer

from dasksir import InputError
from dasksir.pipeline.cluster import ClusterOptions, check_visible, connect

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


def test_kernels_are_never_cached_in_the_install_or_in_a_folder_that_others_can_write(tmp_path):
    (unsafe := tmp_path / f"dasksir-kernels-{os.getuid()}").mkdir()
    unsafe.chmod(0o777)
    code = "from dasksir.lasso.kernels import follow_path as f; print(f.stats.cache_path)"
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def cache():
        return subprocess.check_output(
            [sys.executable, "-c", code], env=environment | {"TMPDIR": str(tmp_path)}, text=True
        )

    assert cache().strip() == "None"
    unsafe.chmod(0o700)
    assert cache().startswith(str(unsafe))
