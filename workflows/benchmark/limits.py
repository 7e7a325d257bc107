"""Fits that press on memory: many traits, and small workers."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy.stats import rankdata

from dasksir import load_model, open_matrix
from dasksir.matrix.layout import steps
from workflows.benchmark.real_traits import (
    SMALL_WORKERS,
    fit,
    held_out_r2,
    plink_product,
    timing,
    traits_of,
)
from workflows.benchmark.scale import Row

SAMPLES, FEATURES, COUNTS = 358, 85_000, (20, 200)
SLICES = 20


def many_traits(args: Namespace) -> Iterator[Row]:
    """Traits of 358 × 85,000 genotypes, each with one causal variant"""
    rng = np.random.default_rng(args.seed)
    X = rng.binomial(2, 0.3, (SAMPLES, FEATURES // args.shrink)).astype(np.int8)
    traits = X[:, : max(COUNTS)] + rng.standard_normal((SAMPLES, max(COUNTS)))
    table = pd.DataFrame(traits).add_prefix("trait")
    np.save(data := args.work / "many.npy", X)
    table.to_csv(pheno := args.work / "many.tsv", sep="\t", index=False)
    for count in COUNTS:
        run, _ = fit(args, data, "--pheno", pheno, "--trait", ",".join(table.columns[:count]))
        yield {"traits": count, "seconds": run.seconds, "peak GB": run.peak_gb}


def paper(args: Namespace) -> Iterator[Row]:
    """The paper's estimator on the polygenic trait, on two 1 GB workers, in PLINK products"""
    if args.cohort:
        bed, pheno = args.cohort / "train.bed", args.cohort / "pheno.tsv"
        product, flags = plink_product(args.work, bed), ("--no-refine", *SMALL_WORKERS, "1GB")
        run, out = fit(args, bed, "--pheno", pheno, "--trait", "polygenic", *flags)
        r2 = held_out_r2(out, args.cohort, traits_of(args.cohort)["true_polygenic"])
        yield timing(run, product) | {"r²": r2, "KKT excess": _excess(out, bed, pheno)}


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


def small_workers(args: Namespace) -> Iterator[Row]:
    """The polygenic trait on two workers with the least memory that is allowed"""
    if args.cohort:
        trait = "--pheno", args.cohort / "pheno.tsv", "--trait", "polygenic"
        run, _ = fit(args, args.cohort / "train.bed", *trait, *SMALL_WORKERS, "500MB")
        yield {"seconds": run.seconds, "peak GB": run.peak_gb}
