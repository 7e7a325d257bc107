"""The exact cross-validated Lasso over all features, by rounds of solving and checking."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from dasksir.lasso import fold_tasks, policy
from dasksir.lasso.candidates import Candidates
from dasksir.lasso.descent import NOT_CONVERGED
from dasksir.lasso.fold import Leg, Problem
from dasksir.lasso.fold_tasks import Action
from dasksir.lasso.kkt import KKTScan, last_unit, typical_unit
from dasksir.lasso.path import Fit, Path
from dasksir.lasso.tuning import RATIO, TOO_SHORT, Tuning
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, Together
from dasksir.study.passes import strongest_of_each


def solve(
    first: Candidates, responses: Array, tuning: Tuning, factors: Sequence[Array] | None = None
) -> Program[list[Fit]]:
    """Fit each column of `responses`. Each goes on to its own candidates, and all share passes.

    `factors` gives each response (folds + 1) × candidates multipliers of the penalty. The fit is
    then confined to the first candidates, and makes no pass.
    """
    design, setup = first.design, first.design.setup
    covariates, columns = setup.covariates[design.order], setup.adjusted(responses)[design.order].T
    seeds: Sequence[Array | None] = [None] * len(columns)
    if factors is None and len(columns) > 1 and not first.known.all():
        seeds = yield from strongest_of_each(design, responses, policy.seeds(len(design.mean)))
    else:
        first = yield from first.without_twins()
    solvers = [
        _Solver(first, covariates, column.copy(), tuning, own)
        for column, own in zip(columns, repeat(None) if factors is None else factors, strict=False)
    ]
    at_once = policy.responses_at_once(setup.memory, len(covariates), design.n_folds)
    fits = yield Together(list(map(_Solver.run, solvers, seeds)), at_once)
    if not all(fit.converged for fit in fits):
        design.warn(NOT_CONVERGED)
    return fits


class _Solver:
    def __init__(
        self,
        candidates: Candidates,
        covariates: Array,
        response: Array,
        tuning: Tuning,
        factors: Array | None,
    ) -> None:
        self.candidates, self.design, self.factors = candidates, candidates.design, factors
        self.covariates, self.response = covariates, response
        self.bounds = self.design.bounds[: self.design.n_folds + 1]
        self.path = Path(tuning, np.diff(self.bounds), last_unit(self.design, candidates.overall))
        self.stalls = 0

    def run(self, seeds: Array | None) -> Program[Fit]:
        path = self.path
        if seeds is not None:
            own = Candidates.seeded(self.design, self.candidates.overall, seeds)
            self.candidates = yield from own.without_twins()
            del own  # so that they leave the workers once others replace them
        while not path.end:
            is_complete = self.factors is not None or self.candidates.known.all()
            if is_complete:
                path.trusted = None
            if not path.verified:
                yield from self._set_grid()
            while path.solved < path.reach:
                path.extend((yield from self._ask("lasso-paths", fold_tasks.advance, self._next)))
            if is_complete:
                path.verified = path.solved
            else:
                yield from self._check()
        if path.is_too_short:
            self.design.warn(TOO_SHORT)
        chosen = path.choose()
        answers = yield from self._ask(
            "lasso-paths", fold_tasks.polish, lambda fold: self._leg(fold, chosen, chosen + 1)
        )
        del self.candidates  # so that they leave the workers
        return path.result(chosen, answers, self.design.order)

    def _ask(self, stage: str, action: Action, leg: Callable[[int], Leg]) -> Program[list[Any]]:
        """Each fold's answer."""
        candidates, samples = self.candidates, (self.bounds, self.covariates, self.response)
        problem = Problem(
            candidates.features, *samples, candidates.is_one_block, candidates.tolerance
        )
        jobs = [(action, fold, leg(fold)) for fold in range(len(self.bounds))]
        return candidates.converse(stage, fold_tasks.start, problem, jobs)

    def _leg(self, fold: int, start: int, stop: int) -> Leg:
        penalty, part = self.candidates.penalty, slice(start, stop)
        if self.factors is not None:
            own, common = self.factors[fold], penalty.factors
            penalty = replace(penalty, factors=own * np.where(np.isinf(own), 1, common))
        return Leg(penalty, self.path.penalties[part], self.path.traces[fold][part])

    def _next(self, fold: int) -> Leg:
        path = self.path
        leg = self._leg(fold, max(path.solved - 2, 0), min(path.solved + policy.BATCH, path.reach))
        return replace(leg, max_active=path.max_active)

    def _unverified(self, fold: int) -> Leg:
        return self._leg(fold, self.path.verified, self.path.solved)

    def _set_grid(self) -> Program[None]:
        # On a fixed lattice of penalties, the result cannot depend on the first candidates.
        spread = np.sqrt(np.mean(self.response**2, keepdims=True))
        spread[spread == 0] = 1
        powers = yield from self._ask(
            "lasso-paths",
            fold_tasks.entry_power,
            lambda fold: replace(self._leg(fold, 0, 0), penalties=spread),
        )
        self.path.cut(0)
        self.path.penalties = self.path.tuning.grid(spread[0] * RATIO ** min(powers))

    def _check(self) -> Program[None]:
        """One pass: take in the suspects, and keep the solutions that they leave optimal."""
        path, design, overall = self.path, self.design, self.candidates.overall
        goes_on = not path.has_turned
        keep, known = self._make_room(may_drop=goes_on)
        slack = policy.slack(goes_on, typical_unit(design, overall)) / 2**self.stalls
        summaries = yield from self._ask(
            "residuals", fold_tasks.summarise, lambda f: replace(self._unverified(f), slack=slack)
        )
        scan = KKTScan(design, overall, known, summaries, goes_on, keep)
        del summaries
        newcomers, cleared = scan.verdict((yield scan), overall, keep)
        del scan
        has_progressed = path.review((yield from self._admit(newcomers, known)), cleared)
        self.stalls = 0 if has_progressed else min(self.stalls + 1, policy.MOST_STALLS)

    def _admit(self, features: Array, known: Array) -> Program[Array]:
        """Add features, and count those that each unverified solution should have had."""
        if not len(features):
            return np.zeros(self.path.solved - self.path.verified)
        self.candidates = self.candidates.joined_by(features, known, self.path.active[-1])
        self.candidates = yield from self.candidates.without_twins()
        penalty, is_new = self.candidates.penalty, self.candidates.is_new
        only_new = replace(penalty, factors=np.where(is_new, penalty.factors, np.inf))
        counts = yield from self._ask(
            "lasso-paths",
            fold_tasks.count_violators,
            lambda fold: replace(self._unverified(fold), penalty=only_new),
        )
        return np.max(counts, axis=0)

    def _make_room(self, *, may_drop: bool) -> tuple[int, Array]:
        """How many features the next pass may bring, and which it need not check.

        If that would make many, it checks the idle candidates too, which leave when others join.
        """
        candidates, active, n = self.candidates, self.path.active[-1], len(self.response)
        size = len(candidates.features)
        wanted = policy.newcomers(active, size, len(self.design.mean)) * 2**self.stalls
        if may_drop and not self.stalls and not policy.suits_one_block(size + wanted, n, 0):
            used = [trace.features for trace in self.path.traces]
            return wanted, candidates.known_if_only(np.concatenate(used))
        return wanted, candidates.known
