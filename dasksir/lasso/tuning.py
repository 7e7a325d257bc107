"""Which penalties a path visits, when it stops, and which one is chosen."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from dasksir.errors import InputError
from dasksir.lasso.trace import leading
from dasksir.matrix.reader import Array

RATIO = 0.955
"""Penalties are whole powers of this, times the response's spread: 100 steps to a hundredth."""
STEPS = 200
"""The smallest penalty is `RATIO ** STEPS`, or 1e-4, of the largest."""
TURN_STEPS, TURN_DEGREES = 2, 4
"""An error has turned this many steps past its minimum, if it is higher by a standard error and
by what this many idle degrees of freedom would add. Less can be a ripple."""
PATIENCE = 20
"""A path also ends once this many steps of `RATIO` gain less than one degree of freedom."""
NOISE_LEVEL = 5.0
"""In standard errors; few unrelated features have a larger product with a residual."""
CROWDED = 0.25
"""Active features for each sample, beyond which a path has little room for more."""
FINAL_TOLERANCE = 1e-9
"""How closely the chosen solution meets its optimality conditions, as a share of the penalty."""
PATH_TOLERANCE, ROUGH_TOLERANCE = 1e-6, 5e-3
"""The same for the other solutions, which only compare errors. The second is for candidates that
are too many for one Gram matrix, and leaves a cross-validation error right to about four digits."""
HELD_OUT_TOLERANCE = ROUGH_TOLERANCE / 100
"""After a rough path, of the solution that gives a fold's held-out index."""
DRIFT = 2
"""A tighter solution is assumed to move no gradient by this many times the tolerance before."""
TIED = 1e-9
"""Errors within this share of each other differ by rounding, and the larger penalty is chosen."""
PERFECT = 1e-5
"""A cross-validation error below this share of the first has nothing left to gain."""
TOO_SHORT = (
    "the Lasso's penalties end before every clear effect could enter; the usual cause is features "
    "that differ greatly in scale (standardize=False) or in their penalty factors"
)


@dataclass(frozen=True)
class Tuning:
    """`alpha` is a penalty, or the rule "min" or "1se"; `penalties` replaces the usual grid."""

    alpha: str | float = "min"
    penalties: Array | None = None
    early_stopping: bool = True
    allow_empty: bool = True
    """Whether the rule may choose a penalty at which no feature is selected."""

    @property
    def is_fixed(self) -> bool:
        return not isinstance(self.alpha, str)

    @property
    def stops_early(self) -> bool:
        return self.early_stopping and not self.is_fixed

    def grid(self, largest: float) -> Array:
        if self.is_fixed:
            above = largest * RATIO ** np.arange(0, STEPS, 2)
            return np.append(above[above > float(self.alpha)], self.alpha)
        return largest * RATIO ** np.arange(STEPS + 1) if self.penalties is None else self.penalties

    def end(self, penalties: Array, errors: Array, sizes: Array) -> int | None:
        """How many penalties it takes for the error to have clearly turned, if it has.

        `errors` (folds, penalties) are summed squares, over `sizes` (folds,) samples. `penalties`
        are rescaled to the threshold of the least favoured feature that still counts.
        """
        if not self.stops_early or not errors.size:
            return None
        totals, start = errors.sum(axis=0), _out_of_reach(penalties, errors, sizes)
        is_over = totals < PERFECT * totals[0]
        is_over[start:] |= _has_turned(penalties[start:], errors[:, start:], sizes)
        return int(is_over.argmax()) + 1 if is_over.any() else None

    def is_too_short(self, penalties: Array, errors: Array, sizes: Array) -> bool:
        """Whether the usual grid ran out with something left to gain. Arguments are as above."""
        if self.is_fixed or self.penalties is not None:
            return False
        is_perfect = errors.sum(axis=0).min() < PERFECT * errors[:, 0].sum()
        return not is_perfect and _out_of_reach(penalties, errors, sizes) == len(penalties)

    def choose(self, errors: Array, sizes: Array) -> int:
        if self.is_fixed:
            return errors.shape[1] - 1
        mean = errors.sum(axis=0) / sizes.sum()
        margin = standard_error(errors, sizes)[mean.argmin()] if self.alpha == "1se" else 0
        return int((mean <= mean.min() * (1 + TIED) + margin).argmax())


def _out_of_reach(penalties: Array, errors: Array, sizes: Array) -> int:
    """How many of the first penalties could keep out a clear effect, whatever the error does."""
    lowest = np.minimum.accumulate(errors.sum(axis=0))
    return leading(penalties > NOISE_LEVEL * np.sqrt(lowest) / sizes.sum())


def _has_turned(penalties: Array, errors: Array, sizes: Array) -> Array:
    """The folds share most of their training samples, so a rise is judged by its own spread over
    the folds, not by the error's."""
    n, mean = sizes.sum(), errors.sum(axis=0) / sizes.sum()
    lowest, steps = np.minimum.accumulate(mean), np.arange(len(mean))
    best = np.maximum.accumulate(np.where(mean <= lowest, steps, 0))
    noise = standard_error(errors - errors[:, best], sizes)
    has_risen = mean - lowest > np.maximum(noise, TURN_DEGREES * lowest / n)
    earlier = np.searchsorted(-penalties, -penalties / RATIO ** (PATIENCE - 0.5)) - 1
    is_flat = (earlier >= 0) & (lowest[earlier] - lowest < lowest / n)
    return is_flat | (has_risen & (steps >= best + TURN_STEPS))


def standard_error(errors: Array, sizes: Array) -> Array:
    """The standard error of the mean error, from its spread over the folds."""
    deviations = errors / sizes[:, None] - errors.sum(axis=0) / sizes.sum()
    return np.sqrt(sizes @ deviations**2 / sizes.sum() / (len(sizes) - 1))


def make_tuning(alpha: Any, penalties: Any = None, early_stopping: bool = True) -> Tuning:
    is_number = isinstance(alpha, Real) and not isinstance(alpha, bool)
    if not (0 < alpha < np.inf if is_number else str(alpha) in ("min", "1se")):
        raise InputError(f"alpha must be a positive number or the name of a rule, not {alpha!r}")
    if penalties is not None:
        penalties = np.unique(np.asarray(penalties, float))[::-1].copy()
        if is_number or not len(penalties) or not (np.isfinite(penalties) & (penalties > 0)).all():
            raise InputError("penalties must be positive numbers, and alpha then 'min' or '1se'")
    return Tuning(float(alpha) if is_number else alpha, penalties, early_stopping)
