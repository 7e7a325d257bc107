"""dasksir and other tools on the same arrays, each in a process of its own."""

import json
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dasksir import open_matrix
from dasksir.io.simulation import Simulation, subspace_error
from dasksir.sir.slices import rank_shares
from workflows.benchmark.measure import measure

PEERS = ["adelie", "glmnet", "celer", "skglm", "scikit-learn"]
TIMING = "timing starts"
HERE = Path(__file__).parent
Row = dict[str, Any]


def sparse_trait(args: Namespace) -> Iterator[Row]:
    """10-fold Lasso, 2,000 × 100,000 float32, setting II's normal scores; 1,000 test samples"""
    simulation = Simulation("II", 3000, 100_000, seed=1000)
    X, y = (
        simulation.read(slice(0, 3000), slice(0, 100_000)),
        ndtri(rank_shares(simulation.response())),
    )
    return _contest(args, X, y, 2000, {"defaults": 20, "same": 6})


def polygenic_trait(args: Namespace) -> Iterator[Row]:
    """10-fold Lasso, the mice's MCH, 1,400 × 10,346; 123 test samples"""
    if not args.mice:
        return iter(())
    matrix = open_matrix(args.mice[0])
    y = (
        pd.read_csv(args.mice[1], sep="\t", index_col="IID")["MCH"]
        .reindex(matrix.sample_ids)
        .to_numpy()
    )
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(y)))
    return _contest(args, np.asarray(matrix, np.float32)[rows], y[rows], 1400, {"defaults": 3})


def recipe(args: Namespace) -> Iterator[Row]:
    """Lasso-SIR as published, d estimated, 1,000 × 4,000, setting II"""
    simulation = Simulation("II", 1000, 4000, seed=1000)
    X = simulation.read(slice(0, 1000), slice(0, 4000))
    _store(args.work, (X - X.mean(axis=0)) / X.std(axis=0), simulation.response())
    for name, tool in (("dasksir", "published"), ("the recipe in R", "glmnet")):
        if run := _run(args, tool, "recipe", inf):
            found = np.fromfile(args.work / "coef").reshape(-1, 4000) / X.std(axis=0)
            yield (
                {"tool": name}
                | run[0]
                | {"d": len(found), "error": subspace_error(found, simulation.truth())}
            )


def _store(folder: Path, X: Any, y: Any) -> None:
    np.ascontiguousarray(X.T, np.float32).tofile(folder / "X")
    y.astype(np.float32).tofile(folder / "y")
    (np.arange(len(y), dtype=np.int32) % 10).tofile(folder / "folds")
    largest = np.abs(X.T @ (y - y.mean()).astype(X.dtype)).max() / len(y)
    np.geomspace(float(largest), float(largest) / 100, 100).tofile(folder / "penalties")


def _contest(args: Namespace, X: Any, y: Any, n: int, modes: dict[str, int]) -> Iterator[Row]:
    """Every tool gets standardised columns in column order, which is what the peers prefer.

    In each mode a peer is cut off at that multiple of dasksir's time; adelie always finishes.
    """
    X = (X - X[:n].mean(axis=0)) / X[:n].std(axis=0)
    y = (y - y[:n].mean()).astype(np.float32)
    _store(args.work, X[:n], y[:n])
    for mode, multiple in modes.items():
        cutoff = inf
        for tool in ["dasksir", *args.peers]:
            limit = inf if tool == "adelie" else cutoff
            # adelie takes no folds and never stops early, so its one run serves both comparisons.
            if (tool, mode) == ("adelie", "same") or not (run := _run(args, tool, mode, limit)):
                continue
            row, penalty = (
                {"tool": tool, "run": mode.replace("same", "like for like")} | run[0],
                run[1],
            )
            if tool == "dasksir":
                cutoff = round(args.patience * multiple * row["seconds"])
            if penalty is not None:
                coef = np.fromfile(args.work / "coef")
                residuals = (y - X[:, coef != 0] @ coef[coef != 0]).astype(np.float32)
                row["features"], row["test MSE"] = (
                    np.count_nonzero(coef),
                    float(np.mean(residuals[n:] ** 2)),
                )
                row["KKT excess"] = float(np.abs(residuals[:n] @ X[:n]).max() / n / penalty - 1)
            yield row


def _run(args: Namespace, tool: str, mode: str, cutoff: float) -> tuple[Row, float | None] | None:
    """None if the tool is not installed. Nothing compiled earlier is reused, so starts are cold."""
    program = {"adelie": args.adelie, "glmnet": shutil.which("Rscript")}.get(tool, sys.executable)
    if program is None:
        print(f"{tool} is not installed, and is left out", file=sys.stderr)
        return None
    script = [HERE / "contestant.R"] if tool == "glmnet" else [HERE / "contestant.py", tool]
    with tempfile.TemporaryDirectory() as cache:
        run = measure(
            program,
            *script,
            args.work,
            mode,
            cutoff=cutoff,
            timed_from=TIMING,
            NUMBA_CACHE_DIR=cache,
            OPENBLAS_NUM_THREADS="1",
        )
    if not run.finished:
        return {"seconds": f"over {cutoff:g}", "peak GB": run.peak_gb}, None
    facts = json.loads(next(line for line in run.output.splitlines() if line.startswith('{"start')))
    timings = {"seconds": facts["seconds"], "cold start": facts["start"], "peak GB": run.peak_gb}
    return timings | {"passes": facts["passes"]}, facts["penalty"]
