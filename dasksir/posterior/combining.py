"""Combinations of all features, for many sets of coefficients in one lap."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, Relay, Runner
from dasksir.matrix.stretches import Stretch
from dasksir.posterior.design import Features
from dasksir.study.design import Setup


class Banded(NamedTuple):
    """Responses × features of coefficients, to be combined band by band."""

    coefs: Array
    bands: Array
    """Numbers each feature's. Those from `n_bands` on are left out."""
    n_bands: int


def combinations(setup: Setup, features: Features, coefs: Array) -> Program[Array]:
    """Responses × fitted samples, for responses × features of coefficients."""
    start = partial(_Combiner, features, setup.rows, setup.covariates[:, :0])
    job = Banded(coefs, np.where(coefs.any(axis=0), 0, 1), 1), slice(None)
    ((total,),) = yield Relay("combine-columns", [setup.stretches], start, [job])
    return total


def out_of_fold(
    setup: Setup, features: Features, folds: Array, by_fold: list[Banded]
) -> Program[Array]:
    """Bands × responses × fitted samples, by their own folds' coefficients, net of covariates."""
    start = partial(_Combiner, features, setup.rows, setup.covariates)
    jobs = [(banded, folds == fold) for fold, banded in enumerate(by_fold)]
    answers = yield Relay("combine-columns", [setup.stretches], start, jobs)
    indices = np.empty((*answers[0].shape[:2], len(folds)))
    for (_, is_out), answer in zip(jobs, answers, strict=True):
        indices[..., is_out] = answer
    return indices


class _Combiner(Runner):
    """A job also names the samples whose combinations are wanted."""

    def __init__(
        self, features: Features, rows: Array, covariates: Array, jobs: list[tuple[Banded, Any]]
    ) -> None:
        self.features, self.rows, self.covariates, self.jobs = features, rows, covariates, jobs
        self.totals = [np.zeros((job.n_bands, len(job.coefs), len(rows))) for job, _ in jobs]

    def visit(self, part: Stretch) -> None:
        columns = self.features.columns(part)
        for totals, (job, _) in zip(self.totals, self.jobs, strict=True):
            for band, total in enumerate(totals):
                if len(own := np.flatnonzero(job.bands[part.features] == band)):
                    total += columns.take(own).combined(job.coefs[:, part.features[own]])[
                        :, self.rows
                    ]

    def results(self) -> list[Any]:
        return [
            totals[..., wanted] - totals @ self.covariates @ self.covariates[wanted].T
            for totals, (_, wanted) in zip(self.totals, self.jobs, strict=True)
        ]
