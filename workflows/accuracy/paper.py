"""The paper's simulations: its estimators, its baselines, the default, and traits of pure noise."""

from itertools import product

import numpy as np
import pandas as pd

from dasksir import LassoSIR
from dasksir.io.simulation import SETTINGS, subspace_error
from workflows import reproduce_simulations as simulations
from workflows.bench import Bench, Figures
from workflows.reproduce_simulations import N, draw
from workflows.studies.baselines import dantzig_sir, sparse_sir
from workflows.tables import Rows, markdown, measures

RHO = 0.5
NUMERIC = [name for name, setting in SETTINGS.items() if not setting.categorical]
SPARSE_SIR = {
    100: (0.21, 0.08, 0.40, 0.55, 0.28, 0.68, 0.68, 0.50, 0.94),
    1000: (1.41, 1.41, 1.41, 1.44, 1.41, 2.00, 2.02, 2.00, 2.00),
}
"""Its mean errors in the paper's supplement at this ρ, by features and setting."""


def settings(bench: Bench) -> Figures:
    paper = None if bench.is_quick else pd.read_csv(bench.public("../paper/tables.csv"))
    sizes = bench.sized([100, 1000, 2000, 4000], [30])
    jobs = product(bench.some(SETTINGS), ["ar"], [RHO], sizes, bench.seeds(10))
    runs = bench.run_all(simulations.replicate, jobs)
    widest = runs[runs["p"] == sizes[-1]].groupby("method")["error"].mean()
    facts = {"p": sizes[-1], "default": widest["default"], "published": widest["lasso_sir"]}
    return Figures(simulations.tables(runs, paper), facts)


def with_d_known(setting: str, p: int, seed: int) -> Rows:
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
    return [{"Setting": setting, "p": p} | errors]


def baselines(bench: Bench) -> Figures:
    jobs = product(bench.some(NUMERIC), bench.some(SPARSE_SIR), bench.seeds(8))
    means = bench.run_all(with_d_known, jobs).groupby(["Setting", "p"], sort=False).mean()
    means["Sparse SIR in the paper"] = [SPARSE_SIR[p][NUMERIC.index(s)] for s, p in means.index]
    return Figures(markdown(means.reset_index(), digits=2))


def without_signal(kind: str, p: int, seed: int) -> Rows:
    X, rng = draw("I", "ar", RHO, p, seed)[0], np.random.default_rng(seed)
    y, covariate = rng.standard_normal(N), None
    if kind == "confounded":
        covariate = rng.standard_normal(N)
        X, y = X + np.outer(covariate, rng.normal(0, 0.5, p)), y + 2 * covariate
    return [{"kind": kind, "is misled": LassoSIR().fit(X, y, covariate).n_directions_ > 0}]


def false_alarms(bench: Bench) -> Figures:
    titles = {
        "noise": "Pure noise that gives a direction",
        "confounded": "The same beside a given covariate that drives it and every feature",
    }
    runs = bench.run_all(without_signal, product(titles, [bench.sized(4000, 30)], bench.seeds(100)))
    counts = {
        kind: f"{each.sum()} of {len(each)}" for kind, each in runs.groupby("kind")["is misled"]
    }
    return Figures(measures({title: counts[kind] for kind, title in titles.items()}), counts)
