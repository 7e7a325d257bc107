"""All genes of a BED, each in its window, beside QTLtools on the data of its own examples."""

import shutil
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.stats import kstest

from dasksir.pipeline.all_traits import FDR, q_values
from workflows.benchmark.measure import measure
from workflows.benchmark.real_traits import fit
from workflows.benchmark.scale import Row

VCF, GENES, COVARIATES = (
    "genotypes.chr22.vcf.gz",
    "genes.50percent.chr22.bed.gz",
    "genes.covariates.pc50.txt.gz",
)
CORES, WINDOW, NEAR = 2, 1_000_000, (10_000, 100_000)
ADJUSTED_P, BED_LABELS = 19, 6
"""A column of QTLtools' results, and the columns before the samples in its BED."""


def _ours(args: Namespace, genes: Path, covariates: Path) -> tuple[Row, pd.DataFrame, Path]:
    flags = "--pheno", genes, "--covar", covariates, "--all-traits", "--cis-window", WINDOW
    run, out = fit(args, args.qtltools / VCF, *flags)
    traits = pd.read_csv(out / "traits.tsv", sep="\t", index_col="trait")
    row = {"genes": len(traits), "seconds": run.seconds, "peak GB": run.peak_gb}
    return row | {"at 5% FDR": int((traits["q_value"] <= FDR).sum())}, traits, out


def _qtltools(args: Namespace) -> tuple[float, pd.Series]:
    files = {"--vcf": VCF, "--bed": GENES, "--cov": COVARIATES}
    command = ["QTLtools", "cis", "--permute", 1000]
    command += [word for flag, name in files.items() for word in (flag, args.qtltools / name)]
    outs, start = [args.work / f"qtltools-{k}.txt" for k in range(CORES)], perf_counter()
    with ThreadPoolExecutor(CORES) as pool:
        list(
            pool.map(
                lambda k: measure(*command, "--chunk", k + 1, CORES, "--out", outs[k]), range(CORES)
            )
        )
    found = pd.concat([pd.read_csv(out, sep=" ", header=None, index_col=0) for out in outs])
    return perf_counter() - start, found[ADJUSTED_P].dropna()


def cis(args: Namespace) -> Iterator[Row]:
    """Genes with a window of 1 Mb; shuffled, their samples no longer go with the genotypes"""
    if not args.qtltools or not shutil.which("QTLtools"):
        return
    genes, covariates = pd.read_csv(args.qtltools / GENES, sep="\t"), args.qtltools / COVARIATES
    genes[::10].to_csv(tenth := args.work / "tenth.bed", sep="\t", index=False)
    _ours(args, tenth, covariates)  # compiles the kernels
    yield {"run": "a tenth of the genes"} | _ours(args, tenth, covariates)[0]
    seconds, p_values = _qtltools(args)
    theirs = p_values.index[q_values(p_values.to_numpy()) <= FDR]
    yield {"run": "QTLtools", "genes": len(p_values), "seconds": seconds, "at 5% FDR": len(theirs)}
    row, traits, out = _ours(args, args.qtltools / GENES, covariates)
    leads = pd.read_csv(out / "credible_sets.tsv", sep="\t").drop_duplicates(["trait", "set"])
    row |= {"of QTLtools' genes": (traits["q_value"][theirs] <= FDR).mean(), "sets": len(leads)}
    row |= {f"within {far // 1000} kb": (leads["distance"].abs() <= far).mean() for far in NEAR}
    yield {"run": "dasksir"} | row
    samples = genes.columns[BED_LABELS:]
    others = dict(zip(samples, np.random.default_rng(args.seed).permutation(samples), strict=True))
    shuffled = args.work / "shuffled.bed", args.work / "shuffled.txt"
    for table, path in zip((genes, pd.read_csv(covariates, sep=" ")), shuffled, strict=True):
        table.rename(columns=others).to_csv(path, sep="\t", index=False)
    row, traits, _ = _ours(args, *shuffled)
    p_values = traits["p_value"]
    row |= {
        "p < 0.05": (p_values < 0.05).mean(),
        "p of uniformity": kstest(p_values, "uniform").pvalue,
    }
    yield {"run": "shuffled"} | row
