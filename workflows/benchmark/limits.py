"""Fits that press on memory: many traits, and small workers."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd

from workflows.benchmark.real_traits import SMALL_WORKERS, fit
from workflows.benchmark.scale import Row

SAMPLES, FEATURES, COUNTS = 358, 85_000, (20, 200)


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


def small_workers(args: Namespace) -> Iterator[Row]:
    """The polygenic trait on two workers with the least memory that is allowed"""
    if args.cohort:
        trait = "--pheno", args.cohort / "pheno.tsv", "--trait", "polygenic"
        run, _ = fit(args, args.cohort / "train.bed", *trait, *SMALL_WORKERS, "500MB")
        yield {"seconds": run.seconds, "peak GB": run.peak_gb}
