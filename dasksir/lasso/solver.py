"""The exact cross-validated Lasso over all features, by rounds of solving and checking."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dasksir.lasso import fold_tasks, policy
from dasksir.lasso.descent import NOT_CONVERGED
from dasksir.lasso.fold_problem import Problem
from dasksir.lasso.fold_tasks import Action, Stretch
from dasksir.lasso.kkt import KKTScan, typical_unit
from dasksir.lasso.path import Fit, Path
from dasksir.lasso.tuning import RATIO, Tuning
from dasksir.lasso.working_set import WorkingSet
from dasksir.matrix.engine import Shared
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, Tasks


def solve(
    working: WorkingSet,
    responses: Array,
    tuning: Tuning,
    factors: Sequence[Array] | None = None,
) -> Program[list[Fit]]:
    """Fit each column of `responses`, growing the working set as needed.

    A finished fit's features may leave the working set; `WorkingSet.recall` brings them back.

    `factors` gives each response (folds + 1) × working set multipliers of the penalty. The fit is
    then confined to the working set, and makes no pass.
    """
    return _Solver(working, responses, tuning, factors).run()


class _Solver:
    def __init__(
        self,
        working: WorkingSet,
        responses: Array,
        tuning: Tuning,
        factors: Sequence[Array] | None,
    ) -> None:
        self.working, self.design, self.factors = working, working.design, factors
        self.responses = self.design.setup.adjusted(responses)[self.design.order]
        self.bounds = self.design.bounds[: self.design.n_folds + 1]
        self.paths = [Path(r, tuning, np.diff(self.bounds)) for r in range(responses.shape[1])]
        self.stalls = 0
        self.at_once = policy.responses_at_once(working.room)
        self._pose()

    def _pose(self) -> None:
        working, setup = self.working, self.design.setup
        covariates = setup.covariates[self.design.order]
        products = working.columns.value.times(np.hstack([covariates, self.responses]))
        parts = working.features, self.bounds, covariates, self.responses, products
        self.problem = Shared(Problem(*parts, setup.memory))
        self.penalty = self.working.penalty.take(working.features)

    def run(self) -> Program[list[Fit]]:
        yield from self._take_all_if_few()
        fits: dict[Path, Fit] = {}
        while waiting := [path for path in self.paths if path not in fits]:
            complete = self.factors is not None or self.working.known.all()
            live = waiting if complete else waiting[: self.at_once]
            if complete:
                for path in live:
                    path.trusted = None
            yield from self._set_grids([path for path in live if not path.verified])
            yield from self._advance(live)
            if complete:
                for path in live:
                    path.verified = path.solved
            else:
                yield from self._check(live)
            fits |= yield from self._polish([path for path in live if path.end])
        if (
            not all(fit.converged for fit in fits.values())
            and NOT_CONVERGED not in self.design.warnings
        ):
            self.design.warnings.append(NOT_CONVERGED)
        return [fits[path] for path in self.paths]

    def _take_all_if_few(self) -> Program[None]:
        """If the responses would soon draw in most other features, passes are not worth it."""
        working, rest = self.working, np.flatnonzero(~self.working.known)
        few = 0 < len(rest) < policy.FEW * len(self.paths)
        if self.factors is None and few and len(working) + len(rest) < working.room:
            yield from working.add(rest)
            self._pose()

    def _ask(
        self, stage: str, action: Action, paths: list[Path], stretch: Callable[[Path, int], Stretch]
    ) -> Program[list[list[Any]]]:
        """For each path, each fold's answer."""
        if not paths:
            return []
        folds = range(len(self.bounds))
        jobs = [(action, fold, [stretch(path, fold) for path in paths]) for fold in folds]
        operands = self.working.columns, self.working.gram, self.problem
        answers = yield Tasks(stage, fold_tasks.run, operands, jobs)
        return [list(alike) for alike in zip(*answers, strict=True)]

    def _stretch(self, path: Path, fold: int, start: int, stop: int) -> Stretch:
        penalty = self.penalty
        if self.factors is not None:
            own, common = self.factors[path.response][fold], penalty.factors
            penalty = replace(penalty, factors=own * np.where(np.isinf(own), 1, common))
        part = slice(start, stop)
        return Stretch(path.response, penalty, path.penalties[part], path.traces[fold][part])

    def _unverified(self, path: Path, fold: int) -> Stretch:
        return self._stretch(path, fold, path.verified, path.solved)

    def _set_grids(self, paths: list[Path]) -> Program[None]:
        # On a fixed lattice of penalties, the result cannot depend on the first working set.
        spreads = np.sqrt(np.mean(self.responses**2, axis=0))
        spreads[spreads == 0] = 1

        def opening(path: Path, fold: int) -> Stretch:
            return replace(self._stretch(path, fold, 0, 0), penalties=spreads[[path.response]])

        powers = yield from self._ask("lasso-paths", fold_tasks.entry_power, paths, opening)
        for path, each in zip(paths, powers, strict=True):
            path.cut(0)
            path.penalties = path.tuning.grid(spreads[path.response] * RATIO ** min(each))

    def _advance(self, paths: list[Path]) -> Program[None]:
        def batch(path: Path, fold: int) -> Stretch:
            start, stop = max(path.solved - 2, 0), min(path.solved + policy.BATCH, reach[path])
            return replace(self._stretch(path, fold, start, stop), max_active=path.max_active)

        while paths := [path for path in paths if path.solved < path.reach]:
            reach = {path: path.reach for path in paths}
            answers = yield from self._ask("lasso-paths", fold_tasks.advance, paths, batch)
            for path, each in zip(paths, answers, strict=True):
                path.extend(each)

    def _check(self, paths: list[Path]) -> Program[None]:
        """One pass: take in the suspects, and keep the solutions that they leave optimal."""
        unit = typical_unit(self.working)

        def loosely(path: Path, fold: int) -> Stretch:
            slack = policy.slack(not path.has_turned, unit) / 2**self.stalls
            return replace(self._unverified(path, fold), slack=slack)

        keep, is_short = self._make_room(paths)
        summaries = yield from self._ask("residuals", fold_tasks.probe, paths, loosely)
        goes_on = [not path.has_turned for path in paths for _ in self.bounds]
        scan = KKTScan(self.working, sum(summaries, []), goes_on, keep)
        del summaries
        answer = yield scan
        newcomers, covered = scan.verdict(answer, self.working.penalty, keep)
        del scan
        violators = yield from self._admit(newcomers, answer.get("columns"), paths)
        cleared = np.reshape(covered, (len(paths), -1)).min(axis=1).tolist()
        progress = max(map(Path.review, paths, violators, cleared))
        self.stalls = 0 if progress else min(self.stalls + 1, policy.MOST_STALLS)
        if not progress and is_short and self.stalls == policy.MOST_STALLS:
            raise self.working.too_large(len(self.working) + 1)

    def _admit(
        self, features: Array, stored: Array | None, paths: list[Path]
    ) -> Program[list[Array]]:
        """Add features, and count those that each unverified solution should have had."""
        if not len(features):
            return [np.zeros(path.solved - path.verified) for path in paths]
        yield from self.working.add(features, stored)
        self._pose()
        new = np.isin(self.working.features, features)
        only_new = replace(self.penalty, factors=np.where(new, self.penalty.factors, np.inf))
        counts = yield from self._ask(
            "lasso-paths",
            fold_tasks.count_violators,
            paths,
            lambda path, fold: replace(self._unverified(path, fold), penalty=only_new),
        )
        return [np.max(each, axis=0) for each in counts]

    def _make_room(self, paths: list[Path]) -> tuple[int, bool]:
        """How many features the next pass may bring, and whether that is fewer than wanted.

        If they would not fit, idle features go, and then work is put off, which shortens `paths`.
        """
        working, members, is_tidy = self.working, len(self.working), False
        while True:
            active = sum(path.active[-1] for path in paths)
            wanted = policy.newcomers(active, members, len(self.design.mean)) * 2**self.stalls
            free = int((working.room - len(working)) / policy.SPARE)
            is_handy = is_tidy or self.stalls or len(working) + wanted <= policy.UNWIELDY
            if wanted <= free and is_handy:
                if len(paths) == self.at_once and policy.has_room_for_another_response(
                    wanted, free
                ):
                    self.at_once += 1
                return wanted, False
            if is_tidy:
                if free >= policy.fewest_newcomers(wanted, len(paths), working.room):
                    return free, True
                self._put_off(paths, len(working) + wanted)
            self._drop_idle_features(paths)
            is_tidy = True

    def _put_off(self, paths: list[Path], needed: int) -> None:
        """Give up the last response, to start it again later, or the far end of the only one."""
        if len(paths) > 1:
            paths.pop().restart()
            self.at_once = len(paths)
        elif paths[0].solved > paths[0].verified + 1:
            paths[0].cut((paths[0].verified + paths[0].solved + 1) // 2)
        else:
            raise self.working.too_large(needed)

    def _drop_idle_features(self, paths: list[Path]) -> None:
        used = [trace.features for path in paths for trace in path.traces]
        used.append(self.working.features[self.penalty.factors == 0])
        self.working.shrink_to(self.working.penalty.whole_groups(np.unique(np.concatenate(used))))
        self._pose()

    def _polish(self, paths: list[Path]) -> Program[dict[Path, Fit]]:
        chosen = {path: path.choose() for path in paths}

        def final(path: Path, fold: int) -> Stretch:
            return self._stretch(path, fold, chosen[path], chosen[path] + 1)

        answers = yield from self._ask("lasso-paths", fold_tasks.polish, paths, final)
        pairs = zip(paths, answers, strict=True)
        return {path: path.result(chosen[path], each, self.design.order) for path, each in pairs}
