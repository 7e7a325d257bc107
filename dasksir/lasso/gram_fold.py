"""Paths on candidates that are one block, whose Gram matrix leaves little to do with the samples.

A fold's own Gram matrix is the block's less the held-out part.
"""

from __future__ import annotations

import numpy as np

from dasksir.lasso import policy
from dasksir.lasso.batches import NEGLIGIBLE, Batch, gradient
from dasksir.lasso.descent import Descent
from dasksir.lasso.fold import Fold, Leg, Problem
from dasksir.lasso.trace import Trace, leading
from dasksir.matrix.compiling import kernel
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.tiles import cross, for_many_products

CACHED_ROWS = 48
"""Rows of the Gram matrix at a time: few enough for their copy to stay in the cache."""


class _FoldGram:
    def __init__(self, block: Batch, fold: Fold) -> None:
        self.whole, self.fold, problem = block.grams, fold, fold.problem
        self.squares = block.grams.diagonal() + (block.loadings**2).sum(axis=1)
        self.out = for_many_products(block.columns.of_samples(fold.held))
        own = fold.loadings(block)
        # The covariates' part over all samples goes back in, and their part in training comes out.
        self.left, self.right = np.hstack([own, block.loadings]), np.hstack([own, -block.loadings])
        self.linear = gradient(fold.net(problem.response.copy()), [block], problem) / fold.n

    def rows(self, places: Array, old: int) -> Array:
        """The training Gram matrix of `places`, less its first `old` rows."""
        new = places[old:]
        gram = cross(self.out.take(places), old)
        gram += self.left[new] @ self.right[places].T
        _complement(gram, self.whole, places, 1 / self.fold.n)
        # What is constant in training, or explained by the covariates, leaves only rounding.
        corner = gram[:, old:]
        flat = corner.diagonal() <= NEGLIGIBLE * self.squares[new] / self.fold.n
        gram[flat] = corner[:, flat] = 0
        return gram

    def gradients(self, trace: Trace) -> Array:
        """As `Fold.gradients`."""
        places, coefs = self.fold.places(trace.features), trace.coefs / self.fold.n
        if not len(places):
            return np.tile(self.linear, (len(trace), 1))
        gradients = self.out.times(self.out.take(places).combined(coefs).T).T
        own = np.column_stack([coefs @ self.left[places], np.ones(len(coefs))])
        gradients += own @ np.vstack([self.right.T, self.linear])
        for part in steps(len(places), CACHED_ROWS):
            gradients -= coefs[:, part] @ self.whole[places[part]]
        return gradients


def solve_leg(
    number: int, leg: Leg, tolerance: float, batches: list[Batch], problem: Problem
) -> tuple[Trace, float]:
    """Descend on the likeliest features, check the rest, and go on from the first violation."""
    fold, solved, penalties = Fold(problem, number), len(leg.trace), leg.penalties
    gram = _FoldGram(batches[0], fold)
    start = leg.trace if solved else Trace(coefs=np.empty((1, 0)))
    pressure = _foreseen(leg, gram.gradients(start), solved)
    start, done, worst = start[-1:], [], 0.0
    descent, places = Descent(), np.empty(0, int)
    pressure[fold.places(start.features)] = np.inf
    while True:
        pressure[places] = 0
        active = len(start.features)
        places = _admit(gram, leg, descent, places, policy.likeliest(pressure, active))
        ahead = penalties[solved:][: policy.steps_unchecked(active)]
        features = fold.problem.features[places]
        coefs, step = descent.run(start.over(features)[0], ahead, tolerance, leg.max_active)
        trace, worst = Trace.sorted(features, coefs)[:], max(worst, step)
        gradients = gram.gradients(trace)
        pressures = leg.pressure(gradients, ahead[: len(trace)])
        pressures[:, places] = 0
        good = leading(pressures.max(axis=1, initial=0) <= 1 + tolerance)
        done.append(trace[:good])
        solved += good
        if good < len(trace):
            start, pressure = trace[good : good + 1], pressures[good:].max(axis=0)
        elif solved == len(penalties) or np.count_nonzero(coefs[-1]) > leg.max_active:
            return Trace.stack(done), worst
        else:
            start, pressure = trace[-1:], _foreseen(leg, gradients, solved)


def _foreseen(leg: Leg, gradients: Array, solved: int) -> Array:
    """Each feature's pressure some penalties on, if its gradient keeps its last course."""
    penalties = leg.penalties
    target, gradient = penalties[: solved + policy.HORIZON][-1:], gradients[-1:]
    if len(gradients) > 1:
        earlier, last = penalties[solved - 2 : solved]
        gradient = gradient + (gradient - gradients[-2]) * (target - last) / (last - earlier)
    return leg.pressure(gradient, target)[0]


def _admit(gram: _FoldGram, leg: Leg, descent: Descent, places: Array, new: Array) -> Array:
    """Grow the descent by the new places with their groups, and return all its places."""
    if leg.penalty.groups is not None:
        new = leg.penalty.whole_groups(new)
    old, places = len(places), np.append(places, new)
    if len(new):
        linear = gram.linear[new]
        descent.grow(gram.rows(places, old), linear, leg.penalty.take(new))
    return places


@kernel
def _complement(part: Array, whole: Array, places: Array, factor: float) -> None:
    # `whole` is far larger than the cache, so read each pair from it only once.
    old = len(places) - len(part)
    for i in range(len(part)):
        row = whole[places[old + i]]
        for j in range(old + i + 1):
            part[i, j] = (row[places[j]] - part[i, j]) * factor
    for i in range(len(part)):
        for j in range(i + 1, len(part)):
            part[i, old + j] = part[j, old + i]
