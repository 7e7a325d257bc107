"""The features on which a path is solved between two passes. They are held on the workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dasksir.lasso import batches, policy
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.tuning import PATH_TOLERANCE, ROUGH_TOLERANCE
from dasksir.lasso.twins import are_later_twins, probes
from dasksir.matrix.layout import cut_at_gaps
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Dialogue, Dialogues, Held, Program, Question
from dasksir.study.design import WORKING_SHARE, Design

SEGMENT_BYTES = 128 * 2**20
"""Segments do not see each other's steps, so they are as large as any worker can read at once."""


@dataclass(frozen=True)
class Candidates:
    design: Design
    overall: Penalty
    """The penalty on all features."""
    known: Array
    """(p,): what no pass need check. That is the candidates, their twins, and the unusable."""
    held: Held
    """With each group's features side by side."""
    penalty: Penalty
    """The penalty on the held features. It rules out copies of earlier ones."""
    is_one_block: bool
    tolerance: float
    is_new: Array

    @classmethod
    def of(cls, design: Design, penalty: Penalty, features: Array) -> Candidates:
        """Nothing is read until they are asked something."""
        overall, known = replace(penalty, factors=design.factors), ~design.usable
        return cls._holding(design, overall, known, features[:0], features, 0)

    @classmethod
    def seeded(cls, design: Design, penalty: Penalty, seeds: Array) -> Candidates:
        """With all unpenalised features, or with as many of the seeds' groups as make one block."""
        if penalty.groups is None:
            return cls.of(design, penalty, np.union1d(seeds, np.flatnonzero(design.factors == 0)))
        sizes = np.bincount(penalty.groups)[penalty.groups[seeds]]
        count = max(np.count_nonzero(np.sort(sizes).cumsum() <= policy.ONE_BLOCK), 1)
        overall = replace(penalty, factors=design.factors)
        smallest = seeds[np.argsort(sizes, kind="stable")[:count]]
        return cls.of(design, penalty, overall.whole_groups(smallest))

    @classmethod
    def _holding(
        cls, design: Design, overall: Penalty, known: Array, old: Array, new: Array, active: int
    ) -> Candidates:
        setup, features, known = design.setup, np.union1d(old, new), known.copy()
        known[features], positions = True, features
        if overall.groups is not None:
            _, firsts, numbers = np.unique(overall.groups[features], True, True)
            positions = features[firsts][numbers]
        order, m, n = np.argsort(positions, kind="stable"), len(features), len(setup.rows)
        features, positions = features[order], positions[order]
        is_few = policy.suits_one_block(m, n, active)
        is_one_block = is_few and m <= setup.room
        tolerance = PATH_TOLERANCE if is_few else ROUGH_TOLERANCE
        each, allowed = n * setup.bytes_each, min(SEGMENT_BYTES, WORKING_SHARE * setup.memory)
        width = int(np.clip(allowed / (2 * each), 1, policy.BLOCK))
        blocks = np.array([0, m]) if is_one_block else cut_at_gaps(positions, width)
        held = batches.hold(design, features, positions, blocks, math.ceil(m * each / allowed))
        penalty, is_new = overall.take(features), ~np.isin(features, old)
        return cls(design, overall, known, held, penalty, is_one_block, tolerance, is_new)

    @property
    def features(self) -> Array:
        return self.held.features

    def joined_by(self, new: Array, known: Array, active: int) -> Candidates:
        """Those that are not `known` leave. `active` is the most features that a solution has."""
        old = self.features[known[self.features] & np.isfinite(self.penalty.factors)]
        return self._holding(self.design, self.overall, known, old, new, active)

    def known_if_only(self, features: Array) -> Array:
        """What `known` would be with these and the unpenalised as the only candidates."""
        known, free = ~self.design.usable, np.flatnonzero(self.overall.factors == 0)
        known[self.overall.whole_groups(np.union1d(features, free))] = True
        return known

    def without_twins(self) -> Program[Candidates]:
        """Only new ones are ruled out, as solutions may be using the others."""
        if self.penalty.shares_among_twins:
            return self
        design, factors = self.design, self.penalty.factors
        order = np.argsort(self.is_new, kind="stable")
        spreads = design.sd[self.features] / design.scale[self.features]
        products = (yield from self.products(probes(len(design.order)))) / spreads
        is_twin = np.empty(len(order), bool)
        is_twin[order] = are_later_twins(products[:, order], (factors / spreads)[order])
        factors = np.where(is_twin & self.is_new, np.inf, factors)
        return replace(self, penalty=replace(self.penalty, factors=factors))

    def converse(
        self,
        stage: str,
        start: Callable[[Any, Any], Dialogue[Any]],
        operand: Any,
        jobs: Sequence[Any],
    ) -> Program[list[Any]]:
        return (yield Dialogues(stage, self.held, start, operand, jobs))

    def products(self, vectors: Array) -> Program[Array]:
        """k × candidates, for k × samples in fold order."""
        question = partial(batches.products, vectors, np.ones(len(self.features), bool))
        return (yield from self.converse("multiply-candidates", _ask, None, [question]))[0]


def _ask(_: None, question: Question) -> Dialogue[Any]:
    return (yield question)
