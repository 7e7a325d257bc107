"""How a fit grows with the features, the samples and the traits."""

from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.io.formats.store import write_store
from dasksir.matrix.reader import MISSING_CALL, Array, Reader
from dasksir.matrix.source import Matrix
from workflows.bench import Bench, Figures
from workflows.benchmark.commands import fit, on_two_workers
from workflows.tables import markdown

PLANTED = 10


class Genotypes(Reader):
    """Unlinked variants, from a stream of random bytes for each."""

    dtype, missing = np.dtype(np.int8), MISSING_CALL

    def __init__(self, n: int, p: int) -> None:
        self.shape = n, p

    def read(self, rows: slice, columns: slice) -> Array:
        values = np.empty((columns.stop - columns.start, rows.stop - rows.start), np.int8)
        for line, variant in zip(values, range(columns.start, columns.stop), strict=True):
            stream, frequency = np.random.PCG64(variant), 0.1 + 0.4 * (variant * 0.618 % 1)
            stream.advance(rows.start // 8)
            draws = stream.random_raw(len(line) // 8 + 2).view(np.uint8)[rows.start % 8 :][
                : len(line)
            ]
            line[:] = draws > int(256 * (1 - frequency) ** 2)
            line += draws > int(256 * (1 - frequency**2))
        return values.T


def planted(p: int) -> Array:
    return np.sort(np.random.default_rng(0).choice(p, PLANTED, replace=False))


def store(bench: Bench, n: int, p: int) -> Path:
    """Its trait is exp(z + noise), where z sums the planted variants, with the same variance."""
    if not (path := bench.inputs / f"{n}x{p}.zarr").exists():
        reader = Genotypes(n, p)
        z = np.sum(
            [reader.read(slice(0, n), slice(j, j + 1))[:, 0] for j in planted(p).tolist()], 0
        )
        y = np.exp(z / z.std() + np.random.default_rng(1).standard_normal(n))
        write_store(Matrix(reader, pd.DataFrame({"IID": np.arange(n).astype(str), "y": y})), path)
    return path


def scale(bench: Bench) -> Figures:
    rows = []
    for n, p in bench.sized([(10_000, 50_000), (10_000, 500_000), (100_000, 50_000)], [(500, 100)]):
        run = fit(bench, store(bench, n, p), *bench.sized(on_two_workers("1GB"), ()))
        members = pd.read_csv(run.out / "credible_sets.tsv", sep="\t")
        found = f"{np.isin(planted(p), members['column']).sum()} of {PLANTED}"
        row = {"Samples": n, "Features": p, "GB as bytes": n * p / 1e9} | run.cost
        rows.append(row | {"Causal variants in a set": found, "Sets": members["set"].nunique()})
    return Figures(markdown(rows))


def many_traits(bench: Bench) -> Figures:
    """Each has one causal variant."""
    n, p, counts = bench.sized((358, 10_000, [20, 200]), (100, 20, [2]))
    rng = np.random.default_rng(bench.first_seed)
    X = rng.binomial(2, 0.3, (n, p)).astype(np.int8)
    table = pd.DataFrame(X[:, : counts[-1]] + rng.standard_normal((n, counts[-1]))).add_prefix(
        "trait"
    )
    np.save(data := bench.scratch / "many.npy", X)
    table.to_csv(pheno := bench.scratch / "many.tsv", sep="\t", index=False)
    runs = {
        k: fit(bench, data, "--pheno", pheno, "--trait", ",".join(table.columns[:k]))
        for k in counts
    }
    return Figures(markdown([{"Traits": count} | run.cost for count, run in runs.items()]))
