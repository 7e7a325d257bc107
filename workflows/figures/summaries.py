"""Sections that measure nothing themselves."""

import platform
import re
from pathlib import Path

import psutil

from dasksir.pipeline.cluster import granted_cores
from workflows.bench import Bench, Figures
from workflows.tables import markdown, measures, rounded

SAMPLES, FEATURES, WORKERS = 500_000, 800_000, 100
AT_ONCE, HUBS, BYTES_A_SECOND = 64, 2, 1.25e9
"""128 segments go at once, so 100 workers do the work of 64. Each hub has 10 Gbit/s."""


def machine(bench: Bench) -> Figures:
    facts = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = next(iter(re.findall(r"model name\s*: (.*)", facts)), platform.processor())
    vectors = " with AVX-512" if "avx512f" in facts else ""
    return Figures(
        f"The machine had {granted_cores()} cores ({name}{vectors}) and "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB. Seeds start at {bench.first_seed:,}."
    )


def estimate(bench: Bench) -> Figures:
    stream, hosts = bench.measured("workers").facts, bench.measured("hosts").facts
    n, p = bench.cohort_shape
    taller, larger = SAMPLES / n, SAMPLES * FEATURES / (n * p)
    exchanged = hosts["GB a worker"] * taller * WORKERS
    parts = {
        "Sweeps and passes": (
            f"{stream['in tasks']:.0f} CPU seconds, times {larger:.0f} for the size. 128 segments "
            f"go at once, so {WORKERS} workers do the work of {AT_ONCE}",
            stream["in tasks"] * larger / AT_ONCE,
        ),
        "Exchanges": (
            f"{hosts['GB a worker']:.2f} GB for each worker, times {taller:.0f} for the samples. "
            f"Two hubs share those {exchanged:.0f} GB, at 10 Gbit/s each",
            exchanged * 1e9 / HUBS / BYTES_A_SECOND,
        ),
        "Moments without a task": (
            f"{stream['idle']:.0f} s, times {taller:.0f}, as if all of it grew with the samples",
            stream["idle"] * taller,
        ),
    }
    rows = [
        {"Part": part, "Reasoning": why, "Minutes": round(seconds / 60)}
        for part, (why, seconds) in parts.items()
    ]
    return Figures(markdown(rows))


def headline(bench: Bench) -> Figures:
    seconds, errors = bench.measured("real-traits").facts, bench.measured("settings").facts
    plain, polygenic = bench.measured("credible-sets").facts["rows"]
    results = {
        "20,000 × 100,000 linked genotypes, the whole command": (
            f"{seconds['sparse']:.0f} s for a sparse trait, {seconds['polygenic']:.0f} s for a "
            "polygenic one"
        ),
        "95% credible sets that hold a causal variant": (
            f"{plain['Hold a causal variant']} of {plain['Sets']}, and "
            f"{polygenic['Hold a causal variant']} with a polygenic background"
        ),
        f"Mean error over the paper's 13 settings at {errors['p']:,} features": (
            f"{errors['default']:.2f}, against {errors['published']:.2f} for the paper's estimator"
        ),
        "Pure-noise traits that give a direction": bench.measured("false-alarms").facts["noise"],
    }
    floats, genotypes = (bench.measured(name).facts for name in ("lasso", "linked-lasso"))
    if "adelie" in floats and "adelie" in genotypes:
        results["10-fold Lasso, against adelie"] = (
            f"{rounded(floats['adelie'])} times as fast on floats, and "
            f"{rounded(genotypes['adelie'])} times on those genotypes"
        )
    return Figures(measures(results))
