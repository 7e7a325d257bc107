"""The default beside two plain predictors, on studies drawn at random and in one growing herd."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dasksir import LassoSIR
from dasksir.matrix.reader import Array
from dasksir.sir.censoring import censored_scores
from dasksir.sir.slices import rank_shares
from workflows.bench import Bench, Figures
from workflows.studies.populations import genetic_value, herd
from workflows.studies.random_study import EFFECTS, HELD_OUT, RandomStudy, draw
from workflows.studies.references import REFERENCES, gblup, standardised
from workflows.tables import Row, Rows, markdown, measures

CLEAR_Z, FAR_BEHIND = 5, 0.05
"""A signal is clear if the better reference would show it at this z, in a sample of its size."""
HERD_CAUSAL, HERD_HERITABILITY = 1 / 30, 0.3


def _accuracy(indices: Array, truth: Array) -> float:
    """Of the first index. No direction counts as 0."""
    index = indices.reshape(len(truth), -1)[:, :1].sum(axis=1)
    return float(np.corrcoef(index, truth)[0, 1]) if index.any() and truth.any() else 0.0


def _scores(study: RandomStudy) -> Array:
    """What a careful user would give a linear method."""
    y, event = study.y, study.event
    scores = ndtri(rank_shares(y)) if event is None else censored_scores(y, event)
    given = np.column_stack(
        [np.ones(len(y)), *([] if study.covariate is None else [study.covariate])]
    )
    return scores - given @ np.linalg.lstsq(given, scores)[0]


def one_study(most_samples: int, most_features: int, seed: int) -> Rows:
    study = draw(seed, (300, most_samples), (most_features // 20, most_features))
    n, scores = len(study.y), _scores(study)
    model = LassoSIR().fit(study.X[:n], study.y, study.covariate, event=study.event)
    Z, truth = standardised(study.X, slice(n)), study.value[n:]
    training = np.ascontiguousarray(Z[:, :n])
    best = max(_accuracy(fit(training, scores) @ Z[:, n:], truth) for fit in REFERENCES.values())
    members = model.credible_sets_
    is_true = members["column"].isin(study.causal).groupby(members["set"]).any()
    has_background = EFFECTS[study.effects][1]
    row = {"seed": seed, "kind": study.kind, "effects": study.effects, "trait": study.trait}
    row |= {
        "shape": [n, study.X.shape[1]],
        "directions": model.n_directions_,
        "lead": _accuracy(model.transform(study.X[n:]), truth) - best,
        "z": best * _accuracy(scores, study.value[:n]) * np.sqrt(n),
        "sets": 0 if has_background else len(is_true),
        "false": 0 if has_background else int((~is_true).sum()),
        "heritability error": abs(model.heritability_ - study.heritability),
    }
    return [row]


def _leads(signal: str, runs: pd.DataFrame) -> Row:
    with_direction = runs["lead"][runs["directions"] > 0]
    return {
        "Signal": signal,
        "Studies": len(runs),
        "No direction": len(runs) - len(with_direction),
        "Accuracy less the better reference's": runs["lead"].mean(),
        "The same where there is a direction": with_direction.mean(),
        f"Of those, over {FAR_BEHIND} behind": int((with_direction < -FAR_BEHIND).sum()),
    }


def random_studies(bench: Bench) -> Figures:
    sizes = bench.sized((4000, 60_000), (400, 2000))
    runs = bench.run_all(one_study, [(*sizes, seed) for seed in bench.seeds(100)])
    clear, nulls = runs[runs["z"] > CLEAR_Z], runs[runs["effects"] == "none"]
    faint = runs[(runs["z"] <= CLEAR_Z) & (runs["effects"] != "none")]
    rows = [_leads("Clear", clear), _leads("Faint", faint)]
    results = {
        "Mean absolute error of `heritability_`, with a clear signal": (
            f"{clear['heritability error'].mean():.2f}"
        ),
        "False credible sets, in studies without a background": (
            f"{runs['false'].sum()} of {runs['sets'].sum()}; at most {runs['false'].max()} in one"
        ),
        "Studies with more directions than the true one": f"{(runs['directions'] > 1).sum()}",
        "Studies without effects that gave a direction": (
            f"{(nulls['directions'] > 0).sum()} of {len(nulls)}"
        ),
    }
    return Figures(f"{markdown(rows, digits=3)}\n\n{measures(results)}")


def in_herd(n: int, most: int, p: int, seed: int) -> Rows:
    """The first n of the same animals."""
    rng = np.random.default_rng(seed)
    X = herd(most + HELD_OUT, p, rng)[0]
    value = genetic_value(X, rng.choice(p, int(HERD_CAUSAL * p), replace=False), rng)
    y = value * np.sqrt(HERD_HERITABILITY / (1 - HERD_HERITABILITY)) + rng.normal(size=len(X))
    X, truth = X[np.r_[:n, most : len(X)]], value[most:]
    ours, Z = LassoSIR().fit(X[:n], y[:n]).transform(X[n:]), standardised(X, slice(n))
    theirs = gblup(Z[:, :n], y[:n]) @ Z[:, n:]
    return [{"Animals": n, "Default": _accuracy(ours, truth), "GBLUP": _accuracy(theirs, truth)}]


def growing_herd(bench: Bench) -> Figures:
    sizes, p = bench.sized(([500, 1000, 2000, 2500, 5000], 60_000), ([300], 300))
    runs = bench.run_all(in_herd, [(n, sizes[-1], p, bench.first_seed) for n in sizes])
    return Figures(markdown(runs.set_index("Animals").T.reset_index(names="Animals"), digits=3))
