"""SIR with a full covariance matrix: classical SIR on all features, DT-SIR on the strongest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from dasksir.errors import InputError
from dasksir.lasso.trace import Trace
from dasksir.matrix.columns import Columns
from dasksir.matrix.layout import Block
from dasksir.matrix.reader import DOUBLE_BYTES, Array
from dasksir.matrix.requests import Program, Total
from dasksir.sir.estimate import Estimate
from dasksir.sir.gathered import Gathered
from dasksir.sir.screening import means_of, slices_and_covariates, strongest
from dasksir.sir.spectrum import Survey, sums_by
from dasksir.sir.study import Study

LEVEL = 0.01
"""The level of each test for a further direction: strict, as several are made in turn."""
LEAST_VARIANCE, LEAST_CORRELATION = 1e-10, 1e-7
"""Less variance along an axis of Z, or correlation of a direction with the slices, is rounding."""
CELLS, CELLS_A_SLICE = 80, 3
"""SAVE splits its slices into at least this many cells, to have enough of them to shuffle."""
COPIES, COPIES_A_CELL = 20, 10
"""Features × features matrices that a worker may hold at once, for SIR and for SAVE."""


def n_cells(study: Study) -> int:
    return max(CELLS, CELLS_A_SLICE * study.n_slices)


def check_classical(study: Study, memory: float = np.inf) -> None:
    (n, q), p = study.covariates.shape, len(study.penalty.factors)
    name, advice = f"classical {study.options.method.upper()}", "use LassoSIR (--method lasso-sir)"
    if n - q < p:
        raise InputError(f"{name} needs more samples than features, and X has {n} × {p}; {advice}")
    copies = COPIES_A_CELL * n_cells(study) if study.options.method == "save" else COPIES
    most = np.sqrt(memory / (DOUBLE_BYTES * copies))
    if p > most:
        raise InputError(
            f"{name} holds features × features matrices, and a worker has room for {int(most)} "
            f"features, not {p}; raise --memory-limit, or {advice}"
        )


@dataclass(frozen=True)
class _Sample:
    mean: Array
    scale: Array
    slices: Array
    covariates: Array
    n_slices: int


def classical(study: Study, found: Survey) -> Program[Estimate]:
    design, setup = found.design, found.design.setup
    labels, covariates = setup.in_view(study.slices, -1), setup.in_view(study.covariates)
    sample = _Sample(design.mean, design.scale, labels, covariates, study.n_slices)
    total = yield Total("covariance", _products, sample, "whole rows")
    features = np.flatnonzero(design.usable)
    gram, sums = np.split(total[:, features], [len(design.mean)])
    n, products = len(study.rows), sums[study.n_slices :]
    values, vectors = _generalised_eigen(means_of(sums, study), gram[features], products, n)
    statistics = n * np.cumsum(values[::-1])[::-1]
    dimension = study.dimension
    if dimension is None:
        dimension = li_dimension(statistics, vectors.shape[1], study.n_slices - 1, LEVEL)
    return Estimate(
        Trace(features, vectors[:dimension]), values, statistics, "chi-square statistic"
    )


def dt_sir(study: Study, found: Survey, dimension: int) -> Program[Estimate]:
    """The paper's Algorithm 1."""
    design, n = found.design, len(study.rows)
    count, kept = study.options.screen or int(n / np.log(n)), Gathered(design)
    yield from kept.add(strongest(found.dt, design, count))
    sums = slices_and_covariates(study, design) @ kept.values.T
    gram, products = kept.values @ kept.values.T, sums[study.n_slices :]
    values, vectors = _generalised_eigen(means_of(sums, study), gram, products, n)
    directions = Trace.sorted(kept.features, vectors[:dimension])
    return Estimate(directions, values, values, "eigenvalue", kept.indices(directions))


def li_dimension(statistics: Array, n_predictors: int, n_functions: int, level: float) -> int:
    """Li's (1991) sequential test; `statistics[d]` is n times the eigenvalues' sum past d."""
    for d, statistic in enumerate(statistics):
        if not chdtrc((n_predictors - d) * (n_functions - d), statistic) < level:
            return d
    return len(statistics)


def whitening_of(gram: Array, products: Array, n: int) -> Array:
    """W with WᵀΣ̂W = I, net of the covariates, within the span of a Σ̂ that may be singular."""
    unit = np.sqrt(gram.diagonal())
    variances, axes = np.linalg.eigh((gram - products.T @ products) / np.outer(unit, unit))
    real = variances > LEAST_VARIANCE
    return axes[:, real] / np.sqrt(variances[real] / n) / unit[:, None]


def _generalised_eigen(means: Array, gram: Array, products: Array, n: int) -> tuple[Array, Array]:
    """Λ̂β = λΣ̂β, largest first."""
    whitening = whitening_of(gram, products, n)
    _, roots, vectors = np.linalg.svd(means @ whitening, full_matrices=False)
    count = min(np.count_nonzero(roots > LEAST_CORRELATION), len(means) - 1)
    return roots[:count] ** 2, vectors[:count] @ whitening.T


def _products(block: Block, sample: _Sample) -> Array:
    """The standardised features times themselves, the slices' indicators and the covariates."""
    columns = Columns(block.values.T, sample.mean, sample.scale, block.missing)
    total = np.zeros((len(columns) + sample.n_slices + sample.covariates.shape[1], len(columns)))
    for part in columns.stretches(len(columns)):
        rows, tile = block.in_view(part), columns.of_samples(part).values()
        used = sample.slices[rows] >= 0
        values = tile.T if used.all() else tile.T[used]
        sums = sums_by(sample.slices[rows][used], values, sample.n_slices)
        total += np.vstack([values.T @ values, sums, sample.covariates[rows][used].T @ values])
    return total
