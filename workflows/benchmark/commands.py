"""Whole `dasksir` commands, and the yardstick beside which they are timed."""

import json
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workflows.bench import Bench
from workflows.benchmark.measure import measure
from workflows.tables import Row

DASKSIR = sys.executable, "-m", "dasksir"
VECTORS, REPEATS = 32, 3


@dataclass(frozen=True)
class Fit:
    """Its folder lasts until the next fit."""

    seconds: float
    peak_gb: float
    out: Path
    summary: dict[str, Any]

    @property
    def cost(self) -> Row:
        return {"Seconds": self.seconds, "Peak GB": self.peak_gb}


def fresh(bench: Bench, name: str) -> Path:
    shutil.rmtree(path := bench.scratch / name, ignore_errors=True)
    return path


def fit(bench: Bench, *arguments: Any, within: tuple[str, ...] = ()) -> Fit:
    out = fresh(bench, "fit")
    run = measure(*within, *DASKSIR, "fit", *arguments, "--out", out)
    return Fit(run.seconds, run.peak_gb, out, json.loads((out / "summary.json").read_text()))


def of_cohort(bench: Bench, trait: str) -> tuple[Any, ...]:
    return bench.cohort / "train.bed", "--pheno", bench.cohort / "pheno.tsv", "--trait", trait


def on_two_workers(memory: str) -> tuple[Any, ...]:
    return "--workers", 2, "--threads", 1, "--memory-limit", memory


def traits_of(bench: Bench) -> pd.DataFrame:
    return pd.read_csv(bench.cohort / "pheno.tsv", sep="\t", index_col="IID")


def plink_product(bench: Bench) -> float:
    """Seconds for plink2 to multiply the cohort with 32 vectors."""
    bench.need("plink2")
    bed, file = bench.cohort / "train", bench.scratch / "vectors"
    samples = pd.read_csv(bed.with_suffix(".fam"), sep=r"\s+", header=None, usecols=[0, 1])
    vectors = pd.DataFrame(np.random.default_rng(0).standard_normal((len(samples), VECTORS)))
    pd.concat([samples, vectors], axis=1).to_csv(file, sep="\t", header=False, index=False)
    product = "--variant-score", file, "bin4", "single-prec", "--threads", 2
    command = "plink2", "--bfile", bed, *product, "--out", bench.scratch / "plink"
    return float(np.median([measure(*command).seconds for _ in range(REPEATS)]))
