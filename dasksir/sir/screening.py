"""Which features a Lasso may use: all of them, or those that diagonal thresholding keeps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dasksir.lasso.batches import NEGLIGIBLE
from dasksir.lasso.candidates import Candidates
from dasksir.lasso.path import Fit
from dasksir.lasso.solver import solve
from dasksir.lasso.tuning import Tuning
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program
from dasksir.sir.slices import indicators
from dasksir.sir.spectrum import Spectrum, Survey, slice_means, sums_by
from dasksir.sir.study import Study
from dasksir.study.design import Design, moment_scan


@dataclass(frozen=True)
class Pool:
    """With `screen=k`, `factors` is infinite for what each fold's own screening left out."""

    candidates: Candidates
    spectrum: Spectrum
    factors: Array | None = None

    def fit(self, responses: Array, tuning: Tuning) -> Program[list[Fit]]:
        factors = None if self.factors is None else [self.factors] * responses.shape[1]
        return solve(self.candidates, responses, tuning, factors)


def open_pool(study: Study, found: Survey, screen: int | None) -> Program[Pool]:
    design = found.design
    if screen is None or screen >= design.usable.sum():
        return Pool(Candidates.seeded(design, study.penalty, found.seeds), found.spectrum)
    statistics = [*(yield from _by_fold(study, design)), found.dt]
    free = np.flatnonzero(design.factors == 0)
    kept = [np.union1d(strongest(dt, design, screen), free) for dt in statistics]
    candidates = Candidates.of(design, study.penalty, np.concatenate(kept))
    candidates = yield from candidates.without_twins()
    allowed = np.array([np.isin(candidates.features, features) for features in kept])
    sums = yield from candidates.products(slices_and_covariates(study, design))
    means = means_of(sums[:, allowed[-1] & np.isfinite(candidates.penalty.factors)], study)
    spectrum = Spectrum.of(means @ means.T, np.bincount(study.slices))
    return Pool(candidates, spectrum, np.where(allowed, 1, np.inf))


def strongest(dt: Array, design: Design, count: int) -> Array:
    """The `count` usable features of highest statistic; of equal ones, the first."""
    usable = np.flatnonzero(design.usable)
    rounded = dt[usable].astype(np.float32)
    return np.sort(usable[np.argsort(-rounded, kind="stable")[:count]])


def slices_and_covariates(study: Study, design: Design) -> Array:
    """The slices' indicators above the covariates, × samples in fold order."""
    return np.hstack([indicators(study.slices), study.covariates])[design.order].T


def means_of(products: Array, study: Study) -> Array:
    """The slice means, from the features' products with the `slices_and_covariates`."""
    sums, loadings = np.split(products, [study.n_slices])
    covariate_sums = sums_by(study.slices, study.covariates, study.n_slices)
    return slice_means(sums, covariate_sums, loadings, np.bincount(study.slices))


def _by_fold(study: Study, design: Design) -> Program[Array]:
    """A pass for the DT statistic of each fold's training samples."""
    folds, covariates, shape = design.folds, study.covariates, (design.n_folds, study.n_slices)
    labels = folds * study.n_slices + study.slices
    sizes = np.bincount(labels, minlength=np.prod(shape)).reshape(shape)
    covariate_sums = sums_by(labels, covariates, sizes.size).reshape(*shape, -1)
    held_out = [covariates[:, 1:] * (folds == fold)[:, None] for fold in range(design.n_folds)]
    grams = [covariates[folds != fold].T @ covariates[folds != fold] for fold in range(len(sizes))]
    solvers = [np.linalg.pinv(gram, rcond=NEGLIGIBLE, hermitian=True) for gram in grams]
    statistics = partial(_training_statistics, sizes, covariate_sums, solvers)
    scan = moment_scan(design.setup, labels, np.hstack(held_out), statistics)
    answer = yield replace(scan, n_labels=sizes.size, stage="screen-each-fold")
    return answer["dt"]


def _training_statistics(
    sizes: Array, covariate_sums: Array, solvers: Sequence[Array], sums: Array
) -> Arrays:
    (n_folds, _, q), width = covariate_sums.shape, sums.shape[1]
    by_slice = sums[: sizes.size].reshape(*sizes.shape, width)
    intercept = by_slice.sum(axis=1, keepdims=True) / np.sqrt(sizes.sum())
    products = np.hstack([intercept, sums[sizes.size :].reshape(n_folds, q - 1, width)])
    training = [part.sum(axis=0) - part for part in (by_slice, covariate_sums, products, sizes)]
    dt = [
        (slice_means(own, covariates, solver @ both, counts) ** 2).sum(axis=0)
        for own, covariates, both, counts, solver in zip(*training, solvers, strict=True)
    ]
    return {"dt": np.array(dt, np.float32), "strength": np.zeros(width)}
