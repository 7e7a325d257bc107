"""Measures the default estimator on the paper's settings: its error, dimension and false alarms.

python -m workflows.accuracy --out runs
"""

import argparse
from itertools import product

import numpy as np

from dasksir import LassoSIR
from dasksir.io.simulation import SETTINGS, subspace_error
from workflows.replicates import (
    Rows,
    add_options,
    add_seed_options,
    run_all,
    seeds_of,
    show,
)
from workflows.reproduce_simulations import N, draw

NULLS = 100
PARTS = ("errors", "dense", "wide", "null")


def default_only(setting: str, covariance: str, rho: float, p: int, seed: int) -> Rows:
    X, y, truth = draw(setting, covariance, rho, p, seed)
    found = LassoSIR().fit(X, y).directions_
    return [
        {
            "setting": setting,
            "error": subspace_error(found, truth),
            "d is right": len(found) == len(truth),
        }
    ]


def null(kind: str, seed: int) -> Rows:
    X, rng = draw("I", "ar", 0.5, 4000, seed)[0], np.random.default_rng(seed)
    y, covariate = rng.standard_normal(N), None
    if kind == "confounded":
        covariate = rng.standard_normal(N)
        X, y = X + np.outer(covariate, rng.normal(0, 0.5, 4000)), y + 2 * covariate
    return [{"trait": kind, "gives a direction": LassoSIR().fit(X, y, covariate).n_directions_ > 0}]


def errors(args: argparse.Namespace, seeds: range) -> None:
    for p in (1000, 4000):
        runs = run_all(default_only, product(SETTINGS, ["ar"], [0.5], [p], seeds), args)
        show(f"p = {p}; the mean error is {runs['error'].mean():.3f}", runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    add_seed_options(parser, replicates=10)
    args = parser.parse_args()
    seeds = seeds_of(args)
    if "errors" in args.parts:
        errors(args, seeds)
    if "dense" in args.parts:
        jobs = product(["VI", "VII", "VIII", "IX"], ["dense"], [0.2], [2000], seeds)
        show("Dense covariance, p = 2,000", run_all(default_only, jobs, args))
    if "wide" in args.parts:
        jobs = product(["I", "II", "V", "VI", "VIII", "X"], ["ar"], [0.5], [100_000], seeds[::3])
        show("p = 100,000", run_all(default_only, jobs, args))
    if "null" in args.parts:
        cases = product(["noise", "confounded"], range(seeds.start, seeds.start + NULLS))
        show("No signal, p = 4,000", run_all(null, cases, args))


if __name__ == "__main__":
    main()
