"""A cohort like one from a genotyping array: linkage, rare alleles, ancestry and missing calls."""

from pathlib import Path

import msprime
import numpy as np
import pandas as pd
from bed_reader import to_bed

from dasksir.files import staged
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import MISSING_CALL, Array

SHARES = {"north": 0.6, "east": 0.25, "south": 0.15}
BREEDERS, SPLITS = 10_000, (500, 1500)
"""Of each population; and how many generations ago the second and the third left the first."""
REGION, REGION_VARIANTS, CHROMOSOMES = 1_000_000, 500, 20
"""Regions of this many base pairs are simulated apart, and laid end to end."""
RATE, LEAST_MAF, MISSING = 1.2e-8, 0.005, 0.01
"""The first is of mutation and of recombination, for a base pair and a generation."""
ARCHITECTURES = {"sparse": (2e-4, 0.3), "polygenic": (0.01, 0.5), "dense": (0.1, 0.7)}
"""The share of the variants that is causal, and the heritability."""
PREVALENCE, POPULATION_GAP = 0.05, 0.4
INTERACTING, INTERACTION_SHARE, COMMON = 5, 0.3, 0.2
"""Variants in each of two indices, their product's share of the variance, and their least MAF."""


def write_cohort(folder: Path, n_train: int, n_test: int, p: int, seed: int) -> None:
    """train.bed, test.bed, their traits in pheno.tsv, and each variant's effects in truth.tsv."""
    rng, n = np.random.default_rng(seed), n_train + n_test
    origins = rng.choice(list(SHARES), n, p=list(SHARES.values()))
    counts, positions = np.empty((p, n), np.int8), np.empty(p, int)
    for region in steps(p, REGION_VARIANTS):
        counts[region], positions[region] = _region(origins, region.stop - region.start, rng)
    regions = np.arange(p) // REGION_VARIANTS
    chromosomes = regions * min(CHROMOSOMES, regions[-1] + 1) // (regions[-1] + 1)
    positions += REGION * (regions - regions[np.searchsorted(chromosomes, chromosomes)])
    people, names = np.char.add("p", np.arange(n).astype(str)), [f"rs{j + 1}" for j in range(p)]
    traits, effects = _traits(counts, origins, rng)
    for variant in counts:
        variant[rng.integers(n, size=rng.poisson(MISSING * n))] = MISSING_CALL
    variants = {"sid": names, "chromosome": (chromosomes + 1).astype(str), "bp_position": positions}
    variants |= {"allele_1": ["A"] * p, "allele_2": ["G"] * p}
    with staged(folder) as draft:
        draft.mkdir()
        for part, rows in (("train", slice(n_train)), ("test", slice(n_train, n))):
            labels = variants | {"fid": people[rows], "iid": people[rows]}
            to_bed(draft / f"{part}.bed", np.asfortranarray(counts[:, rows].T), labels)
        tables = {
            "pheno.tsv": {"FID": people, "IID": people, "population": origins} | traits,
            "truth.tsv": {"feature": names} | effects,
        }
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(draft / name, sep="\t", index=False)


def _region(origins: Array, p: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Variants × people of counts, and the variants' positions."""
    history, (first, *others) = msprime.Demography(), SHARES
    for name in SHARES:
        history.add_population(name=name, initial_size=BREEDERS, initially_active=True)
    for name, generations in zip(others, SPLITS, strict=True):
        history.add_mass_migration(generations, source=name, dest=first, proportion=1)
    sizes = {name: int((origins == name).sum()) for name in sorted(SHARES)}
    seeds = rng.integers(1, 2**31, 2)
    trees = msprime.sim_ancestry(
        sizes,
        demography=history,
        sequence_length=REGION,
        recombination_rate=RATE,
        random_seed=seeds[0],
    )
    trees = msprime.sim_mutations(trees, RATE, discrete_genome=False, random_seed=seeds[1])
    carriers = [tree.num_samples(each.node) for tree in trees.trees() for each in tree.mutations()]
    maf = 0.5 - np.abs(np.array(carriers) / trees.num_samples - 0.5)
    chosen = rng.choice(np.flatnonzero(maf >= LEAST_MAF), p, replace=False)
    trees = trees.delete_sites(np.delete(np.arange(trees.num_sites), chosen))
    alleles, counts = trees.genotype_matrix() > 0, np.empty((p, len(origins)), np.int8)
    counts[:, np.argsort(origins, kind="stable")] = alleles.reshape(p, -1, 2).sum(axis=2)
    return counts, 1 + trees.sites_position.astype(int)


def _traits(
    counts: Array, origins: Array, rng: np.random.Generator
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The traits with their genetic values, and the standardised effects."""
    (p, n), traits, effects = counts.shape, {}, {}

    def with_noise(value: Array, share: float) -> Array:
        return np.sqrt(share) * value / value.std() + np.sqrt(1 - share) * rng.standard_normal(n)

    for name, (share, heritability) in ARCHITECTURES.items():
        causal = rng.choice(p, max(round(share * p), 2), replace=False)
        effects[name] = np.bincount(causal, rng.standard_normal(len(causal)), p)
        traits[f"true_{name}"] = _index(counts, causal, effects[name][causal])
        traits[name] = with_noise(traits[f"true_{name}"], heritability)
    liability = traits["polygenic"]
    traits["sparse"], traits["skewed"] = np.exp(traits["sparse"]), np.exp(liability)
    is_case = liability > np.quantile(liability, 1 - PREVALENCE)
    traits["disease"] = np.where(is_case, "case", "control")
    traits["stratified"] = POPULATION_GAP * pd.factorize(origins)[0] + rng.standard_normal(n)
    common = np.flatnonzero(np.abs(counts.mean(axis=1) / 2 - 0.5) < 0.5 - COMMON)
    first, second = (
        _index(counts, variants, rng.choice([-1, 1], INTERACTING))
        for variants in rng.choice(common, (2, INTERACTING), replace=False)
    )
    traits["interaction"] = with_noise(first * second, INTERACTION_SHARE)
    return traits, effects


def _index(counts: Array, variants: Array, effects: Array) -> Array:
    total = sum(b * counts[j] / counts[j].std() for j, b in zip(variants, effects, strict=True))
    return total - np.mean(total)
