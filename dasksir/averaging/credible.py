"""Credible sets, read from the chains' draws: linked features of which one at least is included."""

from __future__ import annotations

from typing import Any

import numpy as np

from dasksir.averaging.beliefs import Beliefs, CredibleSet
from dasksir.averaging.chains import Chain
from dasksir.averaging.parts import Part
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Relay, Runner

COVERAGE = 0.95
"""Of the draws. The members are picked on the same draws, but their `CLOSE` proxies join them."""
PURITY = 0.5
"""The least correlation between members; a looser set says little about where the effect is."""
CLOSE = 0.99
"""A feature that correlates this well with a member joins it, whatever the draws say."""
TWIN = 1 - 1e-6
"""A correlation of 1 in single precision. Twins share their probability evenly."""
RANKING_DIGITS = 6
"""Kept before sorting, so that rounding, which depends on the chunks, breaks no tie."""
NEGLIGIBLE = 1e-4
"""A smaller probability of inclusion is reported as zero."""


def inclusion_only(p: int, features: Array, inclusion: Array) -> Beliefs:
    everywhere = np.zeros(p)
    everywhere[features] = np.where(inclusion < NEGLIGIBLE, 0, np.minimum(inclusion, 1))
    return Beliefs(everywhere, [])


def beliefs_of(p: int, held: Held, chains: list[Chain]) -> Program[Beliefs]:
    """From chains on all samples, whose last run had eight sweeps a lap."""
    inclusion = np.mean([chain.inclusion for chain in chains], axis=0)
    history = np.vstack([chain.history for chain in chains])
    (answer,) = yield Relay("credible-sets", held, _Finder, [(inclusion, history)])
    sizes = np.linalg.norm(np.mean([chain.mean for chain in chains], axis=0), axis=0)
    found = sorted(answer["sets"], key=lambda s: -sizes[s["members"]].sum().round(RANKING_DIGITS))
    features = held.features
    sets = [
        CredibleSet(features[each["members"]], each["purity"], features[each["region"]], each["r2"])
        for each in found
    ]
    return Beliefs(inclusion_only(p, features, answer["inclusion"]).inclusion, sets)


class _Finder(Runner):
    def __init__(self, jobs: list[tuple[Array, Array]]) -> None:
        ((inclusion, self.history),) = jobs
        self.inclusion, self.sets = inclusion.copy(), list[dict[str, Any]]()

    def visit(self, part: Part) -> None:
        linkage, start = np.abs(part.correlations()), part.place.start
        twins = (linkage > TWIN) | np.eye(len(linkage), dtype=bool)
        self.inclusion[part.place] = twins @ self.inclusion[part.place] / twins.sum(axis=1)
        draws = np.unpackbits(self.history[:, part.place], axis=0).T.astype(bool)
        likeliest = np.argsort(-self.inclusion[part.place].round(RANKING_DIGITS), kind="stable")
        is_free = draws.sum(axis=1) > 0
        is_promising = (linkage >= PURITY) @ draws.mean(axis=1) >= COVERAGE
        for seed in likeliest[is_promising[likeliest]]:
            if is_free[seed] and (core := _grown(seed, is_free, linkage, draws)) is not None:
                members = likeliest[linkage[core].max(axis=0)[likeliest] >= CLOSE]
                is_free[members] = False
                purity = min(1.0, float(linkage[np.ix_(members, members)].min()))
                region = {"region": start + np.arange(len(linkage)), "r2": linkage[members[0]] ** 2}
                self.sets.append({"members": start + members, "purity": purity} | region)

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
