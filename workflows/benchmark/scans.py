"""Mutational scans: tall and sparse, so the cost should follow the entries and the samples."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import Ridge

from dasksir import LassoSIR
from workflows.bench import Bench, Figures
from workflows.benchmark.measure import measure
from workflows.tables import markdown

MUTANTS, MUTATIONS, NOISE, TESTED = 500_000, 1000, 0.1, 0.1
WARM_UP = 200
SCANS = {"Amyloid β": "amyloid", "TDP-43": "tdp43"}


def double_mutants(path: Path, count: int, seed: int) -> None:
    """Additive effects seen through a saturating assay, in the layout of the real scans."""
    rng = np.random.default_rng(seed)
    first = rng.integers(MUTATIONS, size=count)
    pairs = np.column_stack([first, (first + rng.integers(1, MUTATIONS, count)) % MUTATIONS])
    entries = np.ones(pairs.size, np.float32), np.sort(pairs).ravel(), 2 * np.arange(count + 1)
    X = sparse.csr_array(entries, (count, MUTATIONS))
    y = np.tanh(1 - X @ rng.exponential(0.7, MUTATIONS)) + NOISE * rng.standard_normal(count)
    sparse.save_npz(path, X)
    table = pd.DataFrame({"y": y, "set": np.where(rng.random(count) < TESTED, "test", "training")})
    table.to_csv(path.with_suffix(".tsv.gz"), sep="\t", index=False)


def sparse_matrices(bench: Bench) -> Figures:
    count, files = bench.sized(MUTANTS, 1000), {}
    if not bench.is_quick:
        files = {title: bench.public(f"mutations/{name}.npz") for title, name in SCANS.items()}
    double_mutants(made := bench.scratch / "mutants.npz", count, bench.first_seed)
    rows = []
    for title, file in (files | {f"{count:,} simulated double mutants": made}).items():
        run = measure(sys.executable, "-m", __name__, file, out := bench.scratch / "scan.json")
        rows.append({"Scan": title, "Peak GB": run.peak_gb} | json.loads(out.read_text()))
    return Figures(markdown(rows))


def _fit(file: Path, out: Path) -> None:
    X, table = sparse.load_npz(file).tocsr(), pd.read_csv(file.with_suffix(".tsv.gz"), sep="\t")
    is_test, y = (table["set"] == "test").to_numpy(), table["y"].to_numpy()
    training, seconds = (X[~is_test], y[~is_test]), []
    LassoSIR(progress=False).fit(training[0][:WARM_UP], training[1][:WARM_UP])  # loads the kernels
    for model in (Ridge(), LassoSIR(progress=False)):
        start = time.perf_counter()
        model.fit(*training)
        seconds.append(time.perf_counter() - start)
    r2 = np.corrcoef(model.predict(X[is_test]), y[is_test])[0, 1] ** 2
    row = {"Seconds": seconds[1], "`Ridge` fits": seconds[1] / seconds[0], "r²": f"{r2:.3f}"}
    out.write_text(json.dumps(row))


if __name__ == "__main__":
    _fit(*map(Path, sys.argv[1:]))
