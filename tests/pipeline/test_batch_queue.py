"""Workers as batch jobs, with shell scripts that stand in for sbatch and scancel."""

import os
import time
from pathlib import Path

import dask
import pytest

from dasksir.errors import InputError, RunError
from dasksir.pipeline.cluster import ClusterOptions, connect

QUEUE = {
    "kind": "slurm",
    "cores": 1,
    "memory": "1GB",
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1"],
}
RUNS_THE_JOB = """
if [ -e refuse ]; then rm refuse; echo "sbatch: error: Socket timed out" >&2; exit 1; fi
cp "$1" job.sh
setsid bash job.sh >> jobs.log 2>&1 &
echo $! >> submitted; echo "Submitted batch job $!"
"""


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def write(**commands):
        for name, text in commands.items():
            (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
            (tmp_path / name).chmod(0o700)

    return write


@pytest.mark.parametrize(
    "second_answer, message",
    [
        ("echo 'sbatch: error: invalid partition' >&2; exit 1", "refused.*invalid partition"),
        ("exec sleep 30", "sbatch has not answered for 1 s"),
        ("echo maintenance", "job id.*maintenance"),
    ],
)
def test_a_failed_submission_is_an_error_at_once(stand_in, caplog, second_answer, message):
    sbatch = f"if mkdir first 2> /dev/null; then echo 7; else {second_answer}; fi"
    stand_in(sbatch=sbatch, scancel='echo "$1" >> cancelled')
    options = ClusterOptions(jobqueue=QUEUE | {"jobs": 3}, worker_timeout=1)
    with pytest.raises(RunError, match=message), connect(options):
        pass
    assert Path("cancelled").read_text() == "7\n"
    assert "Traceback" not in caplog.text and not list(Path().glob(".dasksir-keys-*"))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"security": False}, "always uses TLS"),
        ({"scheduler_options": {"protocol": "tcp"}}, "always uses TLS"),
        ({"scheduler_options": "fast"}, "must be a table"),
    ],
)
def test_a_section_cannot_turn_tls_off(change, message):
    with pytest.raises(InputError, match=message):
        ClusterOptions(jobqueue=QUEUE | change)


def test_jobs_have_tls_and_the_local_settings_and_are_replaced(stand_in, tmp_path, caplog):
    def settings():
        memory = dask.config.get("distributed.worker.memory")
        names = ("MALLOC_TRIM_THRESHOLD_", "OPENBLAS_NUM_THREADS", "SITE")
        return [memory[key] for key in ("target", "spill", "pause")], [*map(os.getenv, names)]

    stand_in(sbatch=RUNS_THE_JOB, scancel='echo "$1" >> cancelled; kill -KILL -- "-$1"')
    (shared := tmp_path / "my results").mkdir()
    queue = QUEUE | {"job-script-prologue": ["export SITE=ours"], "nanny": False}
    with connect(ClusterOptions(jobqueue=queue, worker_timeout=2), shared) as client:
        client.wait_for_workers(1, timeout=60)
        ((first, found),) = client.run(settings).items()
        assert first.startswith("tls://")
        assert found == ([False] * 3, [str(2**26), "1", "ours"])
        assert {path.stat().st_mode & 0o077 for path in shared.rglob("*")} == {0}
        Path("refuse").touch()
        os.killpg(int(Path("submitted").read_text()), 9)
        deadline = time.monotonic() + 60
        while not client.nthreads().keys() - {first}:
            assert time.monotonic() < deadline, Path("jobs.log").read_text()
            time.sleep(0.1)
        assert client.submit(settings).result() == found
    assert "Socket timed out; trying again" in caplog.text
    assert len(submitted := Path("submitted").read_text().split()) == 2
    assert Path("cancelled").read_text().split() == submitted and not any(shared.iterdir())
