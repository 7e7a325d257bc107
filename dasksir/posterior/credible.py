"""Credible sets, read from the chains' draws: linked features of which one at least is included."""

from __future__ import annotations

from typing import Any

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Relay, Runner
from dasksir.posterior.beliefs import CLOSE, PURITY, RANKING_DIGITS, Beliefs, CredibleSet
from dasksir.posterior.loci import Loci

COVERAGE = 0.95
"""Of the draws. The members are picked on the same draws, but their `CLOSE` proxies join them."""
TWIN = 1 - 1e-6
"""A correlation of 1 in single precision. Twins share their probability evenly."""
NEGLIGIBLE = 1e-4
"""A smaller probability of inclusion is reported as zero."""


def inclusion_only(inclusion: Array) -> Beliefs:
    return Beliefs(np.where(inclusion < NEGLIGIBLE, 0, np.minimum(inclusion, 1)), [])


def beliefs_of(loci: list[Held], draws: Array, inclusion: Array, mean: Array) -> Program[Beliefs]:
    """`draws` is visits × the loci's features, with a bit for each sweep. The rest are of all p."""
    (answer,) = yield Relay("credible-sets", loci, _Finder, [(inclusion, draws)])
    sizes = np.linalg.norm(mean, axis=0)
    found = sorted(answer["sets"], key=lambda s: -sizes[s["features"]].sum().round(RANKING_DIGITS))
    inclusion = inclusion_only(answer["inclusion"]).inclusion
    return Beliefs(inclusion, [CredibleSet(**each) for each in found])


class _Finder(Runner):
    def __init__(self, jobs: list[tuple[Array, Array]]) -> None:
        ((inclusion, self.draws),) = jobs
        self.inclusion, self.sets = inclusion.copy(), list[dict[str, Any]]()

    def visit(self, part: Loci) -> None:
        linkage, features = part.linkage, part.features
        own, self.draws = np.split(self.draws, [len(features)], axis=1)
        twins = (linkage > TWIN) | np.eye(len(linkage), dtype=bool)
        self.inclusion[features] = twins @ self.inclusion[features] / twins.sum(axis=1)
        draws = np.unpackbits(own, axis=0).T.astype(bool)
        likeliest = np.argsort(-self.inclusion[features].round(RANKING_DIGITS), kind="stable")
        is_free = draws.sum(axis=1) > 0
        is_promising = (linkage >= PURITY) @ draws.mean(axis=1) >= COVERAGE
        for seed in likeliest[is_promising[likeliest]]:
            if is_free[seed] and (core := _grown(seed, is_free, linkage, draws)) is not None:
                members = likeliest[linkage[core].max(axis=0)[likeliest] >= CLOSE]
                is_free[members] = False
                purity = min(1.0, float(linkage[np.ix_(members, members)].min()))
                region = {"region": features, "linkage": linkage[members[0]] ** 2}
                self.sets.append({"features": features[members], "purity": purity} | region)

    def results(self) -> list[Any]:
        return [{"inclusion": self.inclusion, "sets": self.sets}]


def _grown(seed: int, is_free: Array, linkage: Array, draws: Array) -> list[int] | None:
    """Add whichever linked feature covers most further draws, until enough are covered."""
    members, uncovered = [seed], ~draws[seed]
    others = np.flatnonzero(is_free & (linkage[seed] >= PURITY))
    allowed = (1 - COVERAGE) * len(uncovered)
    while uncovered.sum() > allowed:
        rest = draws[others] & uncovered
        if uncovered.sum() - rest.any(axis=0).sum() > allowed:
            return None
        members.append(best := others[rest.sum(axis=1).argmax()])
        uncovered &= ~draws[best]
        others = others[linkage[best, others] >= PURITY]
    return members
