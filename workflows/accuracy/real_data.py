"""Held-out rank correlations on real data, beside GBLUP, a plain sampler and the Lasso."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import spearmanr

from dasksir import LassoSIR, lasso_cv, open_matrix
from dasksir.sir.slices import rank_shares
from workflows.bench import Bench, Figures
from workflows.studies.references import REFERENCES, standardised
from workflows.tables import Rows, markdown

STUDIES = {
    "Wheat, 4 yields": ("crops/wheat.npz", ["yield_1", "yield_2", "yield_4", "yield_5"], 5),
    "Rice, 36 traits": ("crops/rice.npz", list(map(str, range(36))), 1),
    "Soy, yield": ("crops/soy.bed", ["yield"], 3),
    "Soy, protein": ("crops/soy.bed", ["protein"], 3),
    "Mice, MCH": ("mice/mice.bed", ["MCH"], 3),
    "Mice, HDL": ("mice/mice.bed", ["Biochem.HDL"], 3),
    "Mice, BMI": ("mice/mice.bed", ["Obesity.BMI"], 3),
    "Riboflavin": ("expression/riboflavin.npz", ["y"], 25),
    "Rat eye, TRIM32": ("expression/rat_eye_trim32.csv.gz", ["TRIM32"], 20),
}
"""The file, its traits, and the number of random splits of each."""


@cache
def load(path: Path) -> tuple[np.ndarray, pd.DataFrame]:
    if path.name.endswith(".csv.gz"):
        table = pd.read_csv(path, index_col="sample")
        return table.drop(columns="TRIM32").to_numpy(), table
    if path.name == "rice.npz":
        data = np.load(path)
        return data["X"], pd.DataFrame(data["Y"]).rename(columns=str)
    matrix = open_matrix(path)
    if path.suffix != ".bed":
        return np.asarray(matrix), matrix.samples
    table = pd.read_csv(path.with_suffix(".pheno.tsv"), sep="\t", dtype={"IID": str})
    return np.asarray(matrix, np.float32), table.set_index("IID").reindex(matrix.sample_ids)


def held_out(path: Path, trait: str, seed: int) -> Rows:
    """On a random quarter of the samples. No direction counts as 0."""
    X, table = load(path)
    y = table[trait].to_numpy(float)
    order = np.random.default_rng(seed).permutation(np.flatnonzero(~np.isnan(y)))
    test, train = np.split(order, [len(order) // 4])
    Z, scores = standardised(X, train), ndtri(rank_shares(y[train]))
    indices = {"Default": LassoSIR().fit(X[train], y[train]).transform(X[test])[:, :1].sum(axis=1)}
    indices |= {
        name: fit(Z.take(train, 1), scores) @ Z[:, test] for name, fit in REFERENCES.items()
    }
    means = np.nanmean(X[train], axis=0)
    indices["Lasso"] = np.nan_to_num(X[test] - means) @ lasso_cv(X[train], scores).coef_
    return [{name: spearmanr(i, y[test])[0] if i.any() else 0.0 for name, i in indices.items()}]


def real_data(bench: Bench) -> Figures:
    jobs = {
        title: [
            (bench.public(name), trait, seed)
            for trait in bench.some(traits)
            for seed in bench.seeds(splits)
        ]
        for title, (name, traits, splits) in bench.some(STUDIES.items())
    }
    runs = bench.run_all(held_out, sum(jobs.values(), []))
    titles = np.repeat(list(jobs), [len(own) for own in jobs.values()])
    table = runs.groupby(titles, sort=False).mean()
    table.loc["Mean"] = table.mean()
    table["Standard error of the gap to GBLUP"] = (
        (runs["Default"] - runs["GBLUP"]).groupby(titles).sem()
    )
    table.insert(0, "Fits", pd.Series({title: str(len(own)) for title, own in jobs.items()}))
    return Figures(markdown(table.reset_index(names="Data"), digits=3))
