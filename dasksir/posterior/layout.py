"""What all the fits of one design share: the features as they are held, and the order of sweeps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.layout import steps
from dasksir.matrix.requests import Program
from dasksir.posterior.design import Features, Samples, held_apart
from dasksir.posterior.runs import Holding
from dasksir.posterior.structure import Structure
from dasksir.study.design import Design

FEWEST_AT_ONCE = 4
"""Segments. Fewer would not repay the search for their shared structure."""
FEATURES_APART = 4096
"""Segments that are swept at once lie this far apart on average, so that few are linked."""


@dataclass(frozen=True)
class Layout:
    design: Design
    features: Features
    structure: Structure
    samples: Samples
    holdings: list[Holding]
    most_at_once: int
    """Segments. The data fix it, so that every cluster gives the same answer."""

    @classmethod
    def of(cls, design: Design, features: Features) -> Program[Layout]:
        stretches, n, p = design.setup.stretches, len(design.order), len(features.prior_shares)
        at_once = min(len(stretches.segments) // 2, p // FEATURES_APART)
        if at_once < FEWEST_AT_ONCE:
            at_once, structure = 1, Structure.none(n, p)
        else:
            structure = yield from Structure.of(design, features)
        holdings = [Holding.of(stretches, features)]
        if features.is_apart.any():
            held, own, prior_shares = Holding.of(held_apart(design, features), features)
            as_held = replace(own, mean=np.zeros(len(own.mean)), scale=np.ones(len(own.mean)))
            holdings = [holdings[0].without(held.features), Holding(held, as_held, prior_shares)]
        samples = Samples.of(design, structure.axes)
        return cls(design, features, structure, samples, holdings, at_once)


def rounds_of(holdings: list[Holding], at_once: int, sweep: int) -> list[list[int]]:
    """The segments in each round of a sweep. Those of the stretches come first.

    Neighbours take turns, and which others a segment meets changes from sweep to sweep. Two that
    always met could pass the effect of two linked features back and forth for ever.
    """
    first, *others = (len(holding.held.segments) for holding in holdings)
    rounds = [list[int]() for _ in range(math.ceil(first / at_once))]
    rng = np.random.default_rng(sweep)
    for neighbours in steps(first, len(rounds)):
        shift = int(rng.integers(len(rounds))) if at_once > 1 else 0
        for number in range(neighbours.start, neighbours.stop):
            rounds[(number + shift) % len(rounds)].append(number)
    return rounds + [[number] for number in range(first, first + sum(others))]
