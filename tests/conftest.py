import logging
import os
import shutil
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

from dasksir.cli.main import main

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
os.environ.update(AWS_EC2_METADATA_DISABLED="true", MPLBACKEND="agg")


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that no core idles at the end."""
    items.sort(key=lambda item: "the_quick_form_renews" not in item.name)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def plink2():
    return shutil.which("plink2") or pytest.skip("plink2 is not installed")


@pytest.fixture
def dasksir(capsys):
    """Runs a command in this process, checks its exit status, and returns all that it printed."""

    def run(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run


@pytest.fixture
def start_cluster(monkeypatch):
    """Starts workers of one thread in this process, on loopback, with a current client."""
    # Imported before pytest sets up its logging, Dask would later silence pytest's handlers too.
    from distributed import Client, LocalCluster

    monkeypatch.setattr("dasksir.matrix.waiting.LOOK_SECONDS", 0.05)

    def start(n_workers):
        cluster = LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        stack.enter_context(Client(cluster))
        return cluster

    with ExitStack() as stack:
        yield start


@dataclass
class Cohort:
    bed: Path
    pheno: Path
    genotypes: np.ndarray
    table: pd.DataFrame
    causal = (3, 400, 1100)

    def fit(self, out, *flags, trait="height", data=None):
        return (
            "fit",
            data or self.bed,
            "--pheno",
            self.pheno,
            "--trait",
            trait,
            "--out",
            out,
            *flags,
        )


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """300 people in 100 families, 1,500 variants with missing calls, and several traits."""
    folder, rng, (n, p) = tmp_path_factory.mktemp("cohort"), np.random.default_rng(1), (300, 1500)
    genotypes = rng.binomial(2, rng.uniform(0.1, 0.5, p), (n, p)).astype(float)
    genotypes[:, Cohort.causal] = rng.binomial(2, 0.4, (n, 3))
    index = genotypes[:, Cohort.causal] @ [1.0, -1.0, 0.8]
    genotypes[rng.random((n, p)) < 0.01] = np.nan
    table = pd.DataFrame(
        {
            "FID": [f"fam{i // 3}" for i in range(n)],
            "IID": [f"{i:03d}" for i in range(n)],
            "height": np.exp(index / 2 + 0.25 * rng.normal(size=n)).round(4),
            "status": np.where(index + 0.5 * rng.normal(size=n) > 0.6, "ill", "well"),
            "noise": rng.normal(size=n).round(4),
            "age": rng.integers(20, 70, n),
            "site": rng.choice(["north", "south", "west"], n),
        }
    )
    table.loc[:19, "status"] = None
    alleles = np.array([("A", "G"), ("C", "T"), ("A", "T"), ("G", "T")])[np.arange(p) % 4]
    properties = {
        "fid": table["FID"],
        "iid": table["IID"],
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": np.repeat(["1", "2", "10"], p // 3),
        "bp_position": 1000 + 10 * np.arange(p),
        "allele_1": alleles[:, 0],
        "allele_2": alleles[:, 1],
        "pheno": ["-9"] * n,
    }
    to_bed(folder / "cohort.bed", genotypes, properties)
    table.sample(frac=1, random_state=0).to_csv(
        folder / "pheno.tsv", sep="\t", index=False, na_rep="NA"
    )
    return Cohort(folder / "cohort.bed", folder / "pheno.tsv", genotypes, table)
