"""Compares Lasso-SIR with the Dantzig selector and the earlier Sparse SIR, with d known.

python -m workflows.reproduce_baselines --out runs
"""

import argparse
from itertools import product

import pandas as pd

from dasksir import LassoSIR
from dasksir.io.simulation import subspace_error
from workflows.baselines import dantzig_sir, sparse_sir
from workflows.replicates import (
    Rows,
    add_options,
    add_seed_options,
    markdown,
    run_all,
    seeds_of,
)
from workflows.reproduce_simulations import N, draw

RHO = 0.5
SETTINGS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
PAPER = {
    100: (0.21, 0.08, 0.40, 0.55, 0.28, 0.68, 0.68, 0.50, 0.94),
    1000: (1.41, 1.41, 1.41, 1.44, 1.41, 2.00, 2.02, 2.00, 2.00),
    2000: (1.41, 1.41, 1.43, 1.49, 1.47, 2.00, 2.08, 2.04, 2.03),
}
"""Sparse SIR's mean errors in the paper's supplement at this ρ, by features and setting."""


def baselines(setting: str, p: int, seed: int) -> Rows:
    X, y, truth = draw(setting, "ar", RHO, p, seed)
    d, scale = len(truth), X.std(axis=0, dtype=float)
    Z = (X - X.mean(axis=0, dtype=float)) / scale
    found = {
        "Lasso-SIR": LassoSIR(refine=False, n_directions=d).fit(X, y).directions_,
        "Dantzig": dantzig_sir(Z, y, d) / scale,
    }
    if p < N:
        found["Sparse SIR"] = sparse_sir(Z, y, d) / scale
    errors = {name: subspace_error(rows[rows.any(axis=1)], truth) for name, rows in found.items()}
    return [{"setting": setting, "p": p} | errors]


def table(runs: pd.DataFrame) -> str:
    means = runs.groupby(["setting", "p"], sort=False).mean()
    means["Sparse SIR, paper"] = [
        PAPER[p][SETTINGS.index(setting)] if p in PAPER else None for setting, p in means.index
    ]
    return markdown(means.map("{:.2f}".format, na_action="ignore").reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--settings", nargs="+", default=SETTINGS, choices=SETTINGS)
    parser.add_argument("--features", nargs="+", type=int, default=[100, 1000])
    add_seed_options(parser, replicates=8)
    args = parser.parse_args()
    seeds = seeds_of(args)
    print(table(run_all(baselines, product(args.settings, args.features, seeds), args)))


if __name__ == "__main__":
    main()
