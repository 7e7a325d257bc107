import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bgen import BgenWriter

from dasksir.io.simulation import Simulation
from dasksir.model.labels import namesakes
from dasksir.model.model import Model

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"


def thorough(*values):
    """A further case of a slow test."""
    return pytest.param(*values, marks=pytest.mark.thorough)


def linear(n=200, p=1500, seed=0, noise=0.5):
    """Features on unequal scales, of which the first four matter."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, p))
    y = Z[:, :4] @ [2.0, -1.5, 1.0, 1.0] + noise * rng.normal(size=n)
    return Z * rng.uniform(0.5, 3, p) + rng.normal(size=p), y


def simulated(setting, n=1000, p=300, seed=0, **options):
    simulation = Simulation(setting, n, p, seed=seed, **options)
    return simulation.read(slice(0, n), slice(0, p)), simulation.response(), simulation.truth()


def standardised(X):
    centred = np.nan_to_num(X - np.nanmean(X, axis=0, dtype=float))
    return centred / centred.std(axis=0)


def slice_covariance(Z, labels):
    """The paper's Λ̂_H, from its formula."""
    means = np.array([Z[labels == h].mean(axis=0) for h in range(labels.max() + 1)])
    return means, means.T @ (means * (np.bincount(labels) / len(Z))[:, None])


def assert_parallel(a, b, tolerance=1e-6):
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    np.testing.assert_allclose(a, b * np.sign(a @ b), atol=tolerance)


def read_tsv(path):
    return pd.read_csv(path, sep="\t", dtype={"sample": str, "chromosome": str})


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_same_results(one, other):
    for name in ("directions.tsv", "scores.tsv"):
        assert len(expected := read_tsv(one / name))
        pd.testing.assert_frame_equal(read_tsv(other / name), expected, atol=1e-7)


def weighted(features, weights=None, **fields):
    """A model of one direction on all these features, with means and spreads of 1."""
    p = len(features)
    table = features.assign(column=range(p), mean=1.0, sd=1.0)
    evidence = pd.DataFrame(np.nan, [0], ["strength", "z", "penalty"])
    directions = np.array([np.ones(p) if weights is None else weights], float)
    known = {"namesakes": namesakes(features, np.arange(p))} | fields
    options = {"method": "lasso-sir"}
    return Model(p, 100, table, directions, evidence, np.ones(1), None, None, options, **known)


def run_plink(plink2, *arguments):
    command = plink2, *arguments, "--threads", 1, "--memory", 640
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def linked(n, p, seed, keep=0.9):
    """Genotypes whose haplotypes copy the variant before with probability `keep`."""
    rng = np.random.default_rng(seed)
    alleles = rng.random((p, 2, n)) < 0.3
    for j in range(1, p):
        alleles[j] = np.where(rng.random((2, n)) < keep, alleles[j - 1], alleles[j])
    return alleles.sum(axis=1, dtype=np.int8).T, rng


def write_bgen(path, variants, samples=None, compression="zlib", **settings):
    """`variants` are pairs of alleles and probabilities."""
    with BgenWriter(path, len(variants[0][1]), samples or [], compression) as file:
        for j, (alleles, chances) in enumerate(variants):
            file.add_variant(
                f"v{j}", f"rs{j}", "1", j + 1, list(alleles), np.array(chances, float), **settings
            )
    return path


def write_calls_as_bgen(path, counts, samples=None, chromosome="1", alleles=None):
    """`counts` are of the second allele, as in UK Biobank."""
    with BgenWriter(path, len(counts), samples or []) as file:
        for j, column in enumerate(counts.T):
            names, pair = (
                (f"Affx-{chromosome}-{j}", f"rs{chromosome}_{j}"),
                (alleles or {}).get(j, "AG"),
            )
            file.add_variant(*names, chromosome, 100 * (j + 1), list(pair), np.eye(3)[column])
    return path
