"""The default on small samples, symmetric links and censored times."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir import LassoSIR
from dasksir.io.simulation import subspace_error
from dasksir.link.accuracy import concordance
from dasksir.matrix.reader import Array
from workflows.bench import Bench, Figures
from workflows.studies.populations import RHO, autoregressive
from workflows.tables import Rows, markdown, measures

SMALL_MODELS, SMALL_SHAPE, SHAPE = ("M1", "M2", "M3a", "M3b", "M4"), (200, 1000), (1000, 4000)
SEAS = {"M1": 0.40, "M2": 0.38, "M3a": 0.28, "M3b": 0.30, "M4": 0.40}
"""Mean errors of SEAS-SIR over the replicates that its authors published."""
NOISE = 0.5
"""Its spread over the signal's."""
SYMMETRIC: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "z²": (1, lambda z: z[0] ** 2),
    "|z|": (1, lambda z: abs(z[0])),
    "cos z": (1, lambda z: np.cos(z[0])),
    "z₁ + z₂²": (2, lambda z: z[0] + z[1] ** 2),
    "z₁z₂": (2, lambda z: z[0] * z[1]),
}
SURVIVAL_STUDIES = ("DBCD", "DLBCL", "chop")


def small_model(name: str, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The models of Zeng, Mai and Zhang (2022): X, y and the true directions."""
    (n, p), X = SMALL_SHAPE, autoregressive(rng, *SMALL_SHAPE)
    noise = rng.standard_normal(n)
    if name in ("M1", "M2"):
        truth = rng.uniform(0.1, 0.4, (1, 10))
        z = X[:, :10] @ truth[0]
        return X, (z if name == "M1" else np.sinh(z)) + noise, truth
    if name == "M4":
        truth, y = rng.uniform(2, 2.5, (2, 6)), rng.uniform(-1, 1, n)
        truth[1, 1::2] *= -1
        covariance = RHO ** np.abs(np.arange(6)[:, None] - np.arange(p))
        return X + np.column_stack([y, abs(y)]) @ truth @ covariance, y, truth
    truth = rng.uniform(0.3, 0.6, (2, 6))
    truth[1, 3:] *= -1
    if name == "M3b":
        components = rng.choice(3, n, p=[0.4, 0.2, 0.4])
        for k, rho in enumerate((0.1, 0.5, 0.9)):
            X[components == k] = autoregressive(rng, int((components == k).sum()), p, rho)
        X[:, :6] += components[:, None] - 1
    z = truth @ X[:, :6].T
    return X, z[0] * np.exp(z[1] + noise / 2), truth


def small(name: str, seed: int) -> Rows:
    X, y, truth = small_model(name, np.random.default_rng([seed, SMALL_MODELS.index(name)]))
    found = LassoSIR().fit(X, y).directions_
    error = subspace_error(found, truth) / np.sqrt(2 * len(truth))
    return [{"model": name, "error": error, "d is right": len(found) == len(truth)}]


def sparse_indices(p: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """X, two directions on five and three features, and their indices with variance 1."""
    X, truth = autoregressive(rng, SHAPE[0], p), np.zeros((2, p))
    owners, places = np.repeat([0, 1], [5, 3]), rng.choice(p, 8, replace=False)
    truth[owners, places] = rng.choice([-1, 1], 8) * rng.uniform(0.5, 1.5, 8)
    z = truth @ X.T
    return X, truth, z / z.std(axis=1, keepdims=True)


def symmetric(link: str, p: int, seed: int) -> Rows:
    rng, (d, function) = np.random.default_rng([seed, list(SYMMETRIC).index(link)]), SYMMETRIC[link]
    X, truth, z = sparse_indices(p, rng)
    mean = function(z)
    found = LassoSIR().fit(X, mean + NOISE * mean.std() * rng.standard_normal(len(X))).directions_
    error = subspace_error(found, truth[:d])
    return [{"link": link, "error": error, "d is right": len(found) == d}]


def censored(p: int, seed: int) -> Rows:
    """Proportional hazards, and censoring with the same law on one other feature."""
    rng = np.random.default_rng(seed)
    X, truth, z = sparse_indices(p, rng)
    other = rng.choice(np.flatnonzero(truth[0] == 0))
    time, limit = np.exp([z[0], X[:, other]]) * rng.exponential(size=(2, len(X)))
    model = LassoSIR().fit(X, np.minimum(time, limit), event=time <= limit)
    figures = {
        "censored": np.mean(time > limit),
        "error": subspace_error(model.directions_, truth[:1]),
        "misled": bool(model.support_[other]),
    }
    return [figures]


@cache
def survival_study(name: str) -> tuple[Array, Array, Array]:
    from SurvSet.data import SurvLoader

    table = SurvLoader().load_dataset(ds_name=name)["df"].query("time > 0")
    X = table.filter(like="num_").to_numpy(float)
    X = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    return X, table["time"].to_numpy(float), table["event"].to_numpy(bool)


def survival(name: str, seed: int) -> Rows:
    X, times, events = survival_study(name)
    test, train = np.split(np.random.default_rng(seed).permutation(len(X)), [len(X) // 4])
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/train.tsv", np.column_stack([times, events, X])[train], "%.7g")
        np.savetxt(f"{folder}/test.tsv", X[test], "%.7g")
        risks = subprocess.check_output(["Rscript", Path(__file__).with_name("cox.R"), folder])
    theirs = concordance(times[test], events[test], -np.array(risks.split(), float))
    model = LassoSIR().fit(X[train], times[train], event=events[train])
    ours = model.score(X[test], times[test], event=events[test])
    return [{"Study": name, "glmnet's Cox Lasso": theirs, "Default": ours}]


def _errors_across(runs: pd.DataFrame, title: str) -> pd.DataFrame:
    cases = runs.groupby(runs.columns[0], sort=False)
    right = cases["d is right"].agg(lambda each: f"{each.sum()} of {len(each)}")
    rows = {"Error": cases["error"].mean(), "Dimension right": right}
    return pd.DataFrame(rows).T.rename_axis(title).reset_index()


def small_samples(bench: Bench) -> Figures:
    runs = bench.run_all(small, product(bench.some(SMALL_MODELS), bench.seeds(10)))
    table = _errors_across(runs, "Model")
    table.loc[len(table)] = {"Model": "Error of SEAS-SIR, as published"} | SEAS
    return Figures(markdown(table, digits=2))


def symmetric_links(bench: Bench) -> Figures:
    cases = product(bench.some(SYMMETRIC), [bench.sized(SHAPE[1], 50)], bench.seeds(5))
    return Figures(markdown(_errors_across(bench.run_all(symmetric, cases), "Link"), digits=2))


def censored_times(bench: Bench) -> Figures:
    runs = bench.run_all(censored, product([bench.sized(SHAPE[1], 50)], bench.seeds(10)))
    results = {
        "Censored times": f"{runs['censored'].mean():.0%}",
        "Error": f"{runs['error'].mean():.2f}",
        "Runs that gave the censoring's feature a weight": f"{runs['misled'].sum()} of {len(runs)}",
    }
    return Figures(measures(results))


def survival_studies(bench: Bench) -> Figures:
    bench.need_in_r("glmnet")
    runs = bench.run_all(survival, product(bench.some(SURVIVAL_STUDIES), bench.seeds(5)))
    table = runs.groupby("Study").mean()
    gaps = runs["Default"] - runs["glmnet's Cox Lasso"]
    table["Standard error of the gap"] = gaps.groupby(runs["Study"]).sem()
    return Figures(markdown(table.reset_index(), digits=3))
