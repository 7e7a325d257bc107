"""A small study in X.csv and p.csv, and how a run loads it."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dasksir.io.options import ReadOptions
from dasksir.pipeline.cohort import Inputs, load_cohort
from dasksir.sir.options import Options

N = 40
RNG = np.random.default_rng(0)
IDS = [f"s{i}" for i in range(N)]
X = pd.DataFrame(RNG.integers(0, 3, (N, 6)), pd.Index(IDS, name="IID"), [f"g{j}" for j in range(6)])
TABLE = pd.DataFrame(
    {"y": RNG.normal(size=N).round(3), "age": RNG.integers(20, 70, N), "site": ["a", "b"] * 20},
    X.index,
)
needs_plink = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")


def load(data="X.csv", **flags):
    flags = {"pheno": "p.csv", "trait": "y"} | flags
    for name in {"pheno", "covar", "keep", "remove", "extract", "exclude"} & flags.keys():
        flags[name] = Path(flags[name])
    return load_cohort(Inputs([data], **flags), ReadOptions(), Options())


def notes(cohort):
    return "\n".join(cohort.notes[cohort.studies[0]])


def written(name, text):
    Path(name).write_text(text)
    return name


def assert_adjusts_for(study, *columns):
    design = np.column_stack([np.ones(N), *columns]).astype(float)
    expected = design @ np.linalg.pinv(design)
    np.testing.assert_allclose(study.covariates @ study.covariates.T, expected, atol=1e-8)


def assert_is_the_table(cohort):
    np.testing.assert_array_equal(cohort.studies[0].response.values, TABLE["y"])
    assert_adjusts_for(cohort.studies[0], TABLE["age"], TABLE["site"] == "b")


def plink(*words):
    flags = "--threads", "1", "--memory", "700", "--out", "out"
    subprocess.run(["plink2", *words, *flags], check=True, capture_output=True)


def write_bed(families, ids=IDS):
    calls = np.array(["A A", "A C", "C C"])[X]
    rows = (
        f"{f} {i} 0 0 1 -9 {' '.join(c)}\n" for f, i, c in zip(families, ids, calls, strict=True)
    )
    written("g.ped", "".join(rows))
    written("g.map", "".join(f"1 g{j} 0 {j + 1}\n" for j in range(6)))
    plink("--pedmap", "g", "--make-bed")
    for ending in (".bed", ".bim", ".fam"):
        Path("out" + ending).rename("g" + ending)
