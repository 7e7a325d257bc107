"""The demo's study: linked genotypes in PLINK's format, and a skewed trait with an interaction.

Each haplotype has a place on a circle, and a variant's carriers are those on one arc of it, as if
on one branch of a tree. Variants with like arcs are linked until recombination redraws the places.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import check_count
from dasksir.files import staged
from dasksir.io.formats.bed import BED_MAGIC
from dasksir.matrix.layout import steps
from dasksir.matrix.packed import Calls, bytes_for
from dasksir.matrix.reader import Array

PEOPLE = {"study": 3000, "new": 1000}
"""Multiples of 4, so that a variant's calls fill whole bytes."""
ROLES = ("effect",) * 6 + ("modifier",) * 4
NOISE, DAMPING = 0.7, 4
"""The noise's standard deviation, and a divisor that keeps the skew from being extreme."""
FORMULA = f"y = exp((z1 + z1 * z2 + noise) / {DAMPING})"
EFFECT_SIZES = 0.8, 1.2
"""A narrow range, so that no causal variant is too weak to find."""
CHROMOSOMES, FEWEST_VARIANTS = 22, len(ROLES)
CIRCLE, BRANCH, JITTER = 256, 32, 2
"""The circle is a byte's range. Arcs start near a multiple of `BRANCH`, so many nearly coincide."""
ARCS, COMMON_ARCS = (8, 16, 32, 64, 96, 128), (64, 96, 128)
"""Their lengths, for allele frequencies of 3 to 50%. Causal variants are common."""
SEGMENT, RECOMBINING = 16, 0.04
"""This share of the haplotypes recombines after each segment of this many variants."""
SPACING = 6000
"""The most base pairs between two variants."""


def write_cohort(folder: Path, p: int, seed: int) -> None:
    """study.bed and new.bed, pheno.tsv for both, and the causal variants in truth.tsv."""
    check_count("--features", p, FEWEST_VARIANTS)
    check_count("--seed", seed, 0)
    random, variants = np.random.default_rng(seed), np.arange(p)
    stretches = np.array_split(variants, len(ROLES))
    causal = random.permutation([random.choice(stretch) for stretch in stretches])
    segments, n_segments = variants // SEGMENT, math.ceil(p / SEGMENT)
    chromosomes = 1 + segments * CHROMOSOMES // max(n_segments, CHROMOSOMES)
    gaps = pd.Series(random.integers(1, SPACING, p))
    bim = pd.DataFrame({"chromosome": chromosomes, "feature": [f"snp{j + 1}" for j in variants]})
    bim = bim.assign(cm=0, position=gaps.groupby(chromosomes).cumsum(), counted="A", other="G")
    people = pd.Series([f"{name}{i + 1}" for name, n in PEOPLE.items() for i in range(n)])
    with staged(folder) as draft:
        draft.mkdir()
        counts = _write_beds(draft, _genotypes(random, chromosomes, causal), causal)
        weights = random.choice([-1, 1], len(ROLES)) * random.uniform(*EFFECT_SIZES, len(ROLES))
        traits = _traits(random, counts, weights)
        variant_lines = bim.to_csv(sep="\t", header=False, index=False)
        for name in PEOPLE:
            (draft / f"{name}.bim").write_text(variant_lines)
            own = people[people.str.startswith(name)]
            (draft / f"{name}.fam").write_text("".join(f"{iid} {iid} 0 0 0 -9\n" for iid in own))
        tables = {
            "pheno.tsv": pd.DataFrame({"FID": people, "IID": people} | traits),
            "truth.tsv": bim.loc[causal, ["feature"]].assign(role=ROLES, weight=weights),
        }
        for name, table in tables.items():
            table.to_csv(draft / name, sep="\t", index=False, float_format="%.5g")


def _genotypes(
    random: np.random.Generator, chromosomes: Array, causal: Array
) -> Iterator[tuple[slice, Array]]:
    """Each segment, and its variants × people counts."""
    p, n = len(chromosomes), sum(PEOPLE.values())
    starts = BRANCH * random.integers(CIRCLE // BRANCH, size=p) + random.integers(JITTER, size=p)
    lengths = random.choice(ARCS, p)
    lengths[causal] = random.choice(COMMON_ARCS, len(causal))
    arcs = np.array([starts, lengths + random.integers(JITTER, size=p)], np.uint8)[..., None]
    places = np.empty(2 * n, np.uint8)
    for segment in steps(p, SEGMENT):
        is_first = not segment.start or chromosomes[segment.start] != chromosomes[segment.start - 1]
        moved = (
            np.arange(2 * n) if is_first else random.integers(2 * n, size=int(RECOMBINING * 2 * n))
        )
        places[moved] = random.integers(CIRCLE, size=len(moved), dtype=np.uint8)
        start, length = arcs[:, segment]
        alleles = (places - start < length).view(np.uint8)  # bytes wrap around, as the circle does
        yield segment, alleles[:, :n] + alleles[:, n:]


def _write_beds(folder: Path, segments: Iterator[tuple[slice, Array]], causal: Array) -> Array:
    """Returns the counts of the causal variants."""
    kept = np.empty((len(causal), sum(PEOPLE.values())))
    with ExitStack() as stack:
        files = [stack.enter_context((folder / f"{name}.bed").open("wb")) for name in PEOPLE]
        for file in files:
            file.write(BED_MAGIC)
        for segment, counts in segments:
            is_here = (segment.start <= causal) & (causal < segment.stop)
            kept[is_here] = counts[causal[is_here] - segment.start]
            calls = Calls.of(counts.T, None)
            assert calls is not None
            parts = np.hsplit(calls.codes, [bytes_for(PEOPLE["study"])])
            for file, part in zip(files, parts, strict=True):
                file.write(part.tobytes())
    return kept


def _traits(random: np.random.Generator, counts: Array, weights: Array) -> dict[str, Array]:
    """`FORMULA`. The modifiers make up z2: they only scale what the other variants do."""
    terms = weights[:, None] * _standardised(counts)
    z1, z2 = (
        _standardised(terms[np.equal(ROLES, role)].sum(axis=0)) for role in dict.fromkeys(ROLES)
    )
    genetic = z1 + z1 * z2
    y = np.exp((genetic + random.normal(0, NOISE, len(genetic))) / DAMPING)
    return {"y": y, "true_mean": np.exp(genetic / DAMPING + (NOISE / DAMPING) ** 2 / 2)}


def _standardised(values: Array) -> Array:
    return (values - values.mean(axis=-1, keepdims=True)) / values.std(axis=-1, keepdims=True)
