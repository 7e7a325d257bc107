"""Runs any part of the paper's simulation grid, and prints our errors beside the paper's.

    python -m workflows.reproduce_simulations --out runs --paper tables.csv

Run it again to continue after a stop, or to add replicates. The paper's figures come from a CSV
file with the columns setting, covariance, rho, p, method, mean_error, sd and mean_d.
"""

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dasksir import DTSIR, LassoSIR, MatrixLassoSIR, lasso_cv
from dasksir.io.simulation import SETTINGS, Simulation, subspace_error
from dasksir.pipeline.cluster import ClusterOptions, granted_cores
from workflows.replicates import FIRST_SEED, run_all
from workflows.tables import Rows, markdown

N = 1000
METHODS = {
    "default": "Default",
    "lasso_sir": "Lasso-SIR",
    "lasso_sir_known_d": "Lasso-SIR, d known",
    "dt_sir": "DT-SIR",
    "matrix_lasso": "M-Lasso",
    "lasso": "Lasso",
}
"""By their names in the file of the paper's figures."""


def draw(setting: str, covariance: str, rho: float, p: int, seed: int) -> tuple[Any, Any, Any]:
    """X, y and the true directions."""
    simulation = Simulation(setting, N, p, seed=seed, covariance=covariance, rho=rho)
    y = simulation.response()
    y = pd.Categorical(y) if simulation.setting.categorical else y
    return simulation.read(slice(0, N), slice(0, p)), y, simulation.truth()


def replicate(setting: str, covariance: str, rho: float, p: int, seed: int) -> Rows:
    X, y, truth = draw(setting, covariance, rho, p, seed)
    is_categorical, true_d = SETTINGS[setting].categorical, len(truth)
    # For classes, the paper takes one direction fewer than there are classes.
    published = LassoSIR(refine=False, n_directions=true_d if is_categorical else "auto").fit(X, y)
    models, d = {"default": LassoSIR().fit(X, y), "lasso_sir": published}, published.n_directions_
    if not is_categorical:
        known = published if d == true_d else LassoSIR(refine=False, n_directions=true_d).fit(X, y)
        models["lasso_sir_known_d"] = known
    for method, kind in (("dt_sir", DTSIR), ("matrix_lasso", MatrixLassoSIR)):
        models[method] = kind(n_directions=d).fit(X, y) if d else published
    found = {method: model.directions_ for method, model in models.items()}
    if is_categorical or true_d == 1:
        found["lasso"] = lasso_cv(X, np.asarray(y, float)).coef_[None]
    case = {"setting": setting, "covariance": covariance, "rho": rho, "p": p, "seed": seed}
    return [
        case | {"method": method, "error": subspace_error(rows, truth), "d": len(rows)}
        for method, rows in found.items()
    ]


def tables(runs: pd.DataFrame, paper: pd.DataFrame | None) -> str:
    """One row for each case. A star marks a gap of over three standard errors from the paper."""
    keys = ["covariance", "rho", "setting", "p"]
    theirs = {} if paper is None else paper.set_index([*keys, "method"]).to_dict("index")
    rows, has_several_rhos = [], runs["rho"].nunique() > 1
    for case, cell in runs.groupby(keys, sort=False):
        (_, rho, setting, p), by_method = case, dict(list(cell.groupby("method")))
        row = {"ρ": f"{rho:g}"} if has_several_rhos else {}
        row |= {"Setting": setting, "p": int(p)}
        for method, heading in METHODS.items():
            ours, figures = by_method.get(method), theirs.get((*case, method))
            row[heading] = "" if ours is None else _cell(ours["error"], figures)
        row["d, default"] = f"{by_method['default']['d'].mean():.1f}"
        mean_d = theirs.get((*case, "lasso_sir"), {}).get("mean_d", np.nan)
        brackets = "" if np.isnan(mean_d) else f" ({mean_d:g})"
        rows.append(row | {"d, Lasso-SIR": f"{by_method['lasso_sir']['d'].mean():.1f}{brackets}"})
    return markdown(rows)


def _cell(errors: pd.Series, theirs: Any) -> str:
    if theirs is None:
        return f"{errors.mean():.2f}"
    # The paper has 100 replicates, and rounds to two decimals.
    noise = np.sqrt(errors.sem() ** 2 + theirs["sd"] ** 2 / 100 + 0.003**2)
    star = r"\*" if abs(errors.mean() - theirs["mean_error"]) > 3 * noise else ""
    return f"{errors.mean():.2f} ({theirs['mean_error']:.2f}){star}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="folder of finished runs")
    parser.add_argument("--workers", type=int, default=granted_cores())
    parser.add_argument("--scheduler", help="use this cluster instead of local workers")
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS), choices=list(SETTINGS))
    parser.add_argument("--features", nargs="+", type=int, default=[100, 1000, 2000, 4000])
    parser.add_argument("--covariance", choices=["ar", "dense"], default="ar")
    parser.add_argument("--rho", nargs="+", type=float, help="default: 0.5 for ar, 0.2 for dense")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--paper", type=Path, help="the paper's figures")
    args = parser.parse_args()
    paper = args.paper and pd.read_csv(args.paper)
    rhos = args.rho or [0.5 if args.covariance == "ar" else 0.2]
    seeds = range(args.first_seed, args.first_seed + args.replicates)
    grid = product(seeds, rhos, args.settings, args.features)
    jobs = [(setting, args.covariance, rho, p, seed) for seed, rho, setting, p in grid]
    workers = None if args.scheduler else args.workers
    cluster = ClusterOptions(workers=workers, threads=workers and 1, scheduler=args.scheduler)
    print(tables(run_all(replicate, jobs, args.out, cluster), paper))


if __name__ == "__main__":
    main()
