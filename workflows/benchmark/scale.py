"""The commands on large stores, with two workers of 1 GB and one thread each."""

import json
import shutil
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr
from sklearn.datasets import load_wine
from threadpoolctl import threadpool_limits

from dasksir.io.formats.store import write_store
from dasksir.matrix.reader import MISSING_CALL, Array, Reader
from dasksir.matrix.source import Matrix
from workflows.benchmark.measure import measure

DASKSIR = sys.executable, "-m", "dasksir"
TRAITS = [f"trait{k}" for k in range(10)]
Row = dict[str, Any]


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


def planted(p: int, trait: int) -> Array:
    return np.sort(np.random.default_rng(trait).choice(p, 10, replace=False))


def store(work: Path, n: int, p: int) -> Path:
    """Each trait is exp(z + noise), where z sums ten variants and has the noise's variance."""
    if not (path := work / f"{n}x{p}.zarr").exists():
        reader, traits = Genotypes(n, p), {}
        for k, name in enumerate(TRAITS):
            z = np.sum(
                [reader.read(slice(0, n), slice(j, j + 1))[:, 0] for j in planted(p, k).tolist()], 0
            )
            traits[name] = np.exp(z / z.std() + np.random.default_rng([1, k]).standard_normal(n))
        write_store(Matrix(reader, pd.DataFrame({"IID": np.arange(n).astype(str)} | traits)), path)
    return path


def fit(
    work: Path, n: int, p: int, *flags: Any, title: str = "", workers: int = 2, traits: int = 1
) -> Row:
    shutil.rmtree(out := work / "fit", ignore_errors=True)
    cluster = "--workers", workers, "--threads", 1, "--memory-limit", "1GB"
    run = measure(
        *DASKSIR,
        "fit",
        store(work, n, p),
        "--trait",
        ",".join(TRAITS[:traits]),
        "--out",
        out,
        *cluster,
        *flags,
    )
    first = out if traits == 1 else out / TRAITS[0]
    facts, selected = (
        json.loads((first / "summary.json").read_text()),
        pd.read_csv(first / "directions.tsv", sep="\t"),
    )
    print(
        title,
        {stage: round(seconds, 1) for stage, seconds in facts["seconds"].items()},
        file=sys.stderr,
    )
    traffic = {name: total / facts["passes"] for name, total in facts["traffic"].items()}
    return {
        "run": title or f"{n:,} × {p:,}",
        "seconds": run.seconds,
        "peak GB": run.peak_gb,
        "passes": facts["passes"],
        "planted found": int(np.isin(planted(p, 0), selected["feature"]).sum()),
        "selected": len(selected),
        "tasks a pass": round(traffic["tasks"]),
        "MB out a pass": traffic["bytes_to_workers"] / 1e6,
        "MB back a pass": traffic["bytes_from_workers"] / 1e6,
    }


def floor(path: Path, vectors: int) -> float:
    """Seconds for two threads to read every chunk with plain Zarr, and multiply it by vectors."""
    array = zarr.open_array(path, mode="r")

    def read(place: tuple[int, ...]) -> None:
        values = array.blocks[place]
        for start in range(0, len(values) * bool(vectors), 512):
            tile = values[start : start + 512].astype(np.float32)
            np.ones((vectors, len(tile)), np.float32) @ tile

    start = time.perf_counter()
    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        list(pool.map(read, product(*map(range, array.cdata_shape))))
    return time.perf_counter() - start


def biobank(args: Namespace) -> Iterator[Row]:
    """20,000 × 200,000 genotypes"""
    size = args.work, 20_000, 200_000
    yield {"run": "one bare read", "seconds": min(floor(store(*size), 0) for _ in range(2))}
    yield {"run": "one read and GEMM, 11 vectors", "seconds": floor(store(*size), 11)}
    yield fit(*size, title="one trait")
    yield fit(*size, title="one trait, one worker", workers=1)
    yield fit(*size, title="ten traits", traits=10)


def more_features(args: Namespace) -> Iterator[Row]:
    """Ten times the features; the larger store is 30 GB uncompressed"""
    return (fit(args.work, 30_000, p) for p in (100_000, 1_000_000))


def more_samples(args: Namespace) -> Iterator[Row]:
    """Ten times the samples"""
    return (fit(args.work, n, 30_000) for n in (20_000, 200_000))


def methods(args: Namespace) -> Iterator[Row]:
    """The other estimators at 5,000 × 100,000, d estimated; SIR at 1,000,000 × 200"""
    yield fit(args.work, 5000, 100_000, "--no-refine", title="Lasso-SIR as published")
    for method in ("dt-sir", "matrix-lasso"):
        yield fit(args.work, 5000, 100_000, "--method", method, title=method)
    yield fit(args.work, 1_000_000, 200, "--method", "sir", title="sir")


def importing(args: Namespace) -> Iterator[Row]:
    """Importing a PLINK file set of 5,000 samples"""
    for p in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory(dir=args.work) as name:
            stem = Path(name) / "cohort"
            with stem.with_suffix(".bed").open("wb") as bed:
                bed.write(b"\x6c\x1b\x01")
                for seed in range(p // 10_000):
                    bed.write(np.random.default_rng(seed).bytes(10_000 * 1250))
            stem.with_suffix(".bim").write_text(
                "".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(p))
            )
            stem.with_suffix(".fam").write_text("".join(f"0 s{i} 0 0 0 -9\n" for i in range(5000)))
            run = measure(*DASKSIR, "import", stem, stem.with_suffix(".zarr"))
        yield {"features": f"{p:,}", "seconds": run.seconds, "peak GB": run.peak_gb}


def startup(args: Namespace) -> Iterator[Row]:
    """Small commands, from a new process"""
    wine = load_wine(as_frame=True)
    wine.data.assign(cultivar=wine.target_names[wine.target]).to_csv(
        args.work / "wine.csv", index=False
    )
    yield {"command": "dasksir --help", "seconds": measure(*DASKSIR, "--help").seconds}
    with tempfile.TemporaryDirectory() as folder:
        surroundings = {
            "wine fit, first ever (compiles the kernels)": {"NUMBA_CACHE_DIR": folder},
            "": {},  # fills the installation's own cache
            "wine fit": {},
            "wine fit, with a new TMPDIR": {"TMPDIR": tempfile.mkdtemp(dir=folder)},
        }
        for k, (title, variables) in enumerate(surroundings.items()):
            command = "fit", args.work / "wine.csv", "--trait", "cultivar", "--out", f"{folder}/{k}"
            run = measure(*DASKSIR, *command, **variables)
            if title:
                yield {"command": title, "seconds": run.seconds}
        yield {
            "command": "dasksir demo",
            "seconds": measure(*DASKSIR, "demo", "--out", f"{folder}/demo").seconds,
        }
