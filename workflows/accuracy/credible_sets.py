"""Credible sets and inclusion probabilities of made-up traits on linked genotypes."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from dasksir import LassoSIR, open_matrix
from dasksir.matrix.reader import Array
from dasksir.sir.slices import rank_shares
from workflows.bench import Bench, Figures
from workflows.tables import Row, Rows, markdown

SAMPLES, VARIANTS, CAUSAL = 4000, 10_000, 15
HERITABILITY, BACKGROUND = 0.3, 0.3
"""Shares of the liability's variance: of the causal variants, and of all others if they act."""
PREVALENCE = 0.2
SUSIE_EFFECTS = 20
LINKS: dict[str, Callable[[Array], Array]] = {
    "linear": lambda liability: liability,
    "exponential": np.exp,
    "threshold": lambda liability: liability > np.quantile(liability, 1 - PREVALENCE),
}
DATA = {"train": "Simulated", "mice": "Mice", "soy": "Soy"}
PICTURE = "calibration.png"
BINS = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1])


@cache
def genotypes(bed: Path) -> tuple[Array, Array]:
    """The calls with NaN for a missing one, and the same standardised."""
    reader = open_matrix(bed).reader
    calls = reader.read(*map(slice, (0, 0), np.minimum(reader.shape, (SAMPLES, VARIANTS))))
    calls = np.where(calls == reader.missing, np.float32(np.nan), calls)
    values = np.nan_to_num(calls - np.nanmean(calls, axis=0), copy=False)
    return calls, values / np.maximum(values.std(axis=0), 1e-6)


def draw(bed: Path, link: str, has_background: bool, seed: int) -> tuple[Array, Array]:
    """A trait and its causal variants."""
    _, values = genotypes(bed)
    rng = np.random.default_rng([seed, list(LINKS).index(link), has_background])
    causal = rng.choice(np.flatnonzero(values.any(axis=0)), CAUSAL, replace=False)
    parts = [
        values[:, causal] @ rng.standard_normal(CAUSAL),
        values @ rng.standard_normal(values.shape[1], np.float32),
        rng.standard_normal(len(values)),
    ]
    shares = HERITABILITY, BACKGROUND * has_background
    weights = np.sqrt([*shares, 1 - sum(shares)]) / np.std(parts, axis=1)
    return LINKS[link](weights @ parts), causal


def fitted(bed: Path, y: Array) -> LassoSIR:
    return LassoSIR().fit(genotypes(bed)[0], y)


@cache
def compile_kernels(bed: Path) -> None:
    fitted(bed, draw(bed, "linear", False, 0)[0])


def tally(members: pd.DataFrame, causal: Array, seconds: float) -> dict[str, object]:
    is_causal = members["column"].isin(causal).groupby(members["set"])
    found = int(np.isin(causal, members["column"]).sum())
    sizes, right = is_causal.size().tolist(), int(is_causal.any().sum())
    return {"sizes": sizes, "right": right, "found": found, "seconds": seconds}


def ours(bed: Path, link: str, has_background: bool, seed: int) -> Rows:
    y, causal = draw(bed, link, has_background, seed)
    compile_kernels(bed)
    start = time.perf_counter()
    model = fitted(bed, y)
    row = tally(model.credible_sets_, causal, time.perf_counter() - start)
    bins = np.digitize(model.inclusion_, BINS[1:-1])
    is_causal = np.isin(np.arange(len(bins)), causal)
    sums = [np.bincount(bins, each, len(BINS) - 1) for each in (None, model.inclusion_, is_causal)]
    case = {"data": bed.stem, "link": link, "background": has_background, "seed": seed}
    return [case | row | {"tool": "dasksir", "calibration": np.array(sums).tolist()}]


def susie(bed: Path, link: str, has_background: bool, seed: int) -> Rows:
    y, causal = draw(bed, link, has_background, seed)
    _, values = genotypes(bed)
    with tempfile.TemporaryDirectory() as name:
        values.T.tofile(Path(name) / "X")
        ndtri(rank_shares(y)).tofile(Path(name) / "y")
        command = "Rscript", Path(__file__).with_name("susie.R"), name, *values.shape, SUSIE_EFFECTS
        seconds = float(subprocess.check_output(list(map(str, command))))
        row = tally(pd.read_csv(Path(name) / "sets.tsv", sep="\t"), causal, seconds)
    case = {"data": bed.stem, "link": link, "background": has_background, "seed": seed}
    return [case | row | {"tool": "susieR"}]


def null(bed: Path, seed: int) -> Rows:
    noise = np.random.default_rng(seed).standard_normal(len(genotypes(bed)[0]))
    link = list(LINKS.values())[seed // len(DATA) % len(LINKS)]
    model = fitted(bed, link(noise))
    return [{"a direction": model.n_directions_ > 0, "a set": len(model.credible_sets_) > 0}]


def _beds(bench: Bench) -> list[Path]:
    if bench.is_quick:
        return [bench.cohort / "train.bed"]
    return [bench.cohort / "train.bed", *map(bench.public, ("mice/mice.bed", "crops/soy.bed"))]


def _cells(runs: pd.DataFrame) -> Row:
    def share_right(some: pd.DataFrame) -> str:
        return f"{some['right'].sum() / max(some['sizes'].map(len).sum(), 1):.0%}"

    sizes = sum(runs["sizes"], [])
    return {
        "Sets": len(sizes),
        "Hold a causal variant": share_right(runs),
        **{DATA[name]: share_right(some) for name, some in runs.groupby("data", sort=False)},
        "Causal variants in a set": f"{runs['found'].mean() / CAUSAL:.0%}",
        "Median size": f"{np.median(sizes or [0]):g}",
    }


def credible_sets(bench: Bench) -> Figures:
    beds = _beds(bench)
    runs = bench.run_all(ours, product(beds, bench.some(LINKS), [False, True], bench.seeds(3)))
    rows = [
        {"Background": "Polygenic" if has_background else "None"} | _cells(some)
        for has_background, some in runs.groupby("background")
    ]
    nulls = bench.run_all(null, [(beds[seed % len(beds)], seed) for seed in bench.seeds(60)])
    directions, sets = nulls.sum()
    text = (
        f"{markdown(rows)}\n\nOf {len(nulls)} traits without signal, {directions} gave a direction "
        f"and {sets} a set.\n\n![The share of features that are causal, against their inclusion "
        f"probability]({PICTURE})"
    )
    _plot_calibration(runs, bench.results / PICTURE)
    return Figures(text, {"rows": rows})


def beside_susie(bench: Bench) -> Figures:
    bench.need_in_r("susieR")
    cases = list(product(_beds(bench), ["exponential"], [False], bench.seeds(1)))
    runs = pd.concat([bench.run_all(tool, cases) for tool in (ours, susie)])
    rows = [
        {"Tool": tool} | _cells(some) | {"Seconds": some["seconds"].mean()}
        for tool, some in runs.groupby("tool")
    ]
    return Figures(markdown(pd.DataFrame(rows).drop(columns=list(DATA.values()), errors="ignore")))


def _plot_calibration(runs: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(4.2, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="inclusion probability", ylabel="share that is causal")
    axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    for has_background, some in runs.groupby("background"):
        counts, claimed, causal = np.sum(some["calibration"].tolist(), axis=0)
        counts = np.where(counts > 0, counts, np.nan)
        shares, label = causal / counts, "with" if has_background else "without"
        errors = 2 * np.sqrt(shares * (1 - shares) / counts)
        axes.errorbar(claimed / counts, shares, errors, fmt="o", label=f"{label} a background")
    axes.legend(title="± 2 standard errors", frameon=False)
    figure.savefig(path, dpi=110)
