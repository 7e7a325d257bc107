"""Paths on candidates that are many blocks, by chunk-parallel descent.

All segments sweep their blocks from the same residual. A line search along the sum of their steps
keeps that safe, and Anderson's extrapolation deals with the few directions that they share.
"""

from __future__ import annotations

from collections import deque
from functools import partial

import numpy as np

from dasksir.lasso import policy
from dasksir.lasso.batches import gradient
from dasksir.lasso.block_sweeps import Aim, Step, sweep
from dasksir.lasso.fold import Fold, Leg
from dasksir.lasso.kernels import DAMPING
from dasksir.lasso.trace import Trace
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Dialogue
from dasksir.matrix.rounding import TINY

MAX_SWEEPS = 1000
"""At one penalty."""
REMEMBERED = 8
"""Sweeps that an extrapolation looks back on."""
ROUNDING = 1e-13
"""A change below this share of the objective, or of the response's length, says nothing."""

Differences = deque[tuple[Array, Array]]
"""Between successive points, and between their moves."""


def solve_leg(fold: Fold, leg: Leg, tolerance: float) -> Dialogue[tuple[Trace, float]]:
    """The new solutions, and the largest last step as a share of its penalty.

    A point is the coefficients with their residual beside them, so that both are combined at once.
    """
    features, solved = fold.problem.features, len(leg.trace)
    start = leg.trace[-2:] if solved else Trace(coefs=np.empty((1, 0)))
    residuals = yield from fold.residuals(start)
    points = deque(np.hstack([start.over(features), residuals]), maxlen=2)
    levels, m = list(leg.penalties[:solved]), len(features)
    gradients = (yield partial(gradient, residuals[-1]))[None] / fold.n
    solutions, worst = [], 0.0
    for level in leg.penalties[solved:]:
        aim, point = Aim(fold.number, leg.penalty, level, tolerance), points[-1]
        if len(points) == len(levels[-2:]) == 2 and levels[-1] != levels[-2]:
            point = point + (point - points[0]) * (level - levels[-1]) / (levels[-1] - levels[-2])
        is_open, pressure = point[:m] != 0, leg.pressure(gradients, np.array([level]))[0]
        while True:
            is_open |= pressure > policy.WORTH_A_SWEEP
            is_open[leg.penalty.whole_groups(np.flatnonzero(is_open))] = True
            point, step = yield from _descend(fold, aim, is_open, point)
            gradients = (yield partial(gradient, point[m:]))[None] / fold.n
            pressure = leg.pressure(gradients, np.array([level]))[0]
            if not (pressure[~is_open] > 1 + tolerance).any():
                break
        points.append(point)
        levels.append(level)
        solutions.append(Trace.sorted(features, point[None, :m])[:])
        worst = max(worst, step)
        if len(solutions[-1].features) > leg.max_active:
            break
    return Trace.stack(solutions), worst


def _descend(fold: Fold, aim: Aim, is_open: Array, point: Array) -> Dialogue[tuple[Array, float]]:
    """The optimum over the open features, and the last step's size if it missed the tolerance."""
    m, best, lowest, last = len(is_open), point, np.inf, None
    history = Differences(maxlen=REMEMBERED)
    least_change = ROUNDING * np.linalg.norm(fold.problem.response)
    for _ in range(MAX_SWEEPS):
        fold.net(point[m:])  # or every segment would take out the same rounding
        step = yield partial(sweep, aim, is_open, point[:m], point[m:])
        move = np.append(step.coefs, step.residual)
        if step.largest <= aim.tolerance or np.linalg.norm(step.residual) < least_change:
            return point + move, 0.0
        share = _line_search(aim, fold.n, point[:m], point[m:], step)
        reached = point + share * move
        value = _objective(aim, fold.n, reached[:m], reached[m:])
        if history and value > lowest * (1 + ROUNDING):  # the extrapolation misled
            point, last = best, None
            history.clear()
            continue
        if last is not None:
            history.append((point - last[0], move - last[1]))
        best, lowest, last = reached, value, (point, move)
        point = reached - _correction(history, step.residual, share)
    return best, step.largest


def _objective(aim: Aim, n: int, coefs: Array, residual: Array) -> float:
    return float(residual @ residual / (2 * n) + aim.penalty.terms(coefs, aim.level).sum())


def _line_search(aim: Aim, n: int, coefs: Array, residual: Array, step: Step) -> float:
    """The best share of the step, if the penalty is taken as linear along it.

    Each segment's own step is a descent, so their mean is one too.
    """
    if step.n_segments == 1:
        return 1.0
    before, after = (aim.penalty.terms(each, aim.level) for each in (coefs, coefs + step.coefs))
    gain = -residual @ step.residual - n * (after - before).sum()
    return float(np.clip(gain / (step.residual @ step.residual + TINY), 1 / step.n_segments, 1))


def _correction(history: Differences, change: Array, share: float) -> Array | float:
    """What to take from the point, so that its next `change` of the residual would be least."""
    if not history:
        return 0.0
    changes = np.array([move[-len(change) :] for _, move in history])
    products = changes @ changes.T
    products[np.diag_indices(len(history))] = products.diagonal() * (1 + DAMPING) + TINY
    weights = np.linalg.solve(products, changes @ change)
    return sum(
        w * point + w * share * move for w, (point, move) in zip(weights, history, strict=True)
    )
