"""Credible sets, read from the chains' draws: linked features of which one at least is included."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Visit
from dasksir.posterior.beliefs import CLOSE, PURITY, RANKING_DIGITS, Beliefs, CredibleSet
from dasksir.posterior.loci import Loci

COVERAGE = 0.95
"""A set covers this share of the draws. They also pick its members, but `CLOSE` proxies join it."""
TWIN = 1 - 1e-6
"""A correlation of 1 in single precision. Twins share their probability evenly."""
NEGLIGIBLE = 1e-4
"""A smaller probability of inclusion is reported as zero."""


def inclusion_only(inclusion: Array) -> Beliefs:
    return Beliefs(np.where(inclusion < NEGLIGIBLE, 0, np.minimum(inclusion, 1)), [])


def beliefs_of(loci: Held, draws: Array, inclusion: Array, mean: Array) -> Program[Beliefs]:
    """`draws` is visits × the loci's features, with a bit for each sweep. The rest are of all p."""

    def details(own: slice) -> tuple[Array, Array]:
        return inclusion[loci.features[own]], draws[:, own]

    shared, found = zip(*sum((yield Visit("credible-sets", loci, details, _read)), []), strict=True)
    inclusion, sizes = inclusion.copy(), np.linalg.norm(mean, axis=0)
    inclusion[loci.features] = np.concatenate(shared)
    sets = [CredibleSet(**each) for own in found for each in own]
    sets.sort(key=lambda each: -sizes[each.features].sum().round(RANKING_DIGITS))
    return Beliefs(inclusion_only(inclusion).inclusion, sets)


def _read(pairs: Iterable[tuple[Loci, tuple[Array, Array]]], _: None) -> list[Any]:
    """For each part, its inclusion once twins have shared theirs, and its sets."""
    results = []
    for part, (inclusion, draws) in pairs:
        twins = (part.linkage > TWIN) | np.eye(len(inclusion), dtype=bool)
        shared = twins @ inclusion / twins.sum(axis=1)
        results.append([shared, _sets(part, shared, np.unpackbits(draws, axis=0).T.astype(bool))])
    return results


def _sets(part: Loci, inclusion: Array, draws: Array) -> list[dict[str, Any]]:
    linkage, features, sets = part.linkage, part.features, []
    likeliest = np.argsort(-inclusion.round(RANKING_DIGITS), kind="stable")
    is_free = draws.sum(axis=1) > 0
    is_promising = (linkage >= PURITY) @ draws.mean(axis=1) >= COVERAGE
    for seed in likeliest[is_promising[likeliest]]:
        if is_free[seed] and (core := _grown(seed, is_free, linkage, draws)) is not None:
            members = likeliest[linkage[core].max(axis=0)[likeliest] >= CLOSE]
            is_free[members] = False
            purity = min(1.0, float(linkage[np.ix_(members, members)].min()))
            region = {"region": features, "linkage": linkage[members[0]] ** 2}
            sets.append({"features": features[members], "purity": purity} | region)
    return sets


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
