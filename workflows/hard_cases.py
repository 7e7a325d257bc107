"""Measures the default on small samples, symmetric links and censored times.

    python -m workflows.hard_cases --out runs

The part "survival" needs the package SurvSet, and R with glmnet and survival.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from dasksir import LassoSIR
from dasksir.io.simulation import subspace_error
from dasksir.link.accuracy import concordance
from dasksir.matrix.reader import Array
from workflows.replicates import (
    Rows,
    add_options,
    add_seed_options,
    markdown,
    run_all,
    seeds_of,
    show,
)

PARTS = ("small", "symmetric", "censored", "survival")
SMALL_MODELS, SMALL_SHAPE, SHAPE = ("M1", "M2", "M3a", "M3b", "M4"), (200, 1000), (1000, 4000)
RHO, NOISE = 0.5, 0.5
"""Of neighbouring features; and the noise's spread over the signal's."""
SYMMETRIC: dict[str, tuple[int, Callable[[Array], Array]]] = {
    "z^2": (1, lambda z: z[0] ** 2),
    "abs(z)": (1, lambda z: abs(z[0])),
    "cos(z)": (1, lambda z: np.cos(z[0])),
    "z1 + z2^2": (2, lambda z: z[0] + z[1] ** 2),
    "z1 z2": (2, lambda z: z[0] * z[1]),
}
SURVIVAL_STUDIES = ("DBCD", "DLBCL", "chop")


def autoregressive(rng: np.random.Generator, n: int, p: int, rho: float = RHO) -> Array:
    values = rng.standard_normal((p, n))
    for j in range(1, p):
        values[j] = rho * values[j - 1] + np.sqrt(1 - rho**2) * values[j]
    return values.T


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


def sparse_indices(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """X, two directions on five and three features, and their indices with variance 1."""
    X, truth = autoregressive(rng, *SHAPE), np.zeros((2, SHAPE[1]))
    owners, places = np.repeat([0, 1], [5, 3]), rng.choice(SHAPE[1], 8, replace=False)
    truth[owners, places] = rng.choice([-1, 1], 8) * rng.uniform(0.5, 1.5, 8)
    z = truth @ X.T
    return X, truth, z / z.std(axis=1, keepdims=True)


def symmetric(link: str, seed: int) -> Rows:
    rng, (d, function) = np.random.default_rng([seed, list(SYMMETRIC).index(link)]), SYMMETRIC[link]
    X, truth, z = sparse_indices(rng)
    mean = function(z)
    found = LassoSIR().fit(X, mean + NOISE * mean.std() * rng.standard_normal(len(X))).directions_
    error = subspace_error(found, truth[:d])
    return [{"link": link, "error": error, "d is right": len(found) == d}]


def censored(seed: int) -> Rows:
    """Proportional hazards, and censoring with the same law on one other feature."""
    rng = np.random.default_rng(seed)
    X, truth, z = sparse_indices(rng)
    other = rng.choice(np.flatnonzero(truth[0] == 0))
    time, limit = np.exp([z[0], X[:, other]]) * rng.exponential(size=(2, len(X)))
    model = LassoSIR().fit(X, np.minimum(time, limit), event=time <= limit)
    figures = {
        "censored": np.mean(time > limit),
        "error": subspace_error(model.directions_, truth[:1]),
        "censoring feature selected": bool(model.support_[other]),
        "any other one": model.support_[truth[0] == 0].mean(),
    }
    return [{"case": "censoring depends on a feature"} | figures]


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
    row = {"glmnet": concordance(times[test], events[test], -np.array(risks.split(), float))}
    for title, d in (("default", "auto"), ("d = 1", 1)):
        model = LassoSIR(n_directions=d).fit(X[train], times[train], event=events[train])
        row[title] = model.score(X[test], times[test], event=events[test])
    return [{"study": name} | row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    add_seed_options(parser, replicates=10)
    args = parser.parse_args()
    seeds = seeds_of(args)
    twice = seeds_of(args, 2)
    if "small" in args.parts:
        show("200 × 1,000, error over √(2d)", run_all(small, product(SMALL_MODELS, twice), args))
    if "symmetric" in args.parts:
        show("Symmetric links", run_all(symmetric, product(SYMMETRIC, seeds), args))
    if "censored" in args.parts:
        show("Censored times", run_all(censored, product(twice), args))
    if "survival" in args.parts:
        runs = run_all(survival, product(SURVIVAL_STUDIES, seeds), args)
        table = runs.groupby("study").mean()
        gaps = (runs["default"] - runs["glmnet"]).groupby(runs["study"])
        table["standard error of the gap"] = gaps.sem()
        print(f"Held-out concordance\n\n{markdown(table.reset_index())}")


if __name__ == "__main__":
    main()
