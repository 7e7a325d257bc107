"""One fold's least-squares problem on the candidates, and the work that is asked of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dasksir.errors import RunError
from dasksir.lasso.batches import NEGLIGIBLE, Batch, combinations, products
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.trace import Trace
from dasksir.matrix.layout import places_in
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Dialogue


@dataclass(frozen=True)
class Problem:
    """What all folds share beside the candidates' values. Samples are in fold order."""

    features: Array
    """(m,): the candidates. A feature's position here is its place."""
    bounds: Array
    """(folds + 1,): where each fold's samples start."""
    covariates: Array
    """(n, q), orthonormal."""
    response: Array
    """(n,), net of the covariates."""
    is_one_block: bool
    tolerance: float
    """How closely the solutions along the path meet their optimality conditions."""


@dataclass(frozen=True)
class Leg:
    """Some penalties of a path. `trace` has the solutions for the first of them."""

    penalty: Penalty
    penalties: Array
    trace: Trace
    max_active: float = np.inf
    """Solving ends once more features than this are active."""
    slack: float = 0.0
    """What a summary of the residuals may leave out, as a share of the penalty."""

    def pressure(self, gradients: Array, penalties: Array) -> Array:
        if not np.isfinite(gradients[-1:]).all():  # such a check would fail for ever
            raise RunError("the Lasso cannot go on, as its residuals are not finite")
        pull = np.abs(gradients)
        pull *= 1 / penalties[:, None]
        return self.penalty.pressure(pull)


class Fold:
    """Training on all samples but those of fold `number`; past the last fold, on all of them.

    The covariates are projected out within the training samples, so nothing held out leaks in.
    """

    def __init__(self, problem: Problem, number: int) -> None:
        self.problem, self.number = problem, number
        self.is_real = number < len(problem.bounds) - 1
        self.held = slice(*problem.bounds[number : number + 2]) if self.is_real else slice(0, 0)
        left_out = problem.covariates[self.held]
        self.n = len(problem.covariates) - len(left_out)
        kept, axes = np.linalg.eigh(np.eye(left_out.shape[1]) - left_out.T @ left_out)
        self.whitening = axes[:, kept > NEGLIGIBLE] / np.sqrt(kept[kept > NEGLIGIBLE])
        """`problem.covariates @ whitening` is orthonormal over the training samples."""

    def places(self, features: Array) -> Array:
        return places_in(self.problem.features, features)

    @cached_property
    def intercept(self) -> Array:
        """The `loadings` of a constant 1."""
        covariates = self.problem.covariates
        return (covariates.sum(axis=0) - covariates[self.held].sum(axis=0)) @ self.whitening

    def loadings(self, batch: Batch) -> Array:
        """Features × k: their training products with the whitened covariates."""
        return (
            batch.loadings - batch.held_loadings[self.number if self.is_real else -1]
        ) @ self.whitening

    def net(self, vectors: Array) -> Array:
        """k × samples, net of the covariates in training, and zero where held out. In place."""
        covariates, vectors[..., self.held] = self.problem.covariates, 0
        vectors -= vectors @ covariates @ self.whitening @ self.whitening.T @ covariates.T
        vectors[..., self.held] = 0
        return vectors

    def fitted(self, trace: Trace) -> Dialogue[Array]:
        """Zβ, as solutions × samples."""
        n = len(self.problem.response)
        return (yield partial(combinations, trace.over(self.problem.features), slice(0, n)))[:, :n]

    def residuals(self, trace: Trace) -> Dialogue[Array]:
        return self.net(self.problem.response - (yield from self.fitted(trace)))

    def gradients(self, trace: Trace, is_wanted: Array) -> Dialogue[Array]:
        """Solutions × candidates: mean products with the training residuals."""
        residuals = yield from self.residuals(trace)
        return (yield partial(products, residuals, is_wanted)) / self.n

    def held_out(self, trace: Trace) -> Dialogue[tuple[Array, Array]]:
        """The held-out indices (solutions × samples) and response, both net of the covariates."""
        covariates = self.problem.covariates[self.held]
        both = yield partial(combinations, trace.over(self.problem.features), self.held)
        indices, loadings = np.split(both, [len(covariates)], axis=1)
        rows = np.vstack([indices - loadings @ covariates.T, self.problem.response[self.held]])
        # Net over all samples, a vector's training product with a covariate is minus the rest.
        basis = covariates @ self.whitening
        rows += rows @ basis @ basis.T
        return rows[:-1], rows[-1]
