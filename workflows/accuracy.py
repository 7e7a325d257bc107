"""Measures the default estimator: its error, its dimension, its false alarms, and real data.

    python -m workflows.accuracy --out runs --mice mice.bed mice.pheno.tsv --riboflavin ribo.npz

It shares finished runs with `reproduce_simulations` when both have the same --out.
"""

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from dasksir import LassoSIR, lasso_cv, open_matrix
from dasksir.io.simulation import SETTINGS, subspace_error
from workflows.replicates import add_options, markdown, run_all
from workflows.reproduce_simulations import FIRST_SEED, N, draw, replicate

Rows = list[dict[str, Any]]
PARTS = ("errors", "dense", "wide", "null", "real")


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


def held_out(data: Path, pheno: Path | None, trait: str, seed: int) -> Rows:
    """Rank correlations on a random quarter of the samples."""
    matrix = open_matrix(data)
    table: Any = (
        matrix.samples if pheno is None else pd.read_csv(pheno, sep="\t", dtype={"IID": str})
    )
    y = table.set_index("IID")[trait].reindex(matrix.sample_ids).to_numpy(float)
    X, order = (
        np.asarray(matrix),
        np.random.default_rng(seed).permutation(np.flatnonzero(~np.isnan(y))),
    )
    test, train = np.split(order, [len(order) // 4])
    found = {
        "default": LassoSIR().fit(X[train], y[train]).directions_,
        "refine=False": LassoSIR(refine=False, n_directions=1).fit(X[train], y[train]).directions_,
        "Lasso": lasso_cv(X[train], y[train]).coef_[None],
    }
    row = {
        name: spearmanr(X[test] @ b[0], y[test])[0] if b.any() else 0.0 for name, b in found.items()
    }
    return [{"trait": f"{data.stem} {trait}", **row, "d, default": len(found["default"])}]


def errors(args: argparse.Namespace, seeds: range) -> None:
    for p in (1000, 4000):
        runs = run_all(replicate, product(SETTINGS, ["ar"], [0.5], [p], seeds), args)
        runs["right"] = runs["d"] == [len(SETTINGS[name].sizes) for name in runs["setting"]]
        by_case = runs.pivot(index=["setting", "seed"], columns="method", values="error")
        by_case["gap"] = by_case["default"] - by_case["lasso_sir"]
        cells = by_case[["default", "lasso_sir", "lasso_sir_known_d", "gap"]].groupby("setting")
        table = cells.mean().reindex(list(SETTINGS))
        table.loc["mean"] = table.mean()
        table["SE, known d"], table["SE of gap"] = (
            cells.sem()["lasso_sir_known_d"],
            cells.sem()["gap"],
        )
        print(f"Error at p = {p}\n\n{markdown(table.reset_index())}")
        print(
            f"The default's d is right in {runs['right'][runs['method'] == 'default'].mean():.1%}\n"
        )


def show(title: str, runs: pd.DataFrame) -> None:
    cells = runs.groupby(runs.columns[0], sort=False)
    print(
        f"{title}\n\n{markdown(cells.mean().assign(runs=cells.size()).reset_index())}", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--mice", nargs=2, type=Path, metavar=("BED", "PHENO"))
    parser.add_argument("--mice-splits", type=int, default=3)
    parser.add_argument("--riboflavin", type=Path, metavar="NPZ")
    args = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + args.replicates)
    if "errors" in args.parts:
        errors(args, seeds)
    if "dense" in args.parts:
        jobs = product(["VI", "VII", "VIII", "IX"], ["dense"], [0.2], [2000], seeds)
        show("Dense covariance, p = 2,000", run_all(default_only, jobs, args))
    if "wide" in args.parts:
        jobs = product(["I", "II", "V", "VI", "VIII", "X"], ["ar"], [0.5], [100_000], seeds)
        show("p = 100,000", run_all(default_only, jobs, args))
    if "null" in args.parts:
        cases = product(["noise", "confounded"], range(FIRST_SEED, FIRST_SEED + 100))
        show("No signal, p = 4,000", run_all(null, cases, args))
    splits: list[Any] = []
    if args.mice:
        for trait, seed in product(["CD8", "MCH", "Biochem.HDL"], range(args.mice_splits)):
            splits.append((*(path.resolve() for path in args.mice), trait, FIRST_SEED + seed))
    if args.riboflavin:
        splits += [(args.riboflavin.resolve(), None, "y", FIRST_SEED + seed) for seed in range(50)]
    if "real" in args.parts and splits:
        show("Held-out rank correlation of the first index", run_all(held_out, splits, args))


if __name__ == "__main__":
    main()
