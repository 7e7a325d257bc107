import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import psutil
import pytest
from helpers import ROOT, assert_same_results, read_tsv

WORKFLOWS = ROOT / "workflows"


@pytest.fixture(autouse=True)
def commands_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def run(*command, cwd=ROOT):
    process = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=300
    )
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout + process.stderr


@pytest.mark.thorough
def test_snakemake_runs_once(cohort, tmp_path):
    folder = shutil.copytree(WORKFLOWS / "snakemake", tmp_path / "my study")
    settings = {
        "genotypes": str(cohort.bed),
        "new_cohort": str(cohort.bed),
        "pheno": str(cohort.pheno),
    }
    (folder / "config.yaml").write_text(
        json.dumps(settings | {"traits": ["height", "noise"], "fit_flags": ["--folds", 4]})
    )
    run("snakemake", "--cores", 2, cwd=folder)
    assert "height</a>: 1 direction" in (folder / "results/index.html").read_text()
    assert read_tsv(folder / "results/scores/height.tsv").shape == (300, 2)
    assert "Nothing to be done" in run("snakemake", "--cores", 2, cwd=folder)


@pytest.mark.thorough
def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(WORKFLOWS / "tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=200)
    shown = json.dumps([cell.get("outputs") for cell in notebook.cells], ensure_ascii=False)
    assert "CRISPLD2" in shown and "image/png" in shown and "pass 1: slice-moments" in shown
    assert int(re.search(r"causal variants in a set: (\d+)", shown)[1]) >= 8
    assert int(re.search(r"variants with p < 5e-8: (\d+)", shown)[1]) >= 6
    *r2, concordance = map(float, re.findall(r"held-out \S+: ([\d.]+)", shown))
    assert len(r2) == 2 and min(r2) > 0.5 and concordance > 0.55


@pytest.mark.thorough
def test_the_reproduction_resumes(tmp_path):
    command = [sys.executable, "-m", "workflows.reproduce_simulations", "--out", tmp_path]
    command += ["--workers", 1, "--settings", "I", "--features", 30, "--replicates", 2]
    first = run(*command)
    assert float(first.split("| I | 30 |")[1].split("|")[0]) < 0.2
    before = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.json")}
    assert run(*command) in first and len(before) == 2
    assert before == {file: file.stat().st_mtime_ns for file in before}


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    if not shutil.which("slurmctld") or os.geteuid() != 0:
        pytest.skip("needs root and Slurm's daemons")
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("Slurm would listen beyond loopback")
    script, folder = WORKFLOWS / "slurm/one_node.sh", tmp_path / "slurm"
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    try:
        subprocess.run([script, "start", folder], check=True, timeout=60)
        yield folder
    finally:
        subprocess.run([script, "stop", folder], check=True, timeout=60)


def test_slurm_jobs_give_the_local_answer(slurm, dasksir, cohort, tmp_path, monkeypatch):
    daemons = [
        psutil.Process(int((slurm / f"{name}.pid").read_text())) for name in ("slurmctld", "slurmd")
    ]
    assert all(
        c.laddr.ip.startswith("127.") for daemon in daemons for c in daemon.net_connections()
    )
    monkeypatch.chdir(tmp_path)
    dasksir(*cohort.fit(tmp_path / "local"))
    run(
        "sbatch",
        "--wait",
        "--mem=3G",
        WORKFLOWS / "slurm/fit.sbatch",
        *cohort.fit(tmp_path / "batch")[1:],
        cwd=tmp_path,
    )
    assert_same_results(tmp_path / "local", tmp_path / "batch")
    loopback = """
scheduler_options = { host = "127.0.0.1" }
worker_extra_args = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
"""
    (tmp_path / "run.toml").write_text((WORKFLOWS / "slurm/run.toml").read_text() + loopback)
    dasksir(
        *cohort.fit(tmp_path / "queue", "--config", tmp_path / "run.toml", "--worker-timeout", 90)
    )
    assert_same_results(tmp_path / "local", tmp_path / "queue")
    assert len(list(tmp_path.glob("slurm-*.out"))) == 3
