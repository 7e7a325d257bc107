"""All genes of a BED, each in its window, beside QTLtools on the data of its own examples."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from scipy.stats import kstest

from dasksir.pipeline.all_traits import FDR, q_values
from workflows.bench import Bench, Figures, Lacking
from workflows.benchmark.commands import fit
from workflows.benchmark.measure import measure
from workflows.tables import Row, markdown

VCF = "genotypes.chr22.vcf.gz"
GENES = "genes.50percent.chr22.bed.gz"
COVARIATES = "genes.covariates.pc50.txt.gz"
CORES, WINDOW, NEAR = 2, 1_000_000, (10_000, 100_000)
ADJUSTED_P, BED_LABELS = 19, 6
"""A column of QTLtools' results, and the columns before the samples in its BED."""


def _ours(bench: Bench, genes: Path, covariates: Path) -> tuple[Row, pd.DataFrame, Path]:
    flags = "--pheno", genes, "--covar", covariates, "--all-traits", "--cis-window", WINDOW
    run = fit(bench, bench.qtltools / VCF, *flags)
    traits = pd.read_csv(run.out / "traits.tsv", sep="\t", index_col="trait")
    return run.cost | {"Genes at 5% FDR": run.summary["n_significant"]}, traits, run.out


def _qtltools(bench: Bench, genes: Path) -> tuple[float, pd.Series]:
    command = ["QTLtools", "cis", "--permute", 1000, "--bed", genes]
    command += ["--vcf", bench.qtltools / VCF, "--cov", bench.qtltools / COVARIATES]
    outs, start = [bench.scratch / f"qtltools-{k}.txt" for k in range(CORES)], perf_counter()
    chunks = [(*command, "--chunk", k + 1, CORES, "--out", out) for k, out in enumerate(outs)]
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(lambda chunk: measure(*chunk), chunks))
    found = pd.concat([pd.read_csv(out, sep=" ", header=None, index_col=0) for out in outs])
    return perf_counter() - start, found[ADJUSTED_P].dropna()


def _shuffled(bench: Bench, genes: pd.DataFrame) -> tuple[Path, Path]:
    """The genes and their covariates, with samples that no longer go with the genotypes."""
    samples, rng = genes.columns[BED_LABELS:], np.random.default_rng(bench.first_seed)
    others = dict(zip(samples, rng.permutation(samples), strict=True))
    paths = bench.scratch / "shuffled.bed", bench.scratch / "shuffled.txt"
    covariates = pd.read_csv(bench.qtltools / COVARIATES, sep=" ")
    for table, path in zip((genes, covariates), paths, strict=True):
        table.rename(columns=others).to_csv(path, sep="\t", index=False)
    return paths


def cis(bench: Bench) -> Figures:
    bench.need("QTLtools")
    if bench.qtltools is None or bench.is_quick:
        raise Lacking("--qtltools, and has no quick form")
    bed, covariates = bench.qtltools / GENES, bench.qtltools / COVARIATES
    genes = pd.read_csv(bed, sep="\t")
    genes[::10].to_csv(tenth := bench.scratch / "tenth.bed", sep="\t", index=False)
    _ours(bench, tenth, covariates)  # compiles the kernels
    of_tenth, (seconds, p_values) = _ours(bench, tenth, covariates)[0], _qtltools(bench, bed)
    theirs = p_values.index[q_values(p_values.to_numpy()) <= FDR]
    of_all, traits, out = _ours(bench, bed, covariates)
    leads = pd.read_csv(out / "credible_sets.tsv", sep="\t").drop_duplicates(["trait", "set"])
    near, further = ((leads["distance"].abs() <= far).mean() for far in NEAR)
    of_shuffled, nulls, _ = _ours(bench, *_shuffled(bench, genes))
    rows = [
        {"Run": "dasksir"} | of_all,
        {
            "Run": "`QTLtools cis --permute 1000`",
            "Seconds": seconds,
            "Genes at 5% FDR": len(theirs),
        },
        {"Run": "A tenth of the genes"} | of_tenth,
        {"Run": "The samples shuffled"} | of_shuffled,
    ]
    return Figures(
        f"{markdown(rows)}\n\n"
        f"- dasksir's genes include {(traits['q_value'][theirs] <= FDR).mean():.0%} of QTLtools'.\n"
        f"- Of its {len(leads)} credible sets, {near:.0%} have their lead within 10 kb of the "
        f"gene's start, and {further:.0%} within 100 kb.\n"
        f"- Shuffled, {(nulls['p_value'] < 0.05).mean():.1%} of the p-values are below 0.05. A "
        "Kolmogorov-Smirnov test of their uniformity gives p = "
        f"{kstest(nulls['p_value'], 'uniform').pvalue:.2f}."
    )
