"""The one coordinate-descent loop, for every penalty, and the two ways that it is sped up.

Sweeps find the active features. Linked variants make sweeps converge very slowly, so between them
a penalty with only an l1 term takes a Newton step on the active set, and the others an Anderson
extrapolation. In the shapes, m is the number of features. The kernels allocate nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dasksir.matrix.compiling import helper, kernel
from dasksir.matrix.reader import Array

MEMORY = 5
"""Sweeps that one extrapolation looks back on."""
SINGULAR = 1e-11
"""The share added to the diagonal, so that more features than samples can be active meanwhile."""
DAMPING = 1e-9
"""The same for an extrapolation, whose last moves are nearly parallel."""
SOLVED = 1e-12
"""What the equation for a group's norm may miss by; a little above rounding."""
WORTHLESS = 0.01
"""A step below this share of the tolerance is not worth its update of the gradient."""


class Objective(NamedTuple):
    """½ βᵀ·gram·β − linearᵀβ + λ (Σ l1ⱼ|βⱼ| + ½ Σ ridgeⱼβⱼ² + Σ group_G ‖β_G‖)."""

    gram: Array
    """At least (m, m); the rest is spare room."""
    linear: Array
    """(m,), like the next four."""
    l1: Array
    ridge: Array
    group: Array
    curvature: Array
    """A diagonal that bounds each group's part of `gram`; 0 for a constant feature."""
    group_starts: Array
    """(groups + 1,). Without groups, each feature is one."""
    taper_sizes: Array
    """(knots,), like the next: the two sides of the penalty's `Form.taper`."""
    taper_slopes: Array


class Limits(NamedTuple):
    tolerance: float
    """A solution is reached once no step of a sweep exceeds this share of λ."""
    max_sweeps: int
    max_active: float
    """The path ends after the first solution with more active features."""


class Point(NamedTuple):
    """Both are (m,), and `pull` is linear − gram·coefs: minus the gradient of the squares."""

    coefs: Array
    pull: Array


class Cholesky(NamedTuple):
    """upperᵀ·upper is the Gram matrix of the `members`, a list that ends at the first -1."""

    upper: Array
    members: Array


class History(NamedTuple):
    coefs: Array
    """(MEMORY + 1, m), like the next: the points after the last sweeps."""
    pulls: Array
    system: Array
    """(MEMORY, MEMORY + 1): equations for their weights, beside the right-hand side."""
    guess: Point


class Scratch(NamedTuple):
    """Three (m,) arrays that hold nothing between steps."""

    values: Array
    slopes: Array
    moves: Array


@kernel
def follow_path(
    objective: Objective,
    penalties: Array,
    limits: Limits,
    point: Point,
    cholesky: Cholesky | None,
    history: History | None,
    scratch: Scratch,
    solutions: Array,
) -> tuple[int, float]:
    """Fill `solutions` (penalties, m), starting from `point.coefs`.

    Returns how many are filled, and the largest last step as a share of its penalty.
    Branches on an argument that is None are never compiled.
    """
    coefs, worst = point.coefs, 0.0
    _copy(objective.linear, point.pull)
    for j in range(len(coefs)):
        if coefs[j] != 0:
            _subtract(point.pull, coefs[j], objective.gram[j])
    for index in range(len(penalties)):
        penalty, step = penalties[index], 0.0
        enough = limits.tolerance * penalty
        for sweep in range(limits.max_sweeps):
            if cholesky is not None:
                count = _follow_active_set(objective.gram, coefs, cholesky, scratch)
                _newton(objective, penalty, point, cholesky, count, scratch)
            step = _sweep(objective, penalty, point, WORTHLESS * enough, scratch.values)
            if step <= enough:
                break
            if history is not None:
                _anderson(objective, penalty, point, history, sweep % (MEMORY + 1))
        if step > worst * penalty:
            worst = step / penalty
        active = 0
        for j in range(len(coefs)):
            solutions[index, j] = coefs[j]
            active += coefs[j] != 0
        if active > limits.max_active:
            return index + 1, worst
    return len(penalties), worst


@helper
def _sweep(
    objective: Objective, penalty: float, point: Point, negligible: float, shrunk: Array
) -> float:
    """One proximal step on each group; for a group of one that is the exact coordinate step."""
    coefs, starts, largest = point.coefs, objective.group_starts, 0.0
    for group in range(len(starts) - 1):
        first, past = starts[group], starts[group + 1]
        for j in range(first, past):
            threshold = _slope(objective, coefs[j], penalty * objective.l1[j])
            free = objective.curvature[j] * coefs[j] + point.pull[j]
            is_kept = abs(free) > threshold and objective.curvature[j] > 0
            shrunk[j] = math.copysign(abs(free) - threshold, free) * is_kept
        by_group = 0.0
        if objective.group[first] > 0:
            by_group = _group_stiffness(objective, penalty, shrunk, first, past)
        for j in range(first, past):
            stiffness = objective.curvature[j] + penalty * objective.ridge[j]
            value = shrunk[j] / (stiffness + by_group) if shrunk[j] else 0.0
            step = abs(value - coefs[j]) * stiffness
            if step > (negligible if value else 0.0):
                largest = step if step > largest else largest
                _subtract(point.pull, value - coefs[j], objective.gram[j])
                coefs[j] = value
    return largest


@helper
def _group_stiffness(
    objective: Objective, penalty: float, shrunk: Array, first: int, past: int
) -> float:
    """t / ‖β_G‖ after a group's step, for its threshold t; infinite if the group stays out.

    The norm r solves Σ (shrunkⱼ / (r·stiffnessⱼ + t))² = 1. Newton's steps rise to it from zero.
    """
    threshold, norm = penalty * objective.group[first], 0.0
    while True:
        squares = slope = 0.0
        for j in range(first, past):
            stiffness = objective.curvature[j] + penalty * objective.ridge[j]
            inverse = 1 / (norm * stiffness + threshold)
            squares += (shrunk[j] * inverse) ** 2
            slope += (shrunk[j] * inverse) ** 2 * inverse * stiffness
        if not squares > 1 + SOLVED:
            return threshold / norm if norm else math.inf
        norm += squares * (math.sqrt(squares) - 1) / slope


@helper
def _slope(objective: Objective, coef: float, threshold: float) -> float:
    """The l1 term's slope at `coef`. A tapered one is replaced by this tangent, above it."""
    sizes, slopes = objective.taper_sizes, objective.taper_slopes
    size, slope = 0.0, 1.0
    for knot in range(len(sizes)):
        if abs(coef) < sizes[knot] * threshold:
            rate = (slopes[knot] - slope) / (sizes[knot] - size)
            return slope * threshold + rate * (abs(coef) - size * threshold)
        size, slope = sizes[knot], slopes[knot]
    return slope * threshold


@helper
def _newton(
    objective: Objective,
    penalty: float,
    point: Point,
    cholesky: Cholesky,
    count: int,
    scratch: Scratch,
) -> None:
    """Move to the optimum over the `count` members, dropping each one that reaches zero."""
    coefs, (upper, members), (before, slopes, moves) = point.coefs, cholesky, scratch
    for j in range(len(coefs)):
        before[j] = coefs[j]
        own = _slope(objective, coefs[j], penalty * objective.l1[j])
        slopes[j] = point.pull[j] - math.copysign(own, coefs[j])
    while count:
        for a in range(count):
            moves[a] = slopes[members[a]]
        _solve_lower(upper, moves, count)
        _solve_upper(upper, moves, count)
        share, blocking = 1.0, count
        for a in range(count - 1, -1, -1):
            j = members[a]
            if objective.l1[j] > 0 and (coefs[j] + share * moves[a]) * before[j] < 0:
                share, blocking = -coefs[j] / moves[a], a
        for a in range(count):
            coefs[members[a]] += share * moves[a]
            slopes[members[a]] *= 1 - share
        if blocking == count:
            break
        coefs[members[blocking]] = 0
        count = _drop(cholesky, blocking, count)
    for j in range(len(coefs)):
        if coefs[j] != before[j]:
            _subtract(point.pull, coefs[j] - before[j], objective.gram[j])


@helper
def _follow_active_set(gram: Array, coefs: Array, cholesky: Cholesky, scratch: Scratch) -> int:
    """Make the members those features that are not zero, and return their number."""
    (upper, members), absent, column = cholesky, scratch.values, scratch.moves
    count = len(coefs)  # from a constant, numba would compile each helper below twice
    for j in range(len(coefs)):
        count -= members[j] < 0
        absent[j] = coefs[j]
    for a in range(count - 1, -1, -1):
        absent[members[a]] = 0
        if coefs[members[a]] == 0:
            count = _drop(cholesky, a, count)
    for j in range(len(coefs)):
        if absent[j] != 0:
            for a in range(count):
                column[a] = gram[j, members[a]]
            _solve_lower(upper, column, count)
            pivot = (1 + SINGULAR) * gram[j, j]
            for a in range(count):
                upper[a, count] = column[a]
                pivot -= column[a] * column[a]
            if pivot > SINGULAR * gram[j, j] / 2:  # otherwise only the sweeps move it
                upper[count, count], members[count] = math.sqrt(pivot), j
                count += 1
    return count


@helper
def _solve_lower(upper: Array, values: Array, count: int) -> None:
    """Replace the first `count` values by upper⁻ᵀ·values."""
    for a in range(count):
        values[a] /= upper[a, a]
        _subtract(values[a + 1 : count], values[a], upper[a][a + 1 : count])


@helper
def _solve_upper(upper: Array, values: Array, count: int) -> None:
    """Replace the first `count` values by upper⁻¹·values."""
    for a in range(count - 1, -1, -1):
        known, row, total = values[a + 1 : count], upper[a][a + 1 : count], values[a]
        for k in range(len(row)):
            total -= row[k] * known[k]
        values[a] = total / upper[a, a]


@helper
def _drop(cholesky: Cholesky, place: int, count: int) -> int:
    """Take out one member, and make the factor triangular again by Givens rotations."""
    upper, members = cholesky
    for a in range(count):
        row = upper[a][place if a <= place else a - 1 : count]
        for k in range(len(row) - 1):
            row[k] = row[k + 1]
    for a in range(place, count - 1):
        members[a] = members[a + 1]
        above, below = upper[a][a : count - 1], upper[a + 1][a : count - 1]
        norm = math.sqrt(above[0] * above[0] + below[0] * below[0])
        cosine, sine = above[0] / norm, below[0] / norm
        for k in range(len(above)):
            top, bottom = above[k], below[k]
            above[k], below[k] = cosine * top + sine * bottom, cosine * bottom - sine * top
    members[count - 1] = -1
    return count - 1


@helper
def _anderson(
    objective: Objective, penalty: float, point: Point, history: History, turn: int
) -> None:
    """Record the point. Once the history is full, leap to its likely limit if that is better.

    The pull is affine in the coefficients, so it is combined with the same weights.
    """
    _copy(point.coefs, history.coefs[turn])
    _copy(point.pull, history.pulls[turn])
    if turn < MEMORY:
        return
    _weigh(history.coefs, history.system)
    _combine(history.coefs, history.system, history.guess.coefs)
    _combine(history.pulls, history.system, history.guess.pull)
    # This is false for a guess that is not finite.
    if _value(objective, penalty, history.guess) < _value(objective, penalty, point):
        _copy(history.guess.coefs, point.coefs)
        _copy(history.guess.pull, point.pull)


@helper
def _weigh(coefs: Array, system: Array) -> None:
    """Leave in the last column the weights, of sum 1, that make the combined move smallest."""
    for a in range(MEMORY):
        for b in range(a + 1):
            dot = 0.0
            for j in range(coefs.shape[1]):
                dot += (coefs[a + 1, j] - coefs[a, j]) * (coefs[b + 1, j] - coefs[b, j])
            system[a, b] = system[b, a] = dot
        system[a, a] *= 1 + DAMPING
        system[a, MEMORY] = 1
    for a in range(MEMORY):
        for b in range(MEMORY):
            _subtract(system[b], (a != b) * system[b, a] / system[a, a], system[a])
    total = 0.0
    for a in range(MEMORY):
        total += system[a, MEMORY] / system[a, a]
    for a in range(MEMORY):
        system[a, MEMORY] /= system[a, a] * total


@helper
def _combine(rows: Array, system: Array, result: Array) -> None:
    """The weighted sum of all rows but the first. Differences keep large weights harmless."""
    _copy(rows[MEMORY], result)
    for a in range(MEMORY - 1):
        for j in range(len(result)):
            result[j] += system[a, MEMORY] * (rows[a + 1, j] - rows[MEMORY, j])


@helper
def _value(objective: Objective, penalty: float, point: Point) -> float:
    starts, total = objective.group_starts, 0.0
    for group in range(len(starts) - 1):
        squares = 0.0
        for j in range(starts[group], starts[group + 1]):
            size = abs(point.coefs[j])
            squares += size * size
            total += penalty * size * (objective.l1[j] + objective.ridge[j] * size / 2)
            total -= point.coefs[j] * (objective.linear[j] + point.pull[j]) / 2
        total += penalty * objective.group[starts[group]] * math.sqrt(squares)
    return total


@helper
def _subtract(target: Array, multiple: float, values: Array) -> None:
    for k in range(len(target)):
        target[k] -= multiple * values[k]


@helper
def _copy(source: Array, target: Array) -> None:
    for k in range(len(target)):
        target[k] = source[k]
