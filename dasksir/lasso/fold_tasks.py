"""What a worker does for one fold: each task serves all the responses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dasksir.lasso.fold_problem import Fold, Problem
from dasksir.lasso.kernels import descend
from dasksir.lasso.kkt import summarise_residuals
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.trace import Trace, leading
from dasksir.matrix.columns import Columns
from dasksir.matrix.source import Array

RATIO = 0.955
"""Penalties are whole powers of this, times the response's spread."""
PATH_TOLERANCE = 1e-5
FINAL_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Stretch:
    """Some penalties of one response. `trace` has their solutions, or the one to start from."""

    response: int
    penalty: Penalty
    penalties: Array
    trace: Trace
    limit: float = np.inf


Action = Callable[[Fold, Stretch], Any]


def run(
    columns: Columns, gram: Array, problem: Problem, job: tuple[Action, int, list[Stretch]]
) -> list[Any]:
    action, number, stretches = job
    fold = Fold(columns, gram, problem, number)
    return [action(fold, stretch) for stretch in stretches]


def entry_power(fold: Fold, stretch: Stretch) -> float:
    """The largest power of `RATIO` that, times `penalties[0]`, keeps all penalised features out."""
    penalty, unit = stretch.penalty, stretch.penalties[0]
    trace, free = Trace(coefs=np.empty((1, 0))), np.flatnonzero(penalty.factors == 0)
    if len(free):
        coefs = np.linalg.lstsq(fold.subgram(free), fold.linear[stretch.response, free])[0]
        trace = Trace(fold.problem.features[free], coefs[None])
    pull = np.abs(fold.gradients(stretch.response, trace)[0]) / unit
    pull[free] = 0
    largest = (pull / np.where(pull > 0, penalty.factors, 1)).max(initial=1e-12)
    if penalty.groups is None:
        return np.floor(np.log(largest / penalty.l1) / np.log(RATIO))
    powers = np.floor(np.log(largest) / np.log(RATIO)) + np.arange(100)
    pressures = penalty.pressure(pull / RATIO ** powers[:, None]).max(axis=1, initial=0)
    return powers[pressures <= 1][-1]


def advance(fold: Fold, stretch: Stretch) -> dict[str, Any]:
    """Solve at each penalty until more than `limit` features are active."""
    tolerance = FINAL_TOLERANCE if stretch.penalty.is_lasso else PATH_TOLERANCE
    trace, step = _solve(fold, stretch, tolerance)
    indices, target = fold.held_out(stretch.response, trace)
    errors = ((target - indices) ** 2).sum(axis=1)
    return {"features": trace.features, "coefs": trace.coefs, "errors": errors, "step": step}


def polish(fold: Fold, stretch: Stretch) -> dict[str, Any]:
    """The held-out index at one penalty. Newton steps have already made a Lasso exact."""
    trace, step = stretch.trace, 0.0
    if not stretch.penalty.is_lasso:
        trace, step = _solve(fold, stretch, FINAL_TOLERANCE)
    (index,), target = fold.held_out(stretch.response, trace)
    return vars(trace) | {"index": index, "errors": (target - index) ** 2, "step": step}


def count_violators(fold: Fold, stretch: Stretch) -> Array:
    """For each solution, how many of the features that `penalty` allows should not be zero."""
    pressure = _pressure(fold, stretch, stretch.trace, stretch.penalties)
    return np.count_nonzero(pressure > 1 + 1e-8, axis=1)


def probe(fold: Fold, stretch: Stretch) -> dict[str, Array]:
    """The residuals, as a few vectors for a pass; `limit` scales the error allowed."""
    residuals = fold.residuals(stretch.response, stretch.trace)
    return summarise_residuals(residuals, fold.n, stretch.penalties, stretch.limit)


def _pressure(fold: Fold, stretch: Stretch, trace: Trace, penalties: Array) -> Array:
    pull = np.abs(fold.gradients(stretch.response, trace))
    return stretch.penalty.pressure(pull / penalties[:, None])


def _solve(fold: Fold, stretch: Stretch, tolerance: float) -> tuple[Trace, float]:
    """Descend on the likeliest features, check the rest, and go on from the first violation."""
    start, penalties, done, worst = stretch.trace, stretch.penalties, [], 0.0
    pressure = _pressure(fold, stretch, start, penalties[:1])[0]
    chosen = np.zeros(len(pressure), bool)
    chosen[fold.places(start.features)] = True
    while True:
        chosen = _with_likeliest(chosen, pressure, stretch.penalty, len(start.features))
        trace, step = _descend_on(fold, stretch, chosen, start, penalties, tolerance)
        worst = max(worst, step)
        pressures = _pressure(fold, stretch, trace, penalties[: len(trace)])
        pressures[:, chosen] = 0
        good = leading((pressures <= 1 + tolerance).all(axis=1))
        done.append(trace[:good])
        if good == len(trace):
            return Trace.stack(done), worst
        start, penalties, pressure = trace[good : good + 1], penalties[good:], pressures.max(axis=0)


def _with_likeliest(chosen: Array, pressure: Array, penalty: Penalty, active: int) -> Array:
    outside = np.where(chosen, 0, pressure)
    count = min(len(outside), 64 + active)
    least = np.partition(outside, -count)[-count] if count else 0
    chosen = chosen | ((outside >= least * (1 - 1e-9)) & (outside > 0))
    if penalty.groups is not None:
        chosen[penalty.whole_groups(np.flatnonzero(chosen))] = True
    return chosen


def _descend_on(
    fold: Fold, stretch: Stretch, chosen: Array, start: Trace, penalties: Array, tolerance: float
) -> tuple[Trace, float]:
    places = np.flatnonzero(chosen)
    features, penalty = fold.problem.features[places], stretch.penalty.take(places)
    groups = np.arange(len(places)) if penalty.groups is None else penalty.groups
    order = np.argsort(groups, kind="stable")
    blocks = np.flatnonzero(np.diff(groups[order], prepend=-1, append=-1))
    gram = fold.subgram(places[order])
    curvature = gram.diagonal().copy()
    for block in np.flatnonzero(np.diff(blocks) > 1):
        members = slice(blocks[block], blocks[block + 1])
        curvature[members] = np.linalg.eigvalsh(gram[members, members])[-1]
    coefs, step = descend(
        gram,
        fold.linear[stretch.response, places[order]] * (gram.diagonal() > 0),
        start.over(features)[0, order],
        blocks,
        np.ascontiguousarray(np.vstack([penalty.terms()[:, order], curvature])),
        penalty.concavity,
        penalties,
        tolerance,
        stretch.limit,
    )
    return Trace(features, coefs[:, np.argsort(order)])[:], step
