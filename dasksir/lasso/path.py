"""The state of one response's paths, one for each fold and one for all samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dasksir.lasso import policy
from dasksir.lasso.descent import CONVERGED
from dasksir.lasso.trace import Trace, leading
from dasksir.lasso.tuning import Tuning, standard_error
from dasksir.matrix.reader import Array


@dataclass(frozen=True)
class Fit:
    """A solved response. Coefficients apply to the design's standardised columns."""

    penalties: Array
    """(solutions,), like the next two."""
    cv_error: Array
    cv_se: Array
    chosen: int
    path: Trace
    solutions: Trace
    """At the chosen penalty: one for each fold, then the one for all samples."""
    index: Array
    """(n,): each sample's out-of-fold prediction, net of the covariates."""
    errors: Array
    """(n,): each sample's squared out-of-fold error."""
    in_sample: Array
    """(n,): Zβ for the solution on all samples."""
    converged: bool


class Path:
    """The first `verified` solutions are optimal over all features, the rest over the candidates.

    Those were picked on all samples, so they flatter the error of unverified solutions,
    more so the further they go. Until the next pass a path therefore stays near its `trusted`
    part, where the last pass found few violators; `trusted` is None if no pass is needed.
    """

    def __init__(self, tuning: Tuning, sizes: Array, last_unit: float) -> None:
        self.tuning, self.sizes, self.last_unit = tuning, sizes, last_unit
        self.penalties = np.empty(0)
        self.traces = [Trace()] * (len(sizes) + 1)
        self.errors = np.empty((len(sizes), 0))
        """(folds, solutions): summed squares over the `sizes` (folds,) held-out samples."""
        self.active = np.empty(0, int)
        """(solutions,): the most features that any fold has."""
        self.verified = 0
        self.trusted: int | None = 0
        self.worst_step = 0.0

    @property
    def solved(self) -> int:
        return len(self.active)

    @property
    def first(self) -> int:
        """The first solution that may be chosen."""
        return 0 if self.tuning.allow_empty else leading(~self.traces[-1].coefs.any(axis=1))

    def _turn(self, length: int) -> int | None:
        part = slice(self.first, length)
        steps = self.tuning.end(
            self.penalties[part] / self.last_unit, self.errors[:, part], self.sizes
        )
        return steps and part.start + steps

    @property
    def end(self) -> int | None:
        """The path's final length, once the verified solutions settle it."""
        whole = 0 < self.verified == len(self.penalties)
        return self._turn(self.verified) or (self.verified if whole else None)

    @property
    def is_too_short(self) -> bool:
        felt = self.penalties[: self.solved] / self.last_unit
        return self.tuning.is_too_short(felt, self.errors, self.sizes)

    @property
    def has_turned(self) -> bool:
        return self.solved == len(self.penalties) or bool(self._turn(self.solved))

    @property
    def max_active(self) -> float:
        """How large the active set may grow in the next task."""
        if self.trusted is None:
            return policy.active_until_look(self.active[-1:].sum())
        if self.solved < self.trusted:
            return np.inf
        active = self.active[: self.trusted].max(initial=0)
        return policy.active_until_pass(active)

    @property
    def reach(self) -> int:
        """How many solutions are worth having before the next pass."""
        end = self._turn(self.solved) or len(self.penalties)
        if self.trusted is None:
            return int(min(end, self._likely_end(self.solved)))
        if self.solved < self.trusted:
            return min(end, self.trusted)
        furthest = min(
            self._likely_end(self.trusted),
            policy.in_sight(self.penalties, self.trusted, self.errors, self.sizes.sum()),
            self.solved if self.active.max(initial=0) > self.max_active else end,
        )
        return int(min(end, max(furthest, self.trusted + 1)))

    def _likely_end(self, length: int) -> float:
        """Judged by the first solutions; infinite while it is cheap to go too far."""
        if self.tuning.stops_early and self.active[:length].max(initial=0) > policy.CHEAP:
            return length + policy.steps_to_turn(self.errors[:, :length])
        return np.inf

    def review(self, violators: Array, cleared: int) -> bool:
        """Take in a pass's findings on the unverified solutions; True if some are now verified.

        `violators` counts the newcomers that each should have had. For the first `cleared`,
        the pass left no suspect but among the candidates.
        """
        before, optimal = self.verified, leading(violators == 0)
        near = leading(policy.is_nearly_optimal(violators, self.active[before:]))
        self.trusted = max(self.trusted or 0, before + min(near, cleared + 1))
        self.verified += min(optimal, cleared)
        self.cut(before + optimal)
        return self.verified > before

    def extend(self, answers: list[dict[str, Any]]) -> None:
        count = min(len(answer["coefs"]) for answer in answers)
        new = [Trace(answer["features"], answer["coefs"])[:count] for answer in answers]
        self.traces = [Trace.stack(list(pair)) for pair in zip(self.traces, new, strict=True)]
        errors = np.array([answer["errors"][:count] for answer in answers])
        self.errors = np.hstack([self.errors, errors[:-1]])
        active = np.max([np.count_nonzero(trace.coefs, axis=1) for trace in new], axis=0)
        self.active = np.append(self.active, active)
        self.worst_step = max(self.worst_step, *(answer["step"] for answer in answers))
        self.cut(max(self.verified, self.reach))

    def cut(self, length: int) -> None:
        if length < self.solved:
            self.traces = [trace[:length] for trace in self.traces]
            self.errors, self.active = self.errors[:, :length], self.active[:length]

    def choose(self) -> int:
        self.cut(self.end or 0)
        first = min(self.first, self.solved - 1)
        return first + self.tuning.choose(self.errors[:, first:], self.sizes)

    def result(self, chosen: int, answers: list[dict[str, Any]], order: Array) -> Fit:
        solutions = [Trace(answer["features"], answer["coefs"]) for answer in answers]
        whole = self.traces[-1]
        index, errors, in_sample = np.zeros((3, len(order)))
        in_sample[order] = answers[-1]["index"]
        cv_error = cv_se = np.full(self.solved, np.nan)
        if len(self.sizes):
            index[order] = np.concatenate([answer["index"] for answer in answers[:-1]])
            errors[order] = np.concatenate([answer["errors"] for answer in answers[:-1]])
            cv_error = self.errors.sum(axis=0) / len(order)
            cv_se = standard_error(self.errors, self.sizes)
        return Fit(
            self.penalties[: self.solved],
            cv_error,
            cv_se,
            chosen,
            Trace.stack([whole[:chosen], solutions[-1], whole[chosen + 1 :]]),
            Trace.stack(solutions),
            index,
            errors,
            in_sample,
            max(self.worst_step, *(answer["step"] for answer in answers)) < CONVERGED,
        )
