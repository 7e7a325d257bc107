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
from workflows.replicates import (
    Rows,
    add_options,
    add_seed_options,
    markdown,
    run_all,
    seeds_of,
)

N = 1000
METHODS = {
    "default": "Default",
    "lasso_sir": "Lasso-SIR",
    "dt_sir": "DT-SIR",
    "matrix_lasso": "M-Lasso",
    "lasso": "Lasso",
}


def draw(setting: str, covariance: str, rho: float, p: int, seed: int) -> tuple[Any, Any, Any]:
    """X, y and the true directions."""
    simulation = Simulation(setting, N, p, seed=seed, covariance=covariance, rho=rho)
    y = simulation.response()
    y = pd.Categorical(y) if simulation.setting.categorical else y
    return simulation.read(slice(0, N), slice(0, p)), y, simulation.truth()


def replicate(setting: str, covariance: str, rho: float, p: int, seed: int) -> Rows:
    X, y, truth = draw(setting, covariance, rho, p, seed)
    found = {"lasso": lasso_cv(X, np.asarray(y, float)).coef_[None]}
    for method, refine in (("default", True), ("lasso_sir", False)):
        # For classes, the paper takes one direction fewer than there are classes.
        d = len(truth) if SETTINGS[setting].categorical and not refine else "auto"
        found[method] = known = LassoSIR(refine=refine, n_directions=d).fit(X, y).directions_
        if len(known) != len(truth):
            known = LassoSIR(refine=refine, n_directions=len(truth)).fit(X, y).directions_
        found[f"{method}_known_d"] = known
    estimated = len(found["lasso_sir"])
    for method, kind in (("dt_sir", DTSIR), ("matrix_lasso", MatrixLassoSIR)):
        fits = {d: kind(n_directions=d).fit(X, y).directions_ for d in {estimated, len(truth)} if d}
        found[method] = fits.get(estimated, np.empty((0, p)))
        found[f"{method}_known_d"] = fits[len(truth)]
    case = {"setting": setting, "covariance": covariance, "rho": rho, "p": p, "seed": seed}
    return [
        case | {"method": method, "error": subspace_error(rows, truth), "d": len(rows)}
        for method, rows in found.items()
    ]


def tables(runs: pd.DataFrame, paper: pd.DataFrame | None) -> str:
    """One row for each case. A star marks a gap of over three standard errors from the paper."""
    keys = ["covariance", "rho", "setting", "p"]
    theirs = {} if paper is None else paper.set_index([*keys, "method"]).to_dict("index")
    rows: dict[str, list[dict[str, Any]]] = {"d estimated": [], "d known": []}
    for case, cell in runs.groupby(keys, sort=False):
        for title, suffix in (("d estimated", ""), ("d known", "_known_d")):
            row = dict(zip(keys, case, strict=True))
            for method, heading in METHODS.items():
                ours = cell[cell["method"] == method + suffix]
                if len(ours):
                    row[heading] = _cell(ours["error"], theirs.get((*case, method + suffix)))
            for method in ("default", "lasso_sir") if not suffix else ():
                mean_d = theirs.get((*case, method), {}).get("mean_d", np.nan)
                row[f"d, {METHODS[method]}"] = (
                    f"{cell['d'][cell['method'] == method].mean():.2f}"
                    + ("" if np.isnan(mean_d) else f" ({mean_d:g})")
                )
            rows[title].append(row)
    return "\n".join(
        f"Mean error with {title}; the paper's in brackets\n\n{markdown(pd.DataFrame(table))}"
        for title, table in rows.items()
    )


def _cell(errors: pd.Series, theirs: Any) -> str:
    if theirs is None:
        return f"{errors.mean():.2f}"
    # The paper has 100 replicates, and rounds to two decimals.
    noise = np.sqrt(errors.sem() ** 2 + theirs["sd"] ** 2 / 100 + 0.003**2)
    star = "*" if abs(errors.mean() - theirs["mean_error"]) > 3 * noise else ""
    return f"{errors.mean():.2f} ({theirs['mean_error']:.2f}){star}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS), choices=list(SETTINGS))
    parser.add_argument("--features", nargs="+", type=int, default=[100, 1000, 2000, 4000])
    parser.add_argument("--covariance", choices=["ar", "dense"], default="ar")
    parser.add_argument("--rho", nargs="+", type=float, help="default: 0.5 for ar, 0.2 for dense")
    add_seed_options(parser, replicates=20)
    parser.add_argument("--paper", type=Path, help="the paper's figures")
    args = parser.parse_args()
    paper = args.paper and pd.read_csv(args.paper)
    rhos = args.rho or [0.5 if args.covariance == "ar" else 0.2]
    seeds = seeds_of(args)
    grid = product(seeds, rhos, args.settings, args.features)
    jobs = [(setting, args.covariance, rho, p, seed) for seed, rho, setting, p in grid]
    print(tables(run_all(replicate, jobs, args), paper))


if __name__ == "__main__":
    main()
