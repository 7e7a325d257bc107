"""A whole study drawn at random: its population, size, effects, trait and flaws."""

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.reader import Array
from workflows.studies.populations import POPULATIONS, expression, genetic_value, observed

HELD_OUT = 1000
KINDS = POPULATIONS | {"expression": expression}
EFFECTS = {
    "none": (0, 0),
    "a few": (10, 0),
    "dozens": (50, 0),
    "hundreds": (400, 0),
    "all": (0, 1),
    "a few, and all": (10, 1),
}
"""The most features with an effect of their own, and whether all share in a background."""
TRAITS = ("plain", "numbers", "outliers", "common cases", "grades", "mostly zero", "times")
HERITABILITIES, MOST_MISSING, FLAWED = (0.15, 0.7), 0.04, 0.3
"""The last is the chance of missing values, and that of a covariate."""


@dataclass(frozen=True)
class RandomStudy:
    """X and `value` have the samples of y, and then the held-out ones."""

    kind: str
    effects: str
    trait: str
    X: Array
    y: Array
    event: Array | None
    covariate: Array | None
    value: Array
    """The true index."""
    causal: Array
    heritability: float


def draw(seed: int, samples: tuple[int, int], features: tuple[int, int]) -> RandomStudy:
    """Sizes are log-uniform within these bounds."""
    rng = np.random.default_rng(seed)
    kind, effects, trait = (str(rng.choice(list(each))) for each in (KINDS, EFFECTS, TRAITS))
    n, p = (int(np.exp(rng.uniform(*np.log(bounds)))) for bounds in (samples, features))
    X = KINDS[kind](n + HELD_OUT, p, rng)[0]
    (most, has_background), varying = EFFECTS[effects], np.flatnonzero(np.ptp(X[:n], axis=0))
    causal = rng.choice(varying, min(rng.integers(most // 3, most + 1), len(varying)), False)
    value, heritability = np.zeros(len(X)), 0.0
    if parts := [each for each in (causal, varying[: p * has_background]) if len(each)]:
        value = sum(genetic_value(X, each, rng) for each in parts)
        value, heritability = value / value[:n].std(), rng.uniform(*HERITABILITIES)
    latent = np.sqrt(heritability) * value[:n] + np.sqrt(1 - heritability) * rng.normal(size=n)
    covariate = rng.normal(size=n) if rng.random() < FLAWED else None
    y, event = observed(trait, latent if covariate is None else latent + covariate / 2, rng)
    if rng.random() < FLAWED:
        is_missing = rng.random(X.shape, np.float32) < rng.uniform(0, MOST_MISSING)
        X = np.where(is_missing, np.float32(np.nan), X)
    return RandomStudy(kind, effects, trait, X, y, event, covariate, value, causal, heritability)
