"""Whole commands on traits as they really are, each beside a yardstick from the same run."""

import json
import runpy
import shutil
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy import sparse
from sklearn.linear_model import LogisticRegressionCV

from dasksir import load_model, open_matrix
from dasksir.matrix.reader import Array
from workflows.benchmark.measure import Measurement, measure
from workflows.benchmark.scale import DASKSIR, Row

VECTORS, REPEATS = 32, 3
SMALL_WORKERS = "--workers", 2, "--threads", 1, "--memory-limit"
MANY_CAUSAL, HERITABILITY = 10_000, 0.7
INTERACTING, INTERACTION_SHARE, COMMON = 5, 0.3, 0.2
"""Variants in each of two indices, their product's share of the variance, and their least MAF."""
CELLS, GENES, DENSITY, TYPES, MARKERS = 50_000, 20_000, 0.05, 8, 20
MARKER_RATE = 0.3
"""The share of a type's cells in which each of its markers has further counts."""


def fit(
    args: Namespace, data: Path, *flags: Any, earlier: bool = False
) -> tuple[Measurement, Path]:
    """With `earlier`, by the release in the folder --release."""
    shutil.rmtree(out := args.work / "fit", ignore_errors=True)
    command = (sys.executable, "-P", "-m", "dasksir") if earlier else DASKSIR
    environment = {"PYTHONPATH": str(args.release)} if earlier else {}
    run = measure(*command, "fit", data, "--out", out, *flags, **environment)
    facts = json.loads((out / "summary.json").read_text())
    stages = {stage: round(seconds, 1) for stage, seconds in facts["seconds"].items()}
    print(*flags, stages, facts["passes"], facts["traffic"], file=sys.stderr, flush=True)
    return run, out


def plink_product(work: Path, bed: Path) -> float:
    samples = pd.read_csv(bed.with_suffix(".fam"), sep=r"\s+", header=None, usecols=[0, 1])
    vectors = pd.DataFrame(np.random.default_rng(0).standard_normal((len(samples), VECTORS)))
    pd.concat([samples, vectors], axis=1).to_csv(
        work / "vectors", sep="\t", header=False, index=False
    )
    product = "--variant-score", work / "vectors", "bin4", "single-prec", "--threads", 2
    command = "plink2", "--bfile", bed.with_suffix(""), *product, "--out", work / "plink"
    return float(np.median([measure(*command).seconds for _ in range(REPEATS)]))


def traits_of(cohort: Path) -> pd.DataFrame:
    return pd.read_csv(cohort / "pheno.tsv", sep="\t", index_col="IID")


def held_out_r2(out: Path, cohort: Path, truth: pd.Series) -> float:
    test = open_matrix(cohort / "test.bed")
    return np.corrcoef(load_model(out).transform(test)[:, 0], truth[test.sample_ids])[0, 1] ** 2


def timing(run: Measurement, yardstick: float) -> Row:
    return {"seconds": run.seconds, "yardsticks": run.seconds / yardstick, "peak GB": run.peak_gb}


def linked(args: Namespace) -> Iterator[Row]:
    """The linked cohort, in PLINK products; r² is with the genetic value of held-out people"""
    if not args.cohort:
        return
    bed, traits = args.cohort / "train.bed", traits_of(args.cohort)
    pheno, product = ("--pheno", args.cohort / "pheno.tsv"), plink_product(args.work, bed)
    yield {"run": "one PLINK product", "seconds": product}
    population = "--covar", args.cohort / "pheno.tsv", "--covar-name", "population"
    fit(args, bed, *pheno, "--trait", "sparse")  # compiles the kernels
    for trait, extra in {
        "sparse": (),
        "polygenic": (),
        "skewed": (),
        "disease": population,
    }.items():
        truth = traits["true_sparse" if trait == "sparse" else "true_polygenic"]
        for earlier in (False, True)[: 1 + bool(args.release and trait != "skewed")]:
            run, out = fit(args, bed, *pheno, "--trait", trait, *extra, earlier=earlier)
            row = {"run": trait + ", earlier release" * earlier} | timing(run, product)
            yield row | {"r²": held_out_r2(out, args.cohort, truth)}


def imputed(bed: Path) -> Array:
    """Variants × samples, with the likeliest count for a missing call."""
    calls = open_bed(bed).read(dtype="int8", order="F").T
    for variant in calls:
        variant[variant < 0] = round(variant[variant >= 0].mean())
    return calls


def standardised_sum(calls: list[Array], variants: Array, weights: Array) -> Array:
    total = np.zeros(sum(part.shape[1] for part in calls))
    for variant, weight in zip(variants, weights, strict=True):
        counts = np.concatenate([part[variant] for part in calls])
        total += weight * counts / (counts.std() or 1)
    return (total - total.mean()) / total.std()


def hard_traits(args: Namespace) -> Iterator[Row]:
    """Further traits of the linked cohort, on two 1 GB workers"""
    if not args.cohort:
        return
    bed, traits = args.cohort / "train.bed", traits_of(args.cohort)
    rng = np.random.default_rng(args.seed)
    train, test = calls = [imputed(args.cohort / f"{part}.bed") for part in ("train", "test")]
    many = rng.choice(len(train), MANY_CAUSAL, replace=False)
    traits["true_dense"] = standardised_sum(calls, many, rng.standard_normal(MANY_CAUSAL))
    common = np.flatnonzero(np.abs(test.mean(axis=1) / 2 - 0.5) < 0.5 - COMMON)
    pairs, signs = (
        rng.choice(each, (2, INTERACTING), each is not common) for each in (common, [-1, 1])
    )
    interaction = np.prod(
        [standardised_sum(calls, *each) for each in zip(pairs, signs, strict=True)], 0
    )
    for name, value, share in (
        ("dense", traits["true_dense"], HERITABILITY),
        ("interaction", interaction / interaction.std(), INTERACTION_SHARE),
    ):
        traits[name] = np.sqrt(share) * value + np.sqrt(1 - share) * rng.standard_normal(
            len(traits)
        )
    traits.drop(columns="FID").to_csv(pheno := args.work / "traits.tsv", sep="\t")
    n = train.shape[1]
    for name in ("polygenic", "dense") if args.sampler else ():
        weights = runpy.run_path(args.sampler)["posterior_mean"](train, traits[name].to_numpy()[:n])
        index = np.einsum("j,ji->i", weights, test)
        r2 = np.corrcoef(index, traits[f"true_{name}"][n:])[0, 1] ** 2
        yield {"run": f"plain sampler, {name}", "r²": r2}
    del train, test, calls
    product = plink_product(args.work, bed)
    run, out = fit(args, bed, "--pheno", pheno, "--trait", "dense", *SMALL_WORKERS, "1GB")
    r2 = held_out_r2(out, args.cohort, traits["true_dense"])
    yield {"run": "10,000 causal variants"} | timing(run, product) | {"r²": r2}
    run, out = fit(args, bed, "--pheno", pheno, "--trait", "interaction", *SMALL_WORKERS, "1GB")
    r2 = load_model(out).score(
        open_matrix(args.cohort / "test.bed"), traits["interaction"][n:].to_numpy()
    )
    yield {"run": "a product of two indices; R² with y"} | timing(run, product) | {"r²": r2}


def larger_cohort(args: Namespace) -> Iterator[Row]:
    """The polygenic trait on two 2 GB workers, over the time of the first cohort"""
    first = None
    for cohort in (args.cohort, args.large_cohort) if args.cohort and args.large_cohort else ():
        trait = "--pheno", cohort / "pheno.tsv", "--trait", "polygenic"
        run, out = fit(args, cohort / "train.bed", *trait, *SMALL_WORKERS, "2GB")
        first, facts = first or run.seconds, json.loads((out / "summary.json").read_text())
        row = {"samples": facts["n_samples"]} | timing(run, first) | {"passes": facts["passes"]}
        traffic = {name: total / 1e9 for name, total in facts["traffic"].items() if "bytes" in name}
        yield row | traffic | {"r²": held_out_r2(out, cohort, traits_of(cohort)["true_polygenic"])}


def atlas_of(rng: np.random.Generator) -> tuple[Any, Array, Array]:
    """Log counts, each cell's type, and the markers."""
    types, markers = rng.integers(TYPES, size=CELLS), rng.choice(GENES, (TYPES, MARKERS), False)
    bands = []
    for some in np.array_split(types, CELLS // 1000):
        counts = (rng.random((len(some), GENES), np.float32) < DENSITY).astype(np.float32)
        marked = np.arange(len(some))[:, None], markers[some]
        counts[marked] += rng.poisson(2, (len(some), MARKERS)) * (
            rng.random((len(some), MARKERS)) < MARKER_RATE
        )
        bands.append(sparse.csr_matrix(counts))
    X = sparse.vstack(bands, format="csr")
    X.data = np.log1p(X.data * rng.integers(1, 4, X.nnz, np.int8))
    return X, types, markers


def cells(args: Namespace) -> Iterator[Row]:
    """Cell types: an atlas beside SciPy's product, and real cells beside L1 logistic regression"""
    X, types, markers = atlas_of(rng := np.random.default_rng(args.seed))
    labels = pd.DataFrame(
        {"type": pd.Categorical([f"type {k}" for k in types])}, np.arange(CELLS).astype(str)
    )
    anndata.AnnData(X, labels).write_h5ad(path := args.work / "atlas.h5ad")
    vectors, start = rng.standard_normal((CELLS, VECTORS), np.float32), time.perf_counter()
    X.T @ vectors
    product, size = time.perf_counter() - start, (X.data.nbytes + X.indices.nbytes) / 1e9
    yield {"run": "SciPy's product; the matrix", "seconds": product, "peak GB": size}
    del X
    run, out = fit(args, path, "--trait", "type")
    model = load_model(out)
    found = {
        "d": model.n_directions_,
        "markers": int(np.isin(markers, model.selected_["column"]).sum()),
    }
    yield {"run": "atlas"} | timing(run, product) | found
    if args.pbmc:
        matrix, start = open_matrix(args.pbmc), time.perf_counter()
        peer = LogisticRegressionCV(
            l1_ratios=[1], solver="saga", n_jobs=2, scoring="accuracy", max_iter=100
        )
        peer.fit(np.asarray(matrix), matrix.samples["bulk_labels"].to_numpy(str))
        yield {
            "run": "pbmc, logistic regression",
            "seconds": (seconds := time.perf_counter() - start),
        }
        yield {"run": "pbmc"} | timing(fit(args, args.pbmc, "--trait", "bulk_labels")[0], seconds)


def families(args: Namespace) -> Iterator[Row]:
    """The mice with families as groups, over the time of an earlier release"""
    for trait in ("MCH", "CD8", "Biochem.HDL") if args.mice and args.release else ():
        flags = args.mice[0], "--pheno", args.mice[1], "--trait", trait, "--group-by", "FID"
        before = fit(args, *flags, earlier=True)[0].seconds
        yield {"trait": trait, "earlier seconds": before} | timing(fit(args, *flags)[0], before)
