"""One segment's sweep over its blocks: each is solved in turn, given the residual of the others.

A block's step d minimises ½ dᵀGd − rᵀZd + n·penalty(β + d). G is over all samples, so it serves
every fold. It exceeds the fold's own Gram matrix, and so no step can overshoot.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dasksir.lasso.batches import Batch
from dasksir.lasso.fold import Fold, Problem
from dasksir.lasso.kernels import (
    MEMORY,
    Cholesky,
    History,
    Limits,
    Objective,
    Point,
    Scratch,
    follow_path,
)
from dasksir.lasso.penalty import Penalty
from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.one_vector import Entries, Rows, multiply, padded, subtract
from dasksir.matrix.reader import Array

INNER_SWEEPS, INNER_TOLERANCE = 60, 0.1
"""Within a block, and as a share of the tolerance. The next sweep takes up what they leave."""
BARRED = 1e100
"""The weight of an l1 term that keeps a feature out."""


class Aim(NamedTuple):
    """What stays the same from sweep to sweep."""

    fold: int
    penalty: Penalty
    level: float
    """λ."""
    tolerance: float


@dataclass(frozen=True)
class Step:
    coefs: Array
    residual: Array
    """Like `coefs`, a change."""
    largest: float
    """The largest change that a block made in its own gradient, over λ."""
    n_segments: int = 1

    def __add__(self, other: Step) -> Step:
        changes = self.coefs + other.coefs, self.residual + other.residual
        return Step(*changes, max(self.largest, other.largest), self.n_segments + other.n_segments)


class _Residual(NamedTuple):
    values: Array
    """One row, zero but for the training samples."""
    effects: Array
    """Its products with the whitened covariates, which are only taken out at the end."""
    held: tuple[int, int]
    n: int


def sweep(
    aim: Aim, is_open: Array, coefs: Array, residual: Array, batches: list[Batch], problem: Problem
) -> Step:
    """One sweep over a segment, on its worker. Features that are not open are zero, and stay so."""
    fold, n = Fold(problem, aim.fold), len(residual)
    held = int(fold.held.start), int(fold.held.stop)
    running = _Residual(padded(residual), np.zeros(fold.whitening.shape[1]), held, n)
    form, factors = aim.penalty.form, np.where(is_open, aim.penalty.factors, 0)
    l1 = np.where(is_open, form.l1 * factors, BARRED)
    ridge, group = form.ridge * factors, aim.penalty.group_weights()
    sizes, slopes = np.reshape(form.taper, (-1, 2)).T
    taper = sizes / fold.n, np.array(slopes, float)
    limits = Limits(INNER_TOLERANCE * aim.tolerance, INNER_SWEEPS, np.inf)
    new, largest = coefs.copy(), 0.0
    for batch in batches:
        own, width = batch.places, batch.grams.shape[1]
        objective = Objective(
            batch.grams,
            np.empty(len(batch.scale)),
            l1[own],
            ridge[own],
            group[own],
            batch.curvatures,
            batch.group_starts,
            *taper,
        )
        features, loadings = batch.stretch.for_kernels(batch.mean), fold.loadings(batch)
        if isinstance(features, Entries):  # they are not centred
            loadings += np.outer(batch.mean / batch.scale, fold.intercept)
        change = _sweep_blocks(
            features,
            loadings,
            batch.scale,
            batch.bounds,
            objective,
            aim.level * fold.n,
            limits,
            new[own],
            running,
            None if aim.penalty.shares_among_twins else np.empty((width, width)),
            np.empty((MEMORY, MEMORY + 1)) if aim.penalty.shares_among_twins else None,
        )
        largest = max(largest, change / (aim.level * fold.n))
    return Step(new - coefs, fold.net(running.values[0, :n]) - residual, largest)


@kernel
def _sweep_blocks(
    features: Rows | Entries,
    loadings: Array,
    scale: Array,
    bounds: Array,
    objective: Objective,
    penalty: float,
    limits: Limits,
    coefs: Array,
    residual: _Residual,
    upper: Array | None,
    system: Array | None,
) -> float:
    """Returns the largest change in a gradient. Room is given for a `Cholesky` or a `History`."""
    largest = 0.0
    for block in range(len(bounds) - 1):
        first, past = bounds[block], bounds[block + 1]
        chosen = np.flatnonzero(objective.l1[first:past] < BARRED)
        if not len(chosen):
            continue
        own, old = _part(objective, first, past), coefs[first:past]
        pulls = np.empty(len(chosen))
        multiply(features, first + chosen, residual.values, pulls)
        own.linear[:] = 0.0
        for place, j in enumerate(chosen):
            by_covariates = _dot(loadings[first + j], residual.effects)
            pulls[place] = pulls[place] / scale[first + j] - by_covariates
            own.linear[j] = pulls[place] + _dot(own.gram[j], old)
        point = _solved(own, penalty, limits, old, upper, system)
        for place, j in enumerate(chosen):
            largest = max(largest, abs(point.pull[j] - pulls[place]) * (own.curvature[j] > 0))
        _move(old, point.coefs, first, features, loadings, scale, residual)
    return largest


@kernel
def _solved(
    block: Objective,
    penalty: float,
    limits: Limits,
    start: Array,
    upper: Array | None,
    system: Array | None,
) -> Point:
    size, penalties = len(start), np.full(1, penalty)
    point, solution = Point(start.copy(), np.empty(size)), np.empty((1, size))
    scratch = Scratch(np.empty(size), np.empty(size), np.empty(size))
    if upper is not None:
        cholesky = Cholesky(upper, np.full(size + 1, -1))
        follow_path(block, penalties, limits, point, cholesky, None, scratch, solution)
    if system is not None:
        last, guess = np.zeros((2, MEMORY + 1, size)), Point(np.empty(size), np.empty(size))
        history = History(last[0], last[1], system, guess)
        follow_path(block, penalties, limits, point, None, history, scratch, solution)
    return point


@kernel
def _move(
    coefs: Array,
    new: Array,
    first: int,
    features: Rows | Entries,
    loadings: Array,
    scale: Array,
    residual: _Residual,
) -> None:
    """The block that starts at `first` gets its new coefficients, and the residual follows."""
    moved = np.flatnonzero(new != coefs)
    multiples = np.empty(len(moved))
    for place, j in enumerate(moved):
        change, coefs[j] = new[j] - coefs[j], new[j]
        multiples[place] = change / scale[first + j]
        for k in range(len(residual.effects)):
            residual.effects[k] -= change * loadings[first + j, k]
    subtract(features, first + moved, multiples, residual.values)
    residual.values[0, residual.held[0] : residual.held[1]] = 0.0
    residual.values[0, residual.n :] = 0.0


@kernel
def _part(whole: Objective, first: int, past: int) -> Objective:
    starts = whole.group_starts
    return Objective(
        whole.gram[first:past],
        whole.linear[first:past],
        whole.l1[first:past],
        whole.ridge[first:past],
        whole.group[first:past],
        whole.curvature[first:past],
        starts[np.searchsorted(starts, first) : np.searchsorted(starts, past) + 1] - first,
        whole.taper_sizes,
        whole.taper_slopes,
    )


@helper
def _dot(longer: Array, shorter: Array) -> float:
    total = 0.0
    for i in range(len(shorter)):
        total += longer[i] * shorter[i]
    return total
