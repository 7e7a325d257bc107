"""The first pass: Λ̂_H as an H × H Gram matrix, its eigenvectors, and its diagonal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program
from dasksir.matrix.rounding import TINY
from dasksir.matrix.storage import Stored
from dasksir.sir.study import Study
from dasksir.study.design import Design, Setup, first_pass, moment_scan

ROUNDING = 1e-12
"""An eigenvalue with a smaller share of the largest is zero."""
SMALLEST_BULK, EDGE_ALLOWANCE = 5, 1.5
"""Fewer eigenvalues show no edge. That of a few is uncertain, so their spread is widened."""
MARGINAL_WEIGHT = 8
"""A correlation has one degree of freedom and the DT statistic many, so it counts for more."""


def sums_by(labels: Array, values: Array, count: int) -> Array:
    ones = np.ones(len(labels)), (labels, np.arange(len(labels)))
    return sparse.csr_array(ones, shape=(count, len(labels))) @ values


def slice_means(sums: Array, covariate_sums: Array, products: Array, sizes: Array) -> Array:
    """M with Λ̂_H = MᵀM: slice means net of the covariates, times the root of the slice's share.

    `sums` and `covariate_sums` are by slice; `products` is orthonormal covariates × features.
    """
    return (sums - covariate_sums @ products) / np.sqrt(np.maximum(sizes, 1) * sizes.sum())[:, None]


@dataclass(frozen=True)
class Spectrum:
    """Λ̂_H's H − 1 largest eigenvalues, and for each the pseudo-response's value in each slice."""

    eigenvalues: Array
    scores: Array
    """Slices × eigenvalues; each column has variance 1 over the samples."""

    @classmethod
    def of(cls, gram: Array, sizes: Array) -> Spectrum:
        values, vectors = np.linalg.eigh(gram)
        values, vectors = values[:0:-1], vectors[:, :0:-1]
        values = np.where(values > ROUNDING * values[0] + TINY, values, 0)
        return cls(values, vectors / np.sqrt(sizes / sizes.sum())[:, None])

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.eigenvalues))

    def is_noise(self, count: int) -> bool:
        """Whether eigenvalue number `count` lies in the Marchenko-Pastur bulk of those below."""
        bulk = self.eigenvalues[count:]
        if np.count_nonzero(bulk) < SMALLEST_BULK:
            return False
        edge = bulk.mean() * (1 + EDGE_ALLOWANCE * bulk.std() / bulk.mean()) ** 2
        return bool(self.eigenvalues[count - 1] < edge)


@dataclass(frozen=True)
class Survey:
    """What the first pass found. `seeds` are the strongest features, and `stored` their values."""

    design: Design
    spectrum: Spectrum
    dt: Array
    seeds: Array
    stored: Stored


def survey(study: Study, setup: Setup, responses: Array) -> Program[Survey]:
    """The seeds are chosen by the DT statistic, and by correlation with any of `responses`."""
    sizes, covariates = np.bincount(study.slices), setup.covariates[:, 1:]
    statistics = partial(_statistics, sizes, sums_by(study.slices, covariates, len(sizes)))
    scan = moment_scan(setup, study.slices, np.hstack([covariates, responses]), statistics)
    design, answer = yield from first_pass(setup, scan, study.response.levels)
    spectrum = Spectrum.of(answer["gram"].sum(axis=-1), sizes)
    return Survey(design, spectrum, answer["dt"], answer["chosen"], answer["columns"])


def _statistics(sizes: Array, covariate_sums: Array, sums: Array) -> Arrays:
    by_slice, products, marginal = np.split(sums, np.cumsum(covariate_sums.shape))
    means = slice_means(by_slice, covariate_sums, products, sizes)
    dt = (means**2).sum(axis=0)
    strength = dt + MARGINAL_WEIGHT * ((marginal / sizes.sum()) ** 2).max(axis=0, initial=0)
    return {"gram": (means @ means.T)[..., None], "dt": dt, "strength": strength}
