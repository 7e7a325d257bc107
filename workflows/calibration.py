"""The tests of single features, on chromosomes without an effect.

python -m workflows.calibration --out runs
"""

import argparse
from itertools import product

import numpy as np
from scipy.special import chdtri

from dasksir import LassoSIR
from workflows.populations import POPULATIONS, genetic_value, observed, on_chromosomes
from workflows.replicates import Rows, add_options, add_seed_options, markdown, run_all, seeds_of

TRAITS = ("numbers", "cases", "times")
N, P, LEVEL = 3000, 40_000, 1e-4
CAUSAL_SHARE, HERITABILITY, SHIFT = 0.3, 0.5, 0.4
"""Effects lie in this first share of the genome; and the populations' means differ by so much."""


def null_tests(population: str, trait: str, n: int, p: int, seed: int) -> Rows:
    rng = np.random.default_rng([seed, TRAITS.index(trait)])
    (X, origins), first_null = POPULATIONS[population](n, p, rng), int(CAUSAL_SHARE * p)
    value = genetic_value(X, rng.choice(first_null, rng.choice([10, 300]), replace=False), rng)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    add_seed_options(parser, replicates=5)
    parser.add_argument("--size", nargs=2, type=int, default=(N, P), metavar=("N", "P"))
    args = parser.parse_args()
    jobs = [
        (*case, *args.size, seed)
        for seed in seeds_of(args)
        for case in product(POPULATIONS, TRAITS)
    ]
    sums = run_all(null_tests, jobs, args).groupby(["population", "trait"], sort=False).sum()
    table = sums[["tests"]].assign(
        **{
            "mean χ²": sums["score"] / sums["tests"],
            "from p": sums["chi-square"] / sums["tests"],
            "p < 10⁻⁴": sums["small"],
            "expected": LEVEL * sums["tests"],
        }
    )
    print(markdown(table.reset_index()))


if __name__ == "__main__":
    main()
