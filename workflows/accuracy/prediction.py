"""Predictions: their error and intervals, cell types, and the calibration of risks."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from dasksir import LassoSIR, lasso_cv, open_matrix
from workflows.bench import Bench, Figures
from workflows.studies.populations import autoregressive
from workflows.tables import Rows, markdown

LINKS: dict[str, Callable[[Any, Any], Any]] = {
    "exp(z)": lambda z, _: np.exp(z),
    "z³": lambda z, _: z**3,
    "tanh 2z": lambda z, _: np.tanh(2 * z),
    "z + sin 2z": lambda z, _: z + np.sin(2 * z),
    "z₁·exp(z₂/2)": lambda z1, z2: z1 * np.exp(z2 / 2),
}
NOISES = ("even", "growing")
COVER = "Cover of 90% intervals"
N, N_TEST, PER_INDEX, R2 = 1000, 4000, 5, 0.8
RISK_GROUPS = 5


def draw(link: str, noise: str, p: int, seed: int) -> tuple[Any, Any, Any]:
    """AR(0.5) features, the true mean, and y. Indices have variance 1."""
    rng = np.random.default_rng(seed)
    X = autoregressive(rng, N + N_TEST, p).T
    supports = rng.choice(p, (2, PER_INDEX), replace=False)
    z1, z2 = (rng.choice([-1, 1], PER_INDEX) @ X[support] for support in supports)
    z1, z2 = z1 / z1.std(), z2 / z2.std()
    mean = LINKS[link](z1, z2)
    errors = rng.standard_normal(len(mean)) * (np.exp(z1 / 2) if noise == "growing" else 1)
    return X.T, mean, mean + errors * np.sqrt(mean.var() / errors.var() * (1 - R2) / R2)


def link_errors(link: str, noise: str, p: int, seed: int) -> Rows:
    X, mean, y = draw(link, noise, p, seed)
    train, test = slice(N), slice(N, None)
    model, lasso = LassoSIR().fit(X[train], y[train]), lasso_cv(X[train], y[train])
    boosting = HistGradientBoostingRegressor(early_stopping=True, random_state=seed)
    predictions = {
        "Default": model.predict(X[test]),
        "Lasso": X[test] @ lasso.coef_ + lasso.intercept_,
        "Gradient boosting": boosting.fit(X[train], y[train]).predict(X[test]),
    }
    least = np.mean((y - mean)[test] ** 2)
    row = {name: np.mean((y[test] - each) ** 2) / least for name, each in predictions.items()}
    low, high = model.predict_interval(X[test]).T
    covered = (low <= y[test]) & (y[test] <= high)
    return [{"Link": link, "noise": noise, **row, COVER: covered.mean()}]


def cell_types(data: Path, seed: int) -> Rows:
    matrix: Any = open_matrix(data)
    X, y = np.asarray(matrix), matrix.samples["bulk_labels"].to_numpy(str)
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, stratify=y, random_state=seed)
    models = {
        "Default": LassoSIR(),
        "scikit-learn's `LogisticRegressionCV`": LogisticRegressionCV(
            l1_ratios=[0], scoring="neg_log_loss", max_iter=1000, use_legacy_attributes=False
        ),
    }
    return [
        {
            "Method": name,
            "Accuracy": np.mean(model.fit(X, y).predict(X_test) == y_test),
            "Log loss": log_loss(y_test, model.predict_proba(X_test), labels=model.classes_),
        }
        for name, model in models.items()
    ]


def links(bench: Bench) -> Figures:
    cases = product(bench.some(LINKS), NOISES, [bench.sized(4000, 20)], bench.seeds(2))
    means = bench.run_all(link_errors, cases).groupby(["Link", "noise"], sort=False).mean()
    texts = means.map("{:.2f}".format).assign(**{COVER: means[COVER].map("{:.0%}".format)})
    even, growing = (texts.xs(noise, level="noise") for noise in NOISES)
    return Figures(markdown((even + " (" + growing + ")").reset_index()))


def cells(bench: Bench) -> Figures:
    data = bench.public("formats/pbmc68k_reduced.h5ad")
    runs = bench.run_all(cell_types, product([data], bench.seeds(4)))
    return Figures(markdown(runs.groupby("Method").mean().reset_index(), digits=3))


def risks(bench: Bench) -> Figures:
    folder = bench.cohort
    table = pd.read_csv(folder / "pheno.tsv", sep="\t", index_col="IID")
    train, test = (open_matrix(folder / f"{part}.bed") for part in ("train", "test"))
    model = LassoSIR().fit(train, table["disease"], table[["population"]], align=True)
    chances = model.predict_proba(test, table[["population"]], align=True)
    risk = chances[:, list(model.classes_).index("case")]
    is_case = (table["disease"].reindex(test.sample_ids) == "case").to_numpy()
    groups = np.array_split(np.argsort(risk), RISK_GROUPS)
    rows = {
        "Predicted": [risk[each].mean() for each in groups],
        "Observed": [is_case[each].mean() for each in groups],
        "Standard error": [np.sqrt(risk[each] @ (1 - risk[each])) / len(each) for each in groups],
    }
    shares = pd.DataFrame(rows, range(1, RISK_GROUPS + 1)).T.map("{:.1%}".format)
    return Figures(markdown(shares.rename_axis("Fifth").reset_index()))
