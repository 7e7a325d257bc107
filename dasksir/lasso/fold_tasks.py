"""What a worker does for one fold: each task serves all the responses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dasksir.errors import RunError
from dasksir.lasso import policy
from dasksir.lasso.descent import Descent
from dasksir.lasso.fold_problem import Fold, Problem
from dasksir.lasso.kkt import summarise_residuals
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.trace import Trace, leading
from dasksir.lasso.tuning import RATIO
from dasksir.matrix.columns import Columns
from dasksir.matrix.reader import Array

FINAL_TOLERANCE = 1e-9
"""As a share of the penalty. Newton steps give every solution of a Lasso this at no extra cost."""
PATH_TOLERANCE = 1e-5
"""For other penalties, enough to compare errors; the chosen solution is then polished."""
VIOLATION = 1 + 1e-8
"""The pressure above which a feature is missing from a solution, rather than on its brink."""
LEAST_PULL = 1e-12
"""Gives a path a start even if no feature is related to the response."""
GROUP_DEPTH = 100
"""A group enters within this many steps below the penalty at which one feature would."""


@dataclass(frozen=True)
class Stretch:
    """Some penalties of one response. `trace` has the solutions for the first of them."""

    response: int
    penalty: Penalty
    penalties: Array
    trace: Trace
    max_active: float = np.inf
    """Solving ends once more features than this are active."""
    slack: float = 0.0
    """What a `probe` may leave out, as a share of the penalty."""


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
        trace = Trace.sorted(fold.problem.features[free], coefs[None])
    pull = np.abs(fold.gradients(stretch.response, trace)[0]) / unit
    pull[free] = 0
    largest = (pull / np.where(pull > 0, penalty.factors, 1)).max(initial=LEAST_PULL)
    if penalty.groups is None:
        return np.floor(np.log(largest / penalty.form.l1) / np.log(RATIO))
    powers = np.floor(np.log(largest) / np.log(RATIO)) + np.arange(GROUP_DEPTH)
    pressures = penalty.pressure(pull / RATIO ** powers[:, None]).max(axis=1, initial=0)
    return powers[pressures <= 1][-1]


def advance(fold: Fold, stretch: Stretch) -> dict[str, Any]:
    """Solve at the penalties that have no solution yet, and sum the held-out errors."""
    tolerance = FINAL_TOLERANCE if stretch.penalty.is_lasso else PATH_TOLERANCE
    trace, step = _solve(fold, stretch, tolerance)
    indices, target = fold.held_out(stretch.response, trace)
    errors = ((target - indices) ** 2).sum(axis=1)
    return {"features": trace.features, "coefs": trace.coefs, "errors": errors, "step": step}


def polish(fold: Fold, stretch: Stretch) -> dict[str, Any]:
    """The held-out index at one penalty. Newton steps have already made a Lasso exact."""
    trace, step = stretch.trace, 0.0
    if not stretch.penalty.is_lasso:
        again = replace(stretch, penalties=stretch.penalties.repeat(2))
        trace, step = _solve(fold, again, FINAL_TOLERANCE)
    (index,), target = fold.held_out(stretch.response, trace)
    return vars(trace) | {"index": index, "errors": (target - index) ** 2, "step": step}


def count_violators(fold: Fold, stretch: Stretch) -> Array:
    """For each solution, how many of the features that `penalty` allows should not be zero."""
    gradients = fold.gradients(stretch.response, stretch.trace)
    return np.count_nonzero(_pressure(stretch, gradients, stretch.penalties) > VIOLATION, axis=1)


def probe(fold: Fold, stretch: Stretch) -> dict[str, Array]:
    """The residuals, as a few vectors for a pass."""
    residuals = fold.residuals(stretch.response, stretch.trace)
    return summarise_residuals(residuals, fold.n, stretch.penalties, stretch.slack)


def _pressure(stretch: Stretch, gradients: Array, penalties: Array) -> Array:
    pull = np.abs(gradients)
    pull *= 1 / penalties[:, None]
    return stretch.penalty.pressure(pull)


def _solve(fold: Fold, stretch: Stretch, tolerance: float) -> tuple[Trace, float]:
    """Descend on the likeliest features, check the rest, and go on from the first violation.

    Returns the new solutions, and the largest last step as a share of its penalty.
    """
    solved, penalties = len(stretch.trace), stretch.penalties
    start = stretch.trace if solved else Trace(coefs=np.empty((1, 0)))
    pressure = _foreseen(stretch, fold.gradients(stretch.response, start), solved)
    start, done, worst = start[-1:], [], 0.0
    descent, places = Descent(), np.empty(0, int)
    pressure[fold.places(start.features)] = np.inf
    while True:
        pressure[places] = 0
        active = len(start.features)
        places = _admit(fold, stretch, descent, places, policy.likeliest(pressure, active))
        ahead = penalties[solved:][: policy.steps_unchecked(active)]
        features = fold.problem.features[places]
        coefs, step = descent.run(start.over(features)[0], ahead, tolerance, stretch.max_active)
        trace, worst = Trace.sorted(features, coefs)[:], max(worst, step)
        gradients = fold.gradients(stretch.response, trace)
        if not np.isfinite(gradients[-1:]).all():  # such a check would fail for ever
            raise RunError("the Lasso cannot go on, as its residuals are not finite")
        pressures = _pressure(stretch, gradients, ahead[: len(trace)])
        pressures[:, places] = 0
        good = leading(pressures.max(axis=1, initial=0) <= 1 + tolerance)
        done.append(trace[:good])
        solved += good
        if good < len(trace):
            start, pressure = trace[good : good + 1], pressures[good:].max(axis=0)
        elif solved == len(penalties) or np.count_nonzero(coefs[-1]) > stretch.max_active:
            return Trace.stack(done), worst
        else:
            start, pressure = trace[-1:], _foreseen(stretch, gradients, solved)


def _foreseen(stretch: Stretch, gradients: Array, solved: int) -> Array:
    """Each feature's pressure some penalties on, if its gradient keeps its last course."""
    penalties = stretch.penalties
    target, gradient = penalties[: solved + policy.HORIZON][-1:], gradients[-1:]
    if len(gradients) > 1:
        earlier, last = penalties[solved - 2 : solved]
        gradient = gradient + (gradient - gradients[-2]) * (target - last) / (last - earlier)
    return _pressure(stretch, gradient, target)[0]


def _admit(fold: Fold, stretch: Stretch, descent: Descent, places: Array, new: Array) -> Array:
    """Grow the descent by the new places with their groups, and return all its places."""
    if stretch.penalty.groups is not None:
        new = stretch.penalty.whole_groups(new)
        new = new[np.argsort(stretch.penalty.groups[new], kind="stable")]
    old, places = len(places), np.append(places, new)
    if len(new):
        linear = fold.linear[stretch.response, new]
        descent.grow(fold.subgram(places, old), linear, stretch.penalty.take(new))
    return places
