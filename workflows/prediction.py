"""Measures predictions: their error and intervals, cell types, and the calibration of risks.

    python -m workflows.prediction --out runs --pbmc pbmc68k_reduced.h5ad --cohort linked

The folder of --cohort holds train.bed, test.bed, and pheno.tsv with `disease` and `population`.
"""

import argparse
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split

from dasksir import LassoSIR, lasso_cv, open_matrix
from workflows.hard_cases import autoregressive
from workflows.replicates import (
    Rows,
    add_options,
    add_seed_options,
    markdown,
    run_all,
    seeds_of,
    show,
)
from workflows.reproduce_simulations import N

PARTS = ("links", "cells", "disease")
LINKS: dict[str, Callable[[Any, Any], Any]] = {
    "exp(z)": lambda z, _: np.exp(z),
    "z^3": lambda z, _: z**3,
    "tanh(2z)": lambda z, _: np.tanh(2 * z),
    "z + sin(2z)": lambda z, _: z + np.sin(2 * z),
    "z1 exp(0.5 z2)": lambda z1, z2: z1 * np.exp(z2 / 2),
}
NOISES = ("even", "growing")
N_TEST, PER_INDEX, R2 = 4000, 5, 0.8
RISK_GROUPS = 5


def draw(link: str, noise: str, p: int, seed: int) -> tuple[Any, Any, Any, Any]:
    """AR(0.5) features, the first index, the true mean, and y. Indices have variance 1."""
    rng = np.random.default_rng(seed)
    X = autoregressive(rng, N + N_TEST, p).T
    supports = rng.choice(p, (2, PER_INDEX), replace=False)
    z1, z2 = (rng.choice([-1, 1], PER_INDEX) @ X[support] for support in supports)
    z1, z2 = z1 / z1.std(), z2 / z2.std()
    mean = LINKS[link](z1, z2)
    errors = rng.standard_normal(len(mean)) * (np.exp(z1 / 2) if noise == "growing" else 1)
    return X.T, z1, mean, mean + errors * np.sqrt(mean.var() / errors.var() * (1 - R2) / R2)


def link_errors(link: str, noise: str, p: int, seed: int) -> Rows:
    X, index, mean, y = draw(link, noise, p, seed)
    train, test = slice(N), slice(N, None)
    model, lasso = LassoSIR().fit(X[train], y[train]), lasso_cv(X[train], y[train])
    boosting = HistGradientBoostingRegressor(early_stopping=True, random_state=seed)
    predictions = {
        "default": model.predict(X[test]),
        "Lasso": X[test] @ lasso.coef_ + lasso.intercept_,
        "boosting": boosting.fit(X[train], y[train]).predict(X[test]),
    }
    least = np.mean((y - mean)[test] ** 2)
    row = {name: np.mean((y[test] - each) ** 2) / least for name, each in predictions.items()}
    low, high = model.predict_interval(X[test]).T
    covered, is_high = (low <= y[test]) & (y[test] <= high), index[test] > 0
    coverage = {
        "covered": covered.mean(),
        "where z < 0": covered[~is_high].mean(),
        "where z > 0": covered[is_high].mean(),
    }
    return [{"link": f"{link}, {noise} noise", **row, **coverage, "d": model.n_directions_}]


def cell_types(data: Path, seed: int) -> Rows:
    matrix: Any = open_matrix(data)
    X, y = np.asarray(matrix), matrix.samples["bulk_labels"].to_numpy(str)
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, stratify=y, random_state=seed)
    models = {
        "default": LassoSIR(),
        "logistic regression": LogisticRegressionCV(scoring="neg_log_loss", max_iter=1000),
    }
    return [
        {
            "method": name,
            "accuracy": np.mean(model.fit(X, y).predict(X_test) == y_test),
            "log loss": log_loss(y_test, model.predict_proba(X_test), labels=model.classes_),
        }
        for name, model in models.items()
    ]


def disease(folder: Path) -> None:
    table = pd.read_csv(folder / "pheno.tsv", sep="\t", index_col="IID")
    train, test = (open_matrix(folder / f"{part}.bed") for part in ("train", "test"))
    model = LassoSIR().fit(train, table["disease"], table[["population"]], align=True)
    chances = model.predict_proba(test, table[["population"]], align=True)
    risk = chances[:, list(model.classes_).index("case")]
    is_case = (table["disease"].reindex(test.sample_ids) == "case").to_numpy()
    people = pd.DataFrame({"predicted": risk, "observed": is_case, "variance": risk * (1 - risk)})
    groups = people.groupby(
        pd.qcut(people["predicted"].rank(), RISK_GROUPS, False, duplicates="drop")
    )
    cells = groups.mean().assign(people=groups.size())
    cells["standard error"] = np.sqrt(cells.pop("variance") / cells["people"])
    print(f"Held-out disease by predicted risk; AUC {roc_auc_score(is_case, risk):.3f}\n")
    print(markdown(cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    add_seed_options(parser, replicates=10)
    parser.add_argument("--features", type=int, default=4000)
    parser.add_argument("--pbmc", type=Path, metavar="H5AD")
    parser.add_argument("--cohort", type=Path, metavar="DIR")
    args = parser.parse_args()
    seeds = seeds_of(args)
    if "links" in args.parts:
        runs = run_all(link_errors, product(LINKS, NOISES, [args.features], seeds), args)
        show("Test MSE over the true function's, and the cover of 90% intervals", runs)
    if "cells" in args.parts and args.pbmc:
        show(
            "Held-out cell types", run_all(cell_types, product([args.pbmc.resolve()], seeds), args)
        )
    if "disease" in args.parts and args.cohort:
        disease(args.cohort)


if __name__ == "__main__":
    main()
