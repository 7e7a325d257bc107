"""Made-up features with relatives, ancestry, rare variants or pathways, and traits of them."""

import numpy as np
import pandas as pd

from dasksir.matrix.arrays import MemoryReader
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.sir.slices import rank_shares

CHROMOSOMES = 10
FOUNDERS, GENERATIONS, SIRES = 120, 20, 30
FST, BLOCK, KINDS = 0.03, 20, 10
"""Between three populations; and the variants and haplotypes of a block of linkage."""
CARRIERS = 5, 100
PATHWAYS, RHO = 40, 0.5


def _gametes(parents: Array, rng: np.random.Generator) -> Array:
    """One from each of parents × 2 × variants, with about one crossover on each chromosome."""
    count, _, p = parents.shape
    switches = rng.random((count, p), np.float32) < CHROMOSOMES / p
    starts = np.arange(CHROMOSOMES) * p // CHROMOSOMES
    switches[:, starts] = rng.random((count, CHROMOSOMES)) < 0.5
    return np.where(np.logical_xor.accumulate(switches, axis=1), parents[:, 0], parents[:, 1])


def herd(n: int, p: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Large half-sib families of a small closed population. Gives counts and origins."""
    animals = rng.random((FOUNDERS, 2, p)) < rng.uniform(0.1, 0.9, p)
    for size in [FOUNDERS] * GENERATIONS + [4 * FOUNDERS, n]:
        sires, dams = rng.integers(SIRES, size=size), rng.integers(SIRES, len(animals), size)
        animals = np.stack([_gametes(animals[each], rng) for each in (sires, dams)], axis=1)
    return animals.sum(axis=1, dtype=np.int8), np.zeros(n, int)


def ancestry(n: int, p: int, rng: np.random.Generator) -> tuple[Array, Array]:
    origins, blocks = rng.choice(3, n, p=[0.6, 0.25, 0.15]), []
    for _ in range(-(-p // BLOCK)):
        haplotypes = (rng.random((KINDS, BLOCK)) < rng.uniform(0.1, 0.5, BLOCK)).astype(np.int8)
        shares = rng.dirichlet(rng.dirichlet(np.full(KINDS, 3.0)) / FST + 0.01, 3).cumsum(axis=1)
        drawn = (rng.random((2, n, 1)) > shares[origins, :-1]).sum(axis=2)
        blocks.append(haplotypes[drawn].sum(axis=0, dtype=np.int8))
    return np.hstack(blocks)[:, :p], origins


def rare(n: int, p: int, rng: np.random.Generator) -> tuple[Array, Array]:
    chances = np.exp(rng.uniform(*np.log(CARRIERS), p)) / n
    return (rng.random((n, p), np.float32) < chances).astype(np.int8), np.zeros(n, int)


POPULATIONS = {"herd": herd, "ancestry": ancestry, "rare variants": rare}


def autoregressive(rng: np.random.Generator, n: int, p: int, rho: float = RHO) -> Array:
    values = rng.standard_normal((p, n))
    for j in range(1, p):
        values[j] = rho * values[j - 1] + np.sqrt(1 - rho**2) * values[j]
    return values.T


def expression(n: int, p: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Levels of genes, each of which follows one of some pathways, and all a batch."""
    pathways, batch = rng.standard_normal((n, PATHWAYS), np.float32), rng.normal(size=(n, 1))
    levels = pathways[:, rng.integers(PATHWAYS, size=p)] * rng.uniform(0, 1.2, p).astype("f4")
    levels += batch.astype("f4") * rng.normal(0, 0.3, p).astype("f4")
    return levels + rng.standard_normal((n, p), np.float32), np.zeros(n, int)


def genetic_value(X: Array, causal: Array, rng: np.random.Generator) -> Array:
    """With variance 1, and normal effects of the standardised features."""
    value = np.zeros(len(X))
    for some in steps(len(causal), 1000):
        values = X[:, causal[some]].astype(np.float32)
        spreads = values.std(axis=0)
        value += values @ (rng.standard_normal(len(spreads)) / np.where(spreads > 0, spreads, 1))
    return (value - value.mean()) / value.std()


def observed(kind: str, latent: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
    """A trait, and its events if it is a time."""
    n, shares = len(latent), rank_shares(latent)
    if kind == "times":
        times, ends = np.exp(latent), rng.exponential(1, n)
        return np.minimum(times, ends), times < ends
    traits = {
        "plain": lambda: latent,
        "numbers": lambda: np.exp(latent),
        "outliers": lambda: latent + (rng.random(n) < 0.02) * rng.normal(0, 8, n),
        "cases": lambda: 1.0 * (shares > 0.98),
        "common cases": lambda: 1.0 * (shares > rng.uniform(0.5, 0.93)),
        "grades": lambda: 1.0 * np.digitize(shares, (0.4, 0.7, 0.9)),
        "mostly zero": lambda: np.exp(latent) * (shares > 0.6),
    }
    return traits[kind](), None


def on_chromosomes(X: Array) -> Matrix:
    p = X.shape[1]
    chromosomes = (1 + np.arange(p) * CHROMOSOMES // p).astype(str)
    features = pd.DataFrame({"feature": np.arange(p).astype(str), "chromosome": chromosomes})
    return Matrix(MemoryReader(X), features=features)
