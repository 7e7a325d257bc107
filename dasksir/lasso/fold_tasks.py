"""What is done for one fold, as dialogues with the candidates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dasksir.lasso import block_descent, gram_fold
from dasksir.lasso.fold import Fold, Leg, Problem
from dasksir.lasso.kkt import summarise_residuals
from dasksir.lasso.trace import Trace
from dasksir.lasso.tuning import DRIFT, FINAL_TOLERANCE, HELD_OUT_TOLERANCE, PATH_TOLERANCE, RATIO
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Dialogue

LEAST_PULL = 1e-12
"""Gives a path a start even if no feature is related to the response."""
GROUP_DEPTH = 100
"""A group enters within this many steps below the penalty at which one feature would."""

Action = Callable[[Fold, Leg], Dialogue[Any]]


def start(problem: Problem, job: tuple[Action, int, Leg]) -> Dialogue[Any]:
    action, number, leg = job
    return action(Fold(problem, number), leg)


def entry_power(fold: Fold, leg: Leg) -> Dialogue[float]:
    """The largest power of `RATIO` that, times `penalties[0]`, keeps all penalised features out."""
    penalty, trace = leg.penalty, Trace(coefs=np.empty((1, 0)))
    if (is_free := penalty.factors == 0).any():
        only_free = replace(penalty, factors=np.where(is_free, 0, np.inf))
        trace, _ = yield from _solve(fold, replace(leg, penalty=only_free), FINAL_TOLERANCE)
    pull = np.abs((yield from fold.gradients(trace, ~is_free))[0]) / leg.penalties[0]
    largest = (pull / np.where(pull > 0, penalty.factors, 1)).max(initial=LEAST_PULL)
    if penalty.groups is None:
        return np.floor(np.log(largest / penalty.form.l1) / np.log(RATIO))
    powers = np.floor(np.log(largest) / np.log(RATIO)) + np.arange(GROUP_DEPTH)
    pressures = penalty.pressure(pull / RATIO ** powers[:, None]).max(axis=1, initial=0)
    return powers[pressures <= 1][-1]


def advance(fold: Fold, leg: Leg) -> Dialogue[dict[str, Any]]:
    """Solve at the penalties that have no solution yet, and sum the held-out errors."""
    trace, step = yield from _solve(fold, leg, fold.problem.tolerance)
    indices, target = yield from fold.held_out(trace)
    return vars(trace) | {"errors": ((target - indices) ** 2).sum(axis=1), "step": step}


def polish(fold: Fold, leg: Leg) -> Dialogue[dict[str, Any]]:
    """One solution to the final tolerance, and its index: held out, or else of all samples."""
    again = replace(leg, penalties=leg.penalties.repeat(2))
    is_rough = fold.is_real and fold.problem.tolerance > PATH_TOLERANCE
    tolerance = HELD_OUT_TOLERANCE if is_rough else FINAL_TOLERANCE
    trace, step = yield from _solve(fold, again, tolerance)
    if not fold.is_real:
        return vars(trace) | {"index": (yield from fold.fitted(trace))[0], "step": step}
    (index,), target = yield from fold.held_out(trace)
    return vars(trace) | {"index": index, "errors": (target - index) ** 2, "step": step}


def count_violators(fold: Fold, leg: Leg) -> Dialogue[Array]:
    """For each solution, how many of the features that `penalty` allows should not be zero."""
    gradients = yield from fold.gradients(leg.trace, np.isfinite(leg.penalty.factors))
    is_missing = leg.pressure(gradients, leg.penalties) > 1 + DRIFT * fold.problem.tolerance
    return np.count_nonzero(is_missing, axis=1)


def summarise(fold: Fold, leg: Leg) -> Dialogue[Arrays]:
    """The residuals, as a few vectors for a pass."""
    residuals = yield from fold.residuals(leg.trace)
    summary = summarise_residuals(residuals, fold.n, leg.penalties, leg.slack)
    return summary | {"slack": summary["slack"] + np.float32(DRIFT * fold.problem.tolerance)}


def _solve(fold: Fold, leg: Leg, tolerance: float) -> Dialogue[tuple[Trace, float]]:
    """The new solutions, and the largest last step as a share of its penalty."""
    if fold.problem.is_one_block:
        return (yield partial(gram_fold.solve_leg, fold.number, leg, tolerance))
    return (yield from block_descent.solve_leg(fold, leg, tolerance))
