"""The tests of single features on the linked cohort, beside plink2 and BOLT-LMM."""

import shutil
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from scipy.stats import norm

from workflows.benchmark.measure import measure
from workflows.benchmark.real_traits import fit, plink_product, traits_of
from workflows.benchmark.scale import Row

TRAITS = ("polygenic", "skewed")
BOLT_SAMPLES = 2500


def _at_causal(args: Namespace, chi_squares: pd.Series) -> float:
    truth = pd.read_csv(args.cohort / "truth.tsv", sep="\t", index_col="feature")
    return chi_squares.reindex(truth.index[truth["polygenic"] != 0]).mean()


def _ours(out: Path) -> pd.Series:
    table = pd.read_csv(out / "association.tsv.gz", sep="\t", index_col="feature")
    return (table["beta"] / table["standard_error"]) ** 2


def _normal_scores(args: Namespace, count: int | None = None) -> Path:
    """Of the first samples, as the other tools are best run. Both traits have the same ones."""
    fam = pd.read_csv(args.cohort / "train.fam", sep=r"\s+", header=None)[:count]
    traits = traits_of(args.cohort).loc[fam[1]].reset_index()
    traits["score"] = norm.ppf((traits["polygenic"].rank() - 0.5) / len(traits))
    traits[["FID", "IID", "score", "population", *TRAITS]].to_csv(
        path := args.work / "scores.tsv", sep="\t", index=False
    )
    return path


def _plinks(args: Namespace, pheno: Path, *, by_population: bool = False) -> pd.Series:
    flags = "--pheno", pheno, "--pheno-name", "score", "--threads", 2, "--out", args.work / "glm"
    covariates = "hide-covar", "--covar", pheno, "--covar-name", "population"
    test = "--glm", *(covariates if by_population else ["allow-no-covars"])
    measure("plink2", "--bfile", args.cohort / "train", *flags, *test)
    return pd.read_csv(args.work / "glm.score.glm.linear", sep="\t", index_col="ID")["T_STAT"] ** 2


def power(args: Namespace) -> Iterator[Row]:
    """The mean chi-square at causal variants, and what the tests add in PLINK products"""
    if not args.cohort:
        return
    bed, pheno = args.cohort / "train.bed", _normal_scores(args)
    plinks = {
        title: _at_causal(args, _plinks(args, pheno, by_population=by_population))
        for title, by_population in (("plink2", False), ("plink2, by population", True))
    }
    for trait in TRAITS:
        flags, product = ("--pheno", pheno, "--trait", trait), plink_product(args.work, bed)
        without, (run, out) = fit(args, bed, *flags)[0], fit(args, bed, *flags, "--association")
        added = (run.seconds - without.seconds) / product
        yield {"trait": trait, "dasksir": _at_causal(args, _ours(out))} | plinks | {"added": added}


def bolt(args: Namespace) -> Iterator[Row]:
    """The same on a part of the samples, beside BOLT-LMM's mixture model"""
    if not args.cohort or not shutil.which("bolt"):
        return
    pheno, stats = _normal_scores(args, BOLT_SAMPLES), args.work / "bolt.tsv"
    flags = ("--bfile", args.cohort / "train"), ("--phenoFile", pheno), ("--phenoCol", "score")
    flags += ("--numThreads", 2), ("--statsFile", stats)
    switches = "--lmmForceNonInf", "--LDscoresUseChip", "--verboseStats"
    theirs = measure("bolt", *(f"{flag}={value}" for flag, value in flags), *switches)
    table = pd.read_csv(stats, sep="\t", index_col="SNP")
    table = table[table["CHISQ_BOLT_LMM"] >= 0]  # it marks untested variants with -1e9
    run, out = fit(
        args, args.cohort / "train.bed", "--pheno", pheno, "--trait", "skewed", "--association"
    )
    found = {
        "dasksir": (_ours(out), run.seconds),
        "BOLT-LMM": (table["CHISQ_BOLT_LMM"], theirs.seconds),
    }
    for tool, (chi_squares, seconds) in (found | {"plink2": (_plinks(args, pheno), None)}).items():
        yield {
            "tool": tool,
            "at causal variants": _at_causal(args, chi_squares),
            "at all": chi_squares.mean(),
            "seconds": seconds,
        }
