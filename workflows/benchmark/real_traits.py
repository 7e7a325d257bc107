"""Whole commands on the traits of the linked cohort."""

from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy.stats import rankdata

from dasksir import load_model, open_matrix
from dasksir.matrix.layout import steps
from workflows.bench import Bench, Figures
from workflows.benchmark.commands import fit, of_cohort, on_two_workers, plink_product, traits_of
from workflows.tables import markdown, rounded

SMALL, SLICES = on_two_workers("1GB"), 20
PUBLISHED = "--no-refine"
RUNS = [
    ("Sparse: 20 causal variants, through exp()", "sparse", "true_sparse", ()),
    (
        "The polygenic trait below, with `--no-refine`¹",
        "polygenic",
        "true_polygenic",
        (PUBLISHED, *SMALL),
    ),
    ("Polygenic: 1,000 causal variants", "polygenic", "true_polygenic", ()),
    ("The same through exp()", "skewed", "true_polygenic", ()),
    (
        "A 5% disease of it, with a covariate",
        "disease",
        "true_polygenic",
        ("--covar-name", "population"),
    ),
    ("10,000 causal variants¹", "dense", "true_dense", SMALL),
    ("A product of two indices, 30% of the variance¹ ²", "interaction", "interaction", SMALL),
]
"""A title, the trait, what its prediction is compared with, and further flags."""


def real_traits(bench: Bench) -> Figures:
    product = plink_product(bench)
    traits = traits_of(bench)
    test = open_matrix(bench.cohort / "test.bed")
    if not bench.is_quick:
        fit(bench, *of_cohort(bench, "sparse"))  # compiles the kernels
    rows, seconds, excess = [], {}, np.nan
    for title, trait, truth, flags in RUNS[: bench.sized(None, 2)]:
        run = fit(bench, *of_cohort(bench, trait), *flags)
        model, seconds[trait] = load_model(run.out), run.seconds
        found = model.predict(test) if truth == trait else model.transform(test)[:, :1].sum(axis=1)
        r2 = np.corrcoef(found, traits[truth][test.sample_ids])[0, 1] ** 2
        rows.append(
            {"Trait": title}
            | run.cost
            | {"PLINK products": run.seconds / product, "r²": f"{r2:.3f}"}
        )
        if PUBLISHED in flags:
            excess = _excess(run.out, bench.cohort / "train.bed", bench.cohort / "pheno.tsv")
    notes = (
        "¹ On two workers of 1 GB. ² Its r² is between the prediction and the trait.\n\n"
        f"One PLINK product took {rounded(product)} s. `{PUBLISHED}` met its optimality conditions "
        f"over all features to {rounded(excess)} of the penalty."
    )
    return Figures(f"{markdown(rows)}\n\n{notes}", seconds)


def _excess(out: Path, bed: Path, pheno: Path) -> float:
    """How far any feature is from its optimality condition, over the penalty, by plain NumPy.

    The model keeps a direction of length 1, so the Lasso's own length is fitted.
    """
    model, calls = load_model(out), open_bed(bed)
    y = pd.read_csv(pheno, sep="\t", index_col="IID")["polygenic"][calls.iid].to_numpy()
    slices = np.eye(SLICES)[(rankdata(y, "ordinal") - 1) * SLICES // len(y)]
    index = model.transform(open_matrix(bed))[:, 0]
    vectors, products = np.column_stack([slices, index - index.mean()]), []
    for some in steps(calls.sid_count, 1000):
        Z = calls.read(np.s_[:, some], dtype="float64")
        Z = np.nan_to_num(Z - np.nanmean(Z, axis=0))
        products.append(
            Z.T @ vectors / len(y) / np.where(Z.any(axis=0), Z.std(axis=0), np.inf)[:, None]
        )
    means, fitted = np.hsplit(np.vstack(products), [SLICES])
    linear = means @ np.linalg.eigh(means.T @ means)[1][:, -1] * np.sqrt(SLICES)
    signs, penalty = np.sign(model.directions_[0]), model.evidence_["penalty"].iloc[0]
    linear, is_active = linear * np.sign(linear @ signs), signs != 0
    length = np.linalg.lstsq(fitted[is_active], (linear - penalty * signs)[is_active])[0]
    pull = (linear - fitted @ length) / penalty
    return float(np.where(is_active, np.abs(pull - signs), np.abs(pull) - 1).max())
