"""Held-out rank correlations on real data, beside GBLUP, a plain sampler and the Lasso.

    python -m workflows.real_data --out runs --data DATA --sampler references.py

DATA holds the public data sets named in docs/accuracy.md. --sampler names a file that defines
`posterior_mean(features x samples, y)`. To add an earlier release's column, first run this file
under that release with the same --out and with --methods earlier.
"""

import argparse
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import spearmanr
from sklearn.linear_model import RidgeCV
from sklearn.metrics import roc_auc_score

from dasksir import LassoSIR, lasso_cv, open_matrix
from dasksir.sir.slices import rank_shares
from workflows.replicates import (
    FIRST_SEED,
    Rows,
    add_options,
    markdown,
    run_all,
)

METHODS = ("default", "earlier", "GBLUP", "sampler", "Lasso")
RICE_TRAITS = [f"trait {number}" for number in range(0, 36, 3)]
STUDIES = {
    "crops/wheat.npz": (["yield_1", "yield_2", "yield_4", "yield_5"], 5),
    "crops/rice.npz": (RICE_TRAITS, 1),
    "crops/soy.bed": (["yield", "protein"], 3),
    "mice/mice.bed": (["MCH", "Biochem.HDL", "Obesity.BMI"], 3),
    "expression/riboflavin.npz": (["y"], 25),
    "expression/rat_eye_trim32.csv.gz": (["TRIM32"], 20),
}
"""Traits, and the number of random splits."""
RIDGES = np.geomspace(0.01, 100, 13)
"""Times the number of features."""


@cache
def load(path: Path) -> tuple[np.ndarray, pd.DataFrame]:
    if path.name.endswith(".csv.gz"):
        table = pd.read_csv(path, index_col="sample")
        return table.drop(columns="TRIM32").to_numpy(), table
    if path.name == "rice.npz":
        data = np.load(path)
        return data["X"], pd.DataFrame(data["Y"]).add_prefix("trait ")
    matrix = open_matrix(path)
    if path.suffix != ".bed":
        return np.asarray(matrix), matrix.samples
    table = pd.read_csv(path.with_suffix(".pheno.tsv"), sep="\t", dtype={"IID": str})
    return np.asarray(matrix, np.float32), table.set_index("IID").reindex(matrix.sample_ids)


def weights(method: str, X: np.ndarray, y: np.ndarray, sampler: Path | None) -> np.ndarray:
    """Every method but the default gets the normal scores of y, as the default takes for itself."""
    if method in ("default", "earlier"):
        return LassoSIR().fit(X, y).directions_[:1].sum(axis=0)
    scores = ndtri(rank_shares(y))
    if method == "Lasso":
        return lasso_cv(X, scores).coef_
    centred = np.nan_to_num(X - np.nanmean(X, axis=0))
    if method == "sampler":
        return _sampler(sampler)(np.ascontiguousarray(centred.T, np.float32), scores)
    spreads = np.maximum(centred.std(axis=0), 1e-6)
    return RidgeCV(RIDGES * X.shape[1]).fit(centred / spreads, scores).coef_ / spreads


@cache
def _sampler(path: Path) -> object:
    return runpy.run_path(str(path))["posterior_mean"]


def held_out(method: str, path: Path, trait: str, seed: int, sampler: Path | None) -> Rows:
    """On a random quarter of the samples. No direction counts as 0."""
    X, table = load(path)
    y = table[trait].to_numpy(float)
    order = np.random.default_rng(seed).permutation(np.flatnonzero(~np.isnan(y)))
    test, train = np.split(order, [len(order) // 4])
    index = np.nan_to_num(X[test] - np.nanmean(X[train], axis=0)) @ weights(
        method, X[train], y[train], sampler
    )
    correlation = spearmanr(index, y[test])[0] if index.any() else 0.0
    name = f"{path.name.split('.')[0]} {trait}"
    return [{"trait": name, "seed": seed, "method": method, "correlation": float(correlation)}]


def arcene(folder: Path) -> float:
    X, valid = (open_matrix(folder / f"arcene_{part}.data.gz") for part in ("train", "valid"))
    y, truth = (np.loadtxt(folder / f"arcene_{part}.labels") for part in ("train", "valid"))
    return roc_auc_score(truth, LassoSIR().fit(X, y).transform(valid)[:, 0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--sampler", type=Path)
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=["default", "GBLUP", "Lasso"]
    )
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    args = parser.parse_args()
    jobs = [
        (
            method,
            args.data.resolve() / name,
            trait,
            seed,
            args.sampler if method == "sampler" else None,
        )
        for name, (traits, splits) in STUDIES.items()
        for trait in traits
        for seed in range(args.first_seed, args.first_seed + splits)
        for method in args.methods
    ]
    runs = run_all(held_out, jobs, args)
    splits = runs.pivot_table("correlation", ["trait", "seed"], "method", sort=False)
    if {"default", "earlier"} <= set(args.methods):
        splits["gain"] = splits["default"] - splits["earlier"]
    traits = splits.groupby("trait", sort=False)
    table = traits.mean()
    is_rice = table.index.str.startswith("rice")
    table.loc[f"rice, {is_rice.sum()} traits"] = table[is_rice].mean()
    table = table[np.append(~is_rice, True)].copy()
    table.loc["mean"] = table.mean()
    if "gain" in table:
        table["its standard error"] = traits["gain"].sem()
    print(markdown(table.round(3).reset_index()))
    print(f"Arcene's AUC is {arcene(args.data / 'arcene'):.3f}")


if __name__ == "__main__":
    main()
