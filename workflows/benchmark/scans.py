"""Mutational scans: tall and sparse, so the cost should follow the entries and the samples."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import Ridge

from dasksir import LassoSIR
from workflows.benchmark.measure import measure
from workflows.benchmark.scale import Row

MUTANTS, MUTATIONS, NOISE, TESTED = 500_000, 1000, 0.1, 0.1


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


def scans(args: Namespace) -> Iterator[Row]:
    """Fits in Python, beside scikit-learn's sparse Ridge; r² is on held-out variants"""
    double_mutants(made := args.work / "mutants.npz", MUTANTS // args.shrink, args.seed)
    for file in [*filter(None, [args.scan]), made]:
        for earlier in (False, True)[: 1 + bool(args.release and file != made)]:
            environment = {"PYTHONPATH": str(args.release)} if earlier else {}
            out = args.work / "scan.json"
            run = measure(sys.executable, "-P", __file__, file, out, **environment)
            row = {"scan": file.stem + ", earlier release" * earlier}
            yield row | pd.read_json(out, typ="series").to_dict() | {"peak GB": run.peak_gb}


def _fit(file: Path, out: Path) -> None:
    X, table = sparse.load_npz(file).tocsr(), pd.read_csv(file.with_suffix(".tsv.gz"), sep="\t")
    is_test, y = (table["set"] == "test").to_numpy(), table["y"].to_numpy()
    training, seconds = (X[~is_test], y[~is_test]), []
    for model in (Ridge(), LassoSIR(progress=False)):
        start = time.perf_counter()
        model.fit(*training)
        seconds.append(time.perf_counter() - start)
    r2 = np.corrcoef(model.predict(X[is_test]), y[is_test])[0, 1] ** 2
    pd.Series({"seconds": seconds[1], "Ridge fits": seconds[1] / seconds[0], "r²": r2}).to_json(out)


if __name__ == "__main__":
    _fit(*map(Path, sys.argv[1:]))
