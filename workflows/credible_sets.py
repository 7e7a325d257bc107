"""Measures credible sets and inclusion probabilities on linked genotypes, beside susieR.

    python -m workflows.credible_sets --out runs --beds linked/train.bed mice.bed soy.bed

Each bed gives up to 4,000 samples and a stretch of 10,000 variants; the traits are simulated.
"""

import argparse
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
from workflows.replicates import (
    Rows,
    add_options,
    add_seed_options,
    markdown,
    run_all,
    seeds_of,
)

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
    link = list(LINKS.values())[seed % len(LINKS)]
    model = fitted(bed, link(noise))
    return [{"a direction": model.n_directions_ > 0, "a set": len(model.credible_sets_) > 0}]


def summary(runs: pd.DataFrame, by: list[str]) -> str:
    def cells(some: pd.DataFrame) -> pd.Series:
        sizes = sum(some["sizes"], [])
        figures = {
            "sets": len(sizes),
            "hold a causal variant": some["right"].sum() / max(len(sizes), 1),
            "power": some["found"].mean() / CAUSAL,
            "median size": np.median(sizes or [np.nan]),
            "seconds": some["seconds"].mean(),
        }
        return pd.Series(figures, dtype=object)

    return markdown(runs.groupby(by).apply(cells, include_groups=False).reset_index())


def plot_calibration(runs: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(4.2, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="inclusion probability", ylabel="share that is causal")
    axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    for has_background, some in runs.groupby("background"):
        counts, claimed, causal = np.sum(some["calibration"].tolist(), axis=0)
        counts = np.where(counts > 0, counts, np.nan)
        print(
            f"background {has_background}:",
            *np.round([counts, claimed / counts, causal / counts], 2),
            sep="\n",
        )
        shares, label = causal / counts, "with" if has_background else "without"
        errors = 2 * np.sqrt(shares * (1 - shares) / counts)
        axes.errorbar(claimed / counts, shares, errors, fmt="o", label=f"{label} a background")
    axes.legend(frameon=False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--beds", nargs="+", type=Path, required=True)
    add_seed_options(parser, replicates=4)
    parser.add_argument("--susie-replicates", type=int, default=1)
    parser.add_argument("--nulls", type=int, default=100)
    args = parser.parse_args()
    beds, seeds = [bed.resolve() for bed in args.beds], seeds_of(args)
    runs = run_all(ours, product(beds, LINKS, [False, True], seeds), args)
    for by in ([], ["data"], ["link"]):
        print(summary(runs, ["background", *by]))
    plot_calibration(runs, args.out / "calibration.svg")
    if shared := seeds[: args.susie_replicates]:
        peer = run_all(susie, product(beds, LINKS, [False], shared), args)
        both = pd.concat([runs[runs["seed"].isin(shared) & ~runs["background"]], peer])
        print(summary(both, ["tool"]), summary(both, ["data", "tool"]), sep="\n")
    if args.nulls:
        cases = [(beds[k % len(beds)], seeds.start + k) for k in range(args.nulls)]
        for outcome, count in run_all(null, cases, args).sum().items():
            print(f"{count} of {args.nulls} nulls give {outcome}")


if __name__ == "__main__":
    main()
