"""Combinations of the held features, for many sets of coefficients in one lap."""

from __future__ import annotations

from typing import Any

import numpy as np

from dasksir.averaging.parts import Part
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Relay, Runner


def combinations(held: Held, coefs: list[Array]) -> Program[list[Array]]:
    """For each k × features array of coefficients, their k × samples combinations."""
    return (yield Relay("combine-columns", held, _Combiner, list(enumerate(coefs))))


def out_of_fold(held: Held, coefs: list[Array]) -> Program[Array]:
    """Each sample's combinations by its own fold's coefficients, net of the covariates."""
    return np.hstack((yield Relay("combine-columns", held, _FoldCombiner, list(enumerate(coefs)))))


class _Combiner(Runner):
    def __init__(self, jobs: list[tuple[int, Array]]) -> None:
        self.jobs = jobs
        self.totals: list[Any] = [0] * len(jobs)

    def visit(self, part: Part) -> None:
        for place, (training_set, coefs) in enumerate(self.jobs):
            self.totals[place] += self._of_part(part, training_set, coefs[:, part.place])

    def _of_part(self, part: Part, training_set: int, coefs: Array) -> Array:
        return part.columns.combined(coefs)

    def results(self) -> list[Any]:
        return self.totals


class _FoldCombiner(_Combiner):
    def _of_part(self, part: Part, training_set: int, coefs: Array) -> Array:
        sets = part.sets
        held_out, whitening = sets.held_out[training_set], sets.whitening[training_set]
        explained = coefs @ part.loadings[training_set] @ whitening.T @ sets.covariates[held_out].T
        return part.columns.of_samples(held_out).combined(coefs) - explained
