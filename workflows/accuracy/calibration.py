"""The tests of single features, on chromosomes without an effect."""

from itertools import product

import numpy as np
from scipy.special import chdtri

from dasksir import LassoSIR
from workflows.bench import Bench, Figures
from workflows.studies.populations import POPULATIONS, genetic_value, observed, on_chromosomes
from workflows.tables import Rows, markdown

TRAITS = {"numbers": "Skewed numbers", "cases": "2% cases", "times": "Censored times"}
SAMPLES = {
    "herd": "A herd of half-sib families",
    "ancestry": "Three populations that differ in the trait",
    "rare variants": "Variants with 5 to 100 carriers",
}
LEVEL = 1e-4
CAUSAL_SHARE, HERITABILITY, SHIFT = 0.3, 0.5, 0.4
"""Effects lie in this first share of the genome; and the populations' means differ by so much."""


def null_tests(population: str, trait: str, n: int, p: int, seed: int) -> Rows:
    rng = np.random.default_rng([seed, list(TRAITS).index(trait)])
    (X, origins), first_null = POPULATIONS[population](n, p, rng), int(CAUSAL_SHARE * p)
    value = genetic_value(X, rng.permutation(first_null)[: rng.choice([10, 300])], rng)
    age, noise = rng.standard_normal((2, n))
    latent = np.sqrt(HERITABILITY) * value + np.sqrt(1 - HERITABILITY) * noise
    y, event = observed(trait, latent + SHIFT * (origins == 1) + age / 2, rng)
    model = LassoSIR(association=True).fit(on_chromosomes(X), y, age, event=event)
    tests = model.association_[first_null:].dropna()
    p_values, z = tests["p_value"].to_numpy(), tests["beta"] / tests["standard_error"]
    sums = {"tests": len(tests), "score": (z**2).sum(), "chi-square": chdtri(1, p_values).sum()}
    return [
        {"population": population, "trait": trait, "small": int((p_values < LEVEL).sum())} | sums
    ]


def calibration(bench: Bench) -> Figures:
    n, p = bench.sized((3000, 40_000), (500, 400))
    cases = product(bench.some(POPULATIONS), bench.some(TRAITS), [n], [p], bench.seeds(5))
    sums = bench.run_all(null_tests, cases).groupby(["population", "trait"], sort=False).sum()
    rows = [
        {
            "Samples": SAMPLES[population],
            "Trait": TRAITS[trait],
            "Tests": int(each["tests"]),
            "Mean χ²": each["score"] / each["tests"],
            "χ² of the p-values": each["chi-square"] / each["tests"],
            "p < 10⁻⁴": f"{each['small']:.0f}",
            "By chance": f"{LEVEL * each['tests']:.0f}",
        }
        for (population, trait), each in sums.iterrows()
    ]
    return Figures(markdown(rows, digits=2))
