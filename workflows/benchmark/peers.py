"""dasksir and other tools on the same arrays, each in a process of its own."""

import json
import sys
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from dasksir.io.simulation import Simulation, subspace_error
from dasksir.sir.slices import rank_shares
from workflows.bench import Bench, Figures, Lacking
from workflows.benchmark.measure import measure
from workflows.tables import Row, markdown

TIMING = "timing starts"
HERE = Path(__file__).parent
CUTOFF = 10
"""A peer but adelie is stopped at this multiple of dasksir's time."""


def on_floats(bench: Bench) -> Figures:
    """Every tool gets standardised columns in column order, which is what the peers prefer."""
    (n, p), tools = bench.sized((2000, 100_000), (200, 50)), {"dasksir": sys.executable}
    if not bench.is_quick:
        bench.need_in_r("glmnet")
        tools |= {"adelie": adelie_of(bench), "glmnet": "Rscript", "scikit-learn": sys.executable}
    simulation = Simulation("II", n + n // 2, p, seed=bench.first_seed)
    X = simulation.read(slice(0, n + n // 2), slice(0, p))
    y = ndtri(rank_shares(simulation.response()))
    X, y = (X - X[:n].mean(axis=0)) / X[:n].std(axis=0), (y - y[:n].mean()).astype(np.float32)
    _store(bench.scratch, X[:n], y[:n])
    rows, cutoff = [], inf
    for tool, program in tools.items():
        row, penalty = _run(bench, program, tool, "lasso", inf if tool == "adelie" else cutoff)
        cutoff = round(CUTOFF * row["Seconds"]) if tool == "dasksir" else cutoff
        if penalty is not None:
            coef = np.fromfile(bench.scratch / "coef")
            residuals = (y - X[:, coef != 0] @ coef[coef != 0]).astype(np.float32)
            row["Test MSE"] = f"{np.mean(residuals[n:] ** 2):.4f}"
            row["Largest KKT excess"] = float(np.abs(residuals[:n] @ X[:n]).max() / n / penalty - 1)
        rows.append({"Tool": tool} | row)
    return Figures(markdown(rows), over_ours(rows))


def adelie_of(bench: Bench) -> Path:
    if bench.adelie is None:
        raise Lacking("--adelie")
    return bench.adelie


def over_ours(rows: list[Row]) -> dict[str, float]:
    """Each tool's time over the first one's, if it finished."""
    times = {row["Tool"]: row["Seconds"] for row in rows if isinstance(row["Seconds"], float)}
    return {tool: seconds / rows[0]["Seconds"] for tool, seconds in times.items()}


def recipe(bench: Bench) -> Figures:
    bench.need_in_r("glmnet")
    n, p = bench.sized((1000, 4000), (200, 30))
    simulation, rows = Simulation("II", n, p, seed=bench.first_seed), []
    X = simulation.read(slice(0, n), slice(0, p))
    _store(bench.scratch, (X - X.mean(axis=0)) / X.std(axis=0), simulation.response())
    tools = {
        "`LassoSIR(refine=False)`": (sys.executable, "published"),
        "The paper's recipe in R, on glmnet": ("Rscript", "glmnet"),
    }
    for title, tool in tools.items():
        row = {"Tool": title} | _run(bench, *tool, "recipe", inf)[0]
        found = np.fromfile(bench.scratch / "coef").reshape(-1, p) / X.std(axis=0)
        rows.append(row | {"d": len(found), "Error": subspace_error(found, simulation.truth())})
    return Figures(markdown(rows))


def _store(folder: Path, X: Any, y: Any) -> None:
    np.ascontiguousarray(X.T, np.float32).tofile(folder / "X")
    y.astype(np.float32).tofile(folder / "y")
    (np.arange(len(y), dtype=np.int32) % 10).tofile(folder / "folds")


def _run(
    bench: Bench, program: Any, tool: str, mode: str, cutoff: float
) -> tuple[Row, float | None]:
    """With the chosen penalty, if it finished."""
    script = [HERE / "contestant.R"] if tool == "glmnet" else [HERE / "contestant.py", tool]
    return timed(program, *script, bench.scratch, mode, cutoff=cutoff)


def timed(*command: Any, cutoff: float) -> tuple[Row, float | None]:
    """A contestant prints when its timing starts, and in the end its facts as JSON."""
    run = measure(*command, cutoff=cutoff, timed_from=TIMING, OPENBLAS_NUM_THREADS="1")
    if not run.finished:
        return {"Seconds": f"over {cutoff:g}", "Peak GB": run.peak_gb}, None
    facts = json.loads(next(line for line in run.output.splitlines() if line.startswith('{"sec')))
    return {"Seconds": facts["seconds"], "Peak GB": run.peak_gb}, facts.get("penalty")
