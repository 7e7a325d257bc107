"""Stopping, resuming, lost workers and full disks."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_results, summary, thorough

from dasksir import LassoSIR, open_matrix
from dasksir.cli.main import main
from dasksir.errors import RunError
from dasksir.io.adapters import Transposed
from dasksir.matrix import view
from dasksir.model.fitting import Fitter
from dasksir.pipeline.cluster import ClusterOptions, connect
from dasksir.pipeline.run_folder import RunFolder

SIGNAL_AT = """
import os, sys
from dasksir.cli.main import main
number, stage, arguments = int(sys.argv[1]), sys.argv[2], sys.argv[3:]
def watch(event, details):
    if event == "os.rename" and str(details[1]).endswith(stage):
        os.kill(os.getpid(), number)
sys.addaudithook(watch)
sys.exit(main(arguments))
"""


@pytest.fixture(scope="module")
def whole(cohort, tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert main([str(part) for part in cohort.fit(out)]) == 0
    return out


def stopped(command, number, stage):
    """Runs a command that gets the signal just as it is about to put that file in place."""
    arguments = [sys.executable, "-c", SIGNAL_AT, str(int(number)), stage, *map(str, command)]
    return subprocess.run(arguments, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    "stage, saved",
    [
        ("0000.npz", 0),
        thorough("0001.npz", 1),
        thorough("0002.npz", 2),
        ("results/scores.tsv", 3),
        ("out/scores.tsv", 3),
    ],
)
def test_a_run_killed_at_any_stage_resumes(dasksir, cohort, whole, tmp_path, stage, saved):
    command = cohort.fit(out := tmp_path / "out")
    assert stopped(command, signal.SIGKILL, stage).returncode == -signal.SIGKILL
    assert not (out / "summary.json").exists()
    if saved:
        assert "random_state changed" in dasksir(*command, "--seed", 1, status=2)
    dasksir(*command)
    assert_same_results(whole, out)
    assert summary(out)["passes"] <= summary(whole)["passes"] - saved
    assert sorted(os.listdir(out)) == sorted(os.listdir(whole))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signals_stop_cleanly_and_a_damaged_checkpoint_is_redone(
    dasksir, cohort, whole, tmp_path, number
):
    process = stopped(command := cohort.fit(tmp_path), number, "0002.npz")
    assert (
        process.returncode == 1
        and "stopped" in process.stderr
        and "Traceback" not in process.stderr
    )
    assert not list(tmp_path.rglob("*.partial"))
    (tmp_path / ".dasksir-work/checkpoints/0001.npz").write_bytes(b"PK")
    dasksir(*command)
    assert_same_results(whole, tmp_path)
    assert summary(tmp_path)["passes"] == summary(whole)["passes"] - 1


def test_a_finished_run_is_left_alone_and_changes_are_refused(dasksir, cohort, tmp_path):
    (pheno := tmp_path / "pheno.tsv").write_text(text := cohort.pheno.read_text())
    dasksir(*(command := cohort.fit(out := tmp_path / "out", "--pheno", pheno)))
    before = {path: path.stat().st_mtime_ns for path in out.iterdir()}
    pheno.touch()
    assert "nothing to do" in dasksir(*command, "--workers", 2)
    pheno.write_text(text[: text.rindex("fam")])
    assert "pheno changed" in dasksir(*command, status=2)
    dasksir(*command, "--overwrite", "--trait", "absent", status=2)
    assert before == {path: path.stat().st_mtime_ns for path in out.iterdir()}
    dasksir(*command, "--overwrite")
    assert summary(out)["n_samples"] == 299


def test_a_finished_run_is_recognised_without_parsing_its_data(dasksir, cohort, whole, monkeypatch):
    monkeypatch.delattr("dasksir.pipeline.cohort.open_sources")
    assert "nothing to do" in dasksir(*cohort.fit(whole))


def test_a_folder_in_use_or_with_other_files_is_refused(dasksir, cohort, tmp_path):
    with RunFolder(tmp_path, overwrite=False).locked():
        assert "another run" in dasksir(*cohort.fit(tmp_path), status=2)
    (tmp_path / "scores.tsv").write_text("mine")
    assert "already exists" in dasksir(*cohort.fit(tmp_path), status=2)
    assert (tmp_path / "scores.tsv").read_text() == "mine"


def test_a_full_disk_is_a_clear_error_and_loses_no_pass(
    dasksir, cohort, whole, tmp_path, monkeypatch
):
    write = Path.write_text

    def full(path, *arguments, **options):
        if "scores" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_text", full)
        assert "scores.tsv: No space left" in dasksir(*cohort.fit(tmp_path), status=1)
    assert os.listdir(tmp_path) == [".dasksir-work"]
    dasksir(*cohort.fit(tmp_path))
    assert_same_results(whole, tmp_path)
    assert summary(tmp_path)["passes"] == 0


@pytest.mark.parametrize("cached", [thorough(False), True])
def test_a_worker_killed_in_mid_pass_costs_only_time(cohort, tmp_path, monkeypatch, cached):
    class Fatal(Transposed):
        def read(self, rows, columns):
            (tmp_path / f"read-{os.getpid()}-{os.urandom(4).hex()}").touch()
            if (
                len(list(tmp_path.glob("read-*"))) >= 3 - cached
                and not (tmp_path / "died").exists()
            ):
                (tmp_path / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return super().read(rows, columns)

    matrix, y = open_matrix(cohort.bed), cohort.table["height"]
    expected = LassoSIR().fit(matrix, y).directions_
    matrix.reader = Fatal(Transposed(matrix.reader))
    monkeypatch.setattr(view, "CACHE_SHARE", 0.2 * cached)
    monkeypatch.setattr("dasksir.matrix.layout.WIDEST", 750)
    with connect(ClusterOptions(workers=2)):
        np.testing.assert_allclose(LassoSIR().fit(matrix, y).directions_, expected, atol=1e-7)
    assert (tmp_path / "died").exists()


def test_finished_batches_of_traits_outlive_a_failure(dasksir, cohort, tmp_path, monkeypatch):
    def command(name):
        return *cohort.fit(tmp_path / name, trait="height,noise,age"), "--pcs", 2

    dasksir(*command("together"))
    fit, batches = Fitter.fit, []

    def fit_or_fail(fitter, studies, columns):
        batches.append([study.name for study in studies])
        if len(batches) == 2:
            raise RunError("the node is gone")
        return fit(fitter, studies, columns)

    monkeypatch.setattr("dasksir.pipeline.run.TRAITS_AT_ONCE", 2)
    monkeypatch.setattr(Fitter, "fit", fit_or_fail)
    dasksir(*command("apart"), status=1)
    assert [path.name for path in (tmp_path / "apart").iterdir()] == [".dasksir-work"]
    dasksir(*command("apart"))
    assert batches == [["height", "noise"], ["age"], ["age"]]
    assert_same_results(tmp_path / "together/height", tmp_path / "apart/height")
    together, apart = (
        json.loads((tmp_path / k / "run.json").read_text()) for k in ("together", "apart")
    )
    assert apart["files"] == together["files"]
