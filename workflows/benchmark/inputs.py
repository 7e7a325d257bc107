"""What it costs to start, to read a large BGEN file, and to take one trait of a wide table."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from workflows.bench import Bench, Figures
from workflows.benchmark.commands import DASKSIR, Fit, fit, fresh
from workflows.benchmark.measure import measure
from workflows.tables import markdown

PLINK = "plink2", "--threads", 2, "--memory", 2000
TABLE_COLUMNS = 500
DISTINCT_ROWS = 2000
"""Of the unused columns. Formatting every row anew would take longer than the benchmark."""
CAPPED = "prlimit", f"--data={2 * 10**9}"
"""Less than the larger table takes as doubles, so that a reader that holds it all fails."""


def bgen_file(work: Path, p: int, dosage_share: float) -> Path:
    if not (path := work / f"20000x{p}-{round(100 * dosage_share)}.bgen").exists():
        with tempfile.TemporaryDirectory(dir=work) as name:
            data = "--dummy", 20_000, p, 0.01, "acgt", f"dosage-freq={dosage_share}", "--seed", 1
            measure(*PLINK, *data, "--export", "bgen-1.2", "bits=8", "--out", f"{name}/c")
            for suffix in (".sample", ".bgen"):
                shutil.move(f"{name}/c{suffix}", path.with_suffix(suffix))
    return path


def bgen(bench: Bench) -> Figures:
    bench.need("plink2")
    rows = []
    for title, dosage_share in bench.some({"Hard calls": 0, "A quarter are dosages": 0.25}.items()):
        path = bgen_file(bench.inputs, bench.sized(50_000, 20), dosage_share)
        source = "--bgen", path, "ref-last", "--sample", path.with_suffix(".sample")
        theirs = measure(*PLINK, *source, "--make-pgen", "--out", bench.scratch / "converted")
        ours = measure(*DASKSIR, "import", path, fresh(bench, "imported.zarr"))
        row = {"Genotypes": title, "Seconds": ours.seconds, "Peak GB": ours.peak_gb}
        rows.append(row | {"`plink2 --make-pgen`": theirs.seconds})
    return Figures(markdown(rows))


def write_tables(folder: Path, n: int) -> None:
    """A small matrix, its trait alone, and the same trait in the middle of a wide table."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 5)).astype(np.float32)
    ids, trait = [f"s{i}" for i in range(n)], (X[:, 0] + rng.normal(size=n)).round(4)
    np.savez(folder / "x.npz", X=X, samples=ids)
    pd.DataFrame({"IID": ids, "trait": trait}).to_csv(folder / "alone.tsv", sep="\t", index=False)
    others = rng.normal(size=(DISTINCT_ROWS, TABLE_COLUMNS // 2))
    others[rng.random(others.shape) < 0.1] = np.nan
    halves = ["\t".join(f"{x:.4f}" for x in row).replace("nan", "NA") for row in others]
    names = [f"field{k}" for k in range(TABLE_COLUMNS)]
    names.insert(TABLE_COLUMNS // 2, "trait")
    with (folder / "wide.tsv").open("w") as file:
        print("IID", *names, sep="\t", file=file)
        for i, (name, value) in enumerate(zip(ids, trait, strict=True)):
            before, after = halves[i % DISTINCT_ROWS], halves[-i % DISTINCT_ROWS]
            print(name, before, value, after, sep="\t", file=file)


def fit_trait(bench: Bench, table: str) -> Fit:
    """By plain SIR, so that little but the reading takes time."""
    flags = "--pheno", bench.scratch / table, "--trait", "trait", "--method", "sir"
    cap = CAPPED if sys.platform == "linux" else ()
    return fit(bench, bench.scratch / "x.npz", *flags, within=cap)


def wide_table(bench: Bench) -> Figures:
    rows = []
    for n in bench.sized([60_000, 600_000], [200]):
        write_tables(bench.scratch, n)
        alone = min(
            (fit_trait(bench, "alone.tsv") for _ in bench.some(range(2))),
            key=lambda run: run.seconds,
        )
        wide, start = fit_trait(bench, "wide.tsv"), time.perf_counter()
        pd.read_csv(table := bench.scratch / "wide.tsv", sep="\t", usecols=["IID", "trait"])
        row = {
            "Rows": n,
            "GB": table.stat().st_size / 1e9,
            "More seconds": wide.seconds - alone.seconds,
        }
        row["More GB"] = f"{wide.peak_gb - alone.peak_gb:z.2f}"
        rows.append(row | {"`pandas.read_csv` with `usecols`": time.perf_counter() - start})
        table.unlink()
    return Figures(markdown(rows))


def start_up(bench: Bench) -> Figures:
    wine, data = load_wine(as_frame=True), bench.scratch / "wine.csv"
    wine.data.assign(cultivar=wine.target_names[wine.target]).to_csv(data, index=False)
    seconds = {"`dasksir --help`": measure(*DASKSIR, "--help").seconds}
    with tempfile.TemporaryDirectory() as folder:
        cache = {"XDG_CACHE_HOME": folder}
        surroundings = {
            "The first fit on a machine, which compiles the kernels": cache,
            "The same again": cache,
            "The same in a job with a new `TMPDIR`": cache
            | {"TMPDIR": tempfile.mkdtemp(dir=folder)},
        }
        for title, variables in bench.sized(surroundings, {}).items():
            command = "fit", data, "--trait", "cultivar", "--out", fresh(bench, "fit")
            seconds[title] = measure(*DASKSIR, *command, **variables).seconds
    if not bench.is_quick:
        seconds["`dasksir demo`"] = measure(*DASKSIR, "demo", "--out", fresh(bench, "demo")).seconds
    return Figures(markdown([{"Command": name, "Seconds": each} for name, each in seconds.items()]))
