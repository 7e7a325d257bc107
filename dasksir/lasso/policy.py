"""The solver's guesses: how far to solve, which features to fetch, how tight to make a check.

They cost or save time and memory only. Every solution is checked against all features in the end,
so no value here changes an answer beyond its tolerance, short of which optimum a concave penalty
reaches. `active` counts the features that are not zero in a solution.
"""

from __future__ import annotations

import numpy as np

from dasksir.lasso.trace import leading
from dasksir.lasso.tuning import CROWDED, NOISE_LEVEL
from dasksir.matrix.reader import SINGLE_BYTES, Array
from dasksir.matrix.requests import highest
from dasksir.matrix.rounding import HUGE, TINY

# How far a path goes.

BATCH = 32
"""Penalties in one task: enough to dwarf its overhead, few enough to notice the error turn."""
CHEAP = 100
"""With fewer active features than this, going too far costs less than another pass."""
HEADROOM = 32
"""Features that any active set may gain, however small it is."""
TO_CONFIRM = 4
"""Steps that a path usually goes past its lowest error before the turn is certain."""
PARABOLA_STEP = 2
"""Between the three errors that foretell the turn: neighbours differ mostly by ripples."""
PASS_RATIO, PER_ACTIVE = 20, (3, 8)
"""Each active feature brings p / (PASS_RATIO · candidates) newcomers, within these bounds."""
SUSPECT, TIE_DIVISOR = 0.9, 100
"""A feature's pull is |gradient| / λ. One that may violate its optimality condition counts as
having at least the first, plus its own over the second, which keeps such features in order."""


def active_until_look(active: int) -> int:
    """Past the best penalty the active set swells, so look at the error whenever it doubles."""
    return 2 * active + HEADROOM


def active_until_pass(active: int) -> int:
    """Beyond this, the candidates are likely to lack features that a solution needs."""
    return active_until_look(active) + min(active, CHEAP)


def is_nearly_optimal(violators: Array, active: Array) -> Array:
    """Whether solutions that lacked these many features still say where the path is going."""
    return 2 * violators <= active + HEADROOM


def steps_to_turn(errors: Array) -> float:
    """A guess from the `errors` (folds, solutions) so far; infinite if no turn is in sight."""
    totals = errors.sum(axis=0) + TINY
    if past := len(totals) - 1 - int(totals.argmin()):
        return max(TO_CONFIRM - past, 1 + past // 2)
    if len(totals) <= 2 * PARABOLA_STEP:
        return np.inf
    # The vertex of a parabola through the last errors.
    earlier, later = -np.diff(np.log(totals[-1 - 2 * PARABOLA_STEP :: PARABOLA_STEP]))
    if earlier <= later:
        return np.inf
    return TO_CONFIRM + np.floor(PARABOLA_STEP * later / (earlier - later))


def in_sight(penalties: Array, trusted: int, errors: Array, n: int) -> int:
    """How many of the penalties the candidates may serve.

    Once unrelated features enter, halving the penalty brings more than the last pass foresaw.
    """
    if not errors.size:
        return len(penalties)
    lucky = NOISE_LEVEL * np.sqrt(errors.sum(axis=0).min()) / n
    return leading(penalties >= min(penalties[max(trusted, 1) - 1], lucky) / 2)


# Which candidates of one block a fold's descent takes in.

HORIZON = 6
"""Penalties for which the entering features can be foreseen."""


def steps_unchecked(active: int) -> int:
    """What follows a violation is solved in vain, so large problems are checked more often."""
    return HORIZON if active > CHEAP else BATCH


def likeliest(pressure: Array, active: int) -> Array:
    """The places of infinite pressure, and of the others that are foreseen to violate."""
    needed = int(np.isinf(pressure).sum())
    foreseen = int((pressure > 1).sum()) - needed
    count = needed + min(max(foreseen, HEADROOM), active_until_pass(active))
    return highest(np.minimum(pressure, HUGE), count)


# The number of candidates.

VECTOR_SHARE, VECTORS_A_FOLD = 0.1, 5
"""The share of a worker's memory for a pass's vectors; and how many a path typically has."""
SEED_BOUNDS = 200, 1000
EXTRA = 100
"""Features that a pass may always bring; so few cost next to nothing."""
MOST_STALLS = 4
"""Each pass in a row that verifies nothing makes the next twice as thorough, this many times."""


def responses_at_once(memory: float, n: int, n_folds: int) -> int:
    return max(1, int(VECTOR_SHARE * memory / (VECTORS_A_FOLD * (n_folds + 1) * n * SINGLE_BYTES)))


def seeds(p: int) -> int:
    """For one of several responses. A path of noise draws on the strongest percent or so."""
    return int(np.clip(p / 100, *SEED_BOUNDS))


def newcomers(active: int, members: int, p: int) -> int:
    """How many features a pass should bring.

    The folds select different ones, and the active set will grow, so at least 3 for each active
    one. A pass costs in proportion to p and a newcomer in proportion to the members, so up to 8.
    """
    return int(EXTRA + np.clip(p / (PASS_RATIO * members + 1), *PER_ACTIVE) * active)


# One block, or many.

ONE_BLOCK, CHEAP_GRAM = 1500, 3e10
"""A Gram matrix of this many features, or of this many products, costs less than sweeps would."""
BLOCK = 128
"""Candidates that are solved together: enough for most runs of strong linkage."""
WORTH_A_SWEEP = 0.93
"""Sweeps pass over a feature of less pressure at their start. It is checked when they end."""


def suits_one_block(size: int, n: int, active: int) -> bool:
    """Sweeps over blocks converge slowly once the path is crowded."""
    return size <= ONE_BLOCK or size**2 * n <= CHEAP_GRAM or active > CROWDED * n


# The check.

LIKELY = 0.85
"""Features with this share of a violation are worth taking in before they are needed."""
TIGHT_SLACK = 0.04
"""What a basis of residuals may leave out in a last check, as a share of a threshold. Less takes
more vectors, and more makes suspects of features that are no violators."""


def slack(goes_on: bool, unit: float) -> float:
    """As a share of the penalty, where `unit` is the penalty over a typical feature's threshold.

    A path that goes on wants the `LIKELY` features anyway, so they may as well be suspects.
    """
    return (1 - LIKELY if goes_on else TIGHT_SLACK) / unit


def urgency(pull: Array, may_violate: Array, earliness: Array, goes_on: bool) -> Array:
    """Each feature's claim to be taken in. The first two arguments are (solutions, features).

    Every suspect has one. Those early in a path come first, since no later solution is of use
    before theirs, and there the mere suspects rank just below the violators.
    """
    claims = pull.max(axis=0) * goes_on
    claims[claims < LIKELY] = 0
    suspects = np.flatnonzero(may_violate.any(axis=0))
    strength = np.maximum(pull[:, suspects], SUSPECT + pull[:, suspects] / TIE_DIVISOR)
    early = (may_violate[:, suspects] * strength * earliness[:, None]).max(axis=0)
    claims[suspects] = np.maximum(claims[suspects], early)
    return claims
