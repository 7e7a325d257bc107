"""Whether an index mostly follows population structure, judged from a small excerpt of X.

Structure is what distant parts of the genome agree on. Half of the samples give the loadings of a
few components. In the other half each third of the genome scores them alone, so that neither chance
nor one long stretch of linkage can make the thirds agree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.ancestry.excerpt import ALLELE, Excerpt, are_genotypes, evenly, unit_columns
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.matrix.rounding import TINY
from dasksir.matrix.source import Matrix
from dasksir.study.covariates import net_of
from dasksir.study.design import Design, Setup

MOST_SAMPLES, FEWEST_VARIANTS, MOST_VARIANTS = 2000, 1200, 3000
"""These show populations that differ by an Fst of 0.005."""
ONE_IN = 3
"""Between the bounds, one variant in this many is taken: a small cost beside a small fit."""
TOO_FEW = 60
"""Samples or variants: with fewer, nothing can be told."""
PARTS = 3
"""The genome is cut in this many. One stretch of linkage can straddle two, but not three."""
COMPONENTS, ITERATIONS = 8, 3
"""Few do, as the iteration starts from the indices, and only structure along them matters."""
LEAST_AGREEMENT, LEAST_Z = 0.25, 4
"""A component is structure if every two parts' scores correlate this well, and beyond chance."""
MOSTLY = 0.5
"""The share of an index's variance that must be structure for a warning."""
ONE_REGION = 20_000_000
"""Base pairs. Within fewer, linkage alone can make the two ends agree."""
ROUNDING = 1e-9
"""A share of the largest singular value. A covariate may be constant in some of the samples."""

WARNING = (
    "index {} of {} mostly follows population structure, so its variants may mark ancestry and "
    "not cause the trait; unless ancestry is what you study, adjust for it with n_pcs=10 (--pcs 10)"
)


@dataclass(frozen=True)
class Structure:
    """Dosages of some `samples`, which are places among the fitted ones."""

    samples: Array
    dosages: Array

    def warnings(self, design: Design, indices: Array, trait: str) -> list[str]:
        if not are_genotypes(design.mean, design.sd):
            return []
        shares = self.shares(indices, design.setup.covariates)
        return [WARNING.format(k + 1, trait) for k in np.flatnonzero(shares > MOSTLY)[:1]]

    def shares(self, indices: Array, covariates: Array) -> Array:
        """The share of each index's variance, net of the covariates, that is structure."""
        nothing = np.zeros(indices.shape[1])
        # Without a second allele anywhere, these may be any features of zeros and ones.
        if not len(nothing) or min(self.dosages.shape) < TOO_FEW or self.dosages.max() <= ALLELE:
            return nothing
        first, second = self.samples[::2], self.samples[1::2]
        loadings = _loadings(self.dosages[::2], indices[first], _basis(covariates[first]))
        columns, basis = unit_columns(self.dosages[1::2], np.float32), _basis(covariates[second])
        parts = zip(np.array_split(columns, PARTS, 1), np.array_split(loadings, PARTS), strict=True)
        scores = net_of(basis, np.array([part @ weights for part, weights in parts]))
        least = max(LEAST_AGREEMENT, LEAST_Z / np.sqrt(max(len(second) - basis.shape[1], 1)))
        scores = scores[:, :, _agreement(scores) > least]
        if not scores.size:
            return nothing
        indices = net_of(basis, indices[second])
        fitted = scores @ np.linalg.lstsq(scores.sum(axis=0), indices, rcond=None)[0]
        # The worst part counts, as another may hold a large locus. Its own noise is allowed for.
        explained = (_unit(fitted) * _unit(indices)).sum(axis=1).min(axis=0).clip(0) ** 2
        return explained / np.maximum(_agreement(fitted), least)


def sample_structure(setup: Setup, response: Array) -> Program[Structure]:
    """It asks for one scan, and so shares the first pass of the fit."""
    n_features = len(setup.factors)
    samples = np.sort(evenly(np.argsort(response, kind="stable"), MOST_SAMPLES))
    count = int(np.clip(n_features // ONE_IN, FEWEST_VARIANTS, MOST_VARIANTS))
    excerpt = yield Excerpt(setup.rows[samples], evenly(np.arange(n_features), count))
    # In the response's order, the two halves are alike whatever the order of the rows.
    order = np.argsort(response[samples], kind="stable")
    return Structure(samples[order], excerpt["dosages"].T.take(order, axis=1).T)


def is_one_region(matrix: Matrix, columns: Array) -> bool:
    labels = matrix.features
    if labels is None or not {"chromosome", "position"} <= set(labels):
        return False
    places = labels.iloc[evenly(columns, MOST_VARIANTS)]
    span = places["position"].max() - places["position"].min()
    # Files without a map number their variants 0 throughout, or 1, 2, 3 and so on.
    return bool(places["chromosome"].nunique() == 1 and len(labels) < span < ONE_REGION)


def _loadings(dosages: Array, indices: Array, basis: Array) -> Array:
    """Variants × components, by subspace iteration that starts from the indices."""
    columns = unit_columns(dosages, np.float32)
    start = np.random.default_rng(0).standard_normal((len(columns), COMPONENTS))
    vectors = np.hstack([indices, start])[:, :COMPONENTS]
    for _ in range(ITERATIONS):
        loadings = columns.T @ np.linalg.qr(net_of(basis, vectors))[0].astype(np.float32)
        vectors = columns @ loadings
    return loadings @ np.linalg.eigh(loadings.T @ loadings)[1]


def _basis(covariates: Array) -> Array:
    left, sizes, _ = np.linalg.svd(covariates, full_matrices=False)
    return left[:, sizes > ROUNDING * sizes[0]]


def _unit(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=-2, keepdims=True), TINY)


def _agreement(scores: Array) -> Array:
    """For parts × samples × k centred scores, the lowest correlation between two parts."""
    unit = _unit(scores)
    return (unit * np.roll(unit, 1, axis=0)).sum(axis=1).min(axis=0)
