"""The estimators that compete with the sampler for a share, each where it can do better."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dasksir.averaging.elastic import Job, elastic_nets
from dasksir.averaging.ridge import ridges
from dasksir.averaging.search import FEW_SAMPLES, Search, is_well_resolved
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.solver import solve
from dasksir.lasso.trace import places_in
from dasksir.lasso.tuning import Tuning
from dasksir.lasso.working_set import NoRoom, WorkingSet
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Gather, Program
from dasksir.study.design import SEEDS

KERNEL_SAMPLES = 900
"""Ridge costs the cube of the samples. With more, the sampler's background does its work."""
LASSO_RESPONSES = 2
"""At most: each takes a path of its own. More are only a first fit, which another follows."""
LASSO_ODDS = 0.002
"""The Lasso must win clearly: where it only ties, it adds idle features and no accuracy."""
NO_ROOM = "the workers lack the memory to try the Lasso, so the blend is without it"


@dataclass(frozen=True)
class Rival:
    """An estimator at one or more settings. The lists have an entry for each training set."""

    name: str
    indices: Array
    """Settings × responses × samples, out of fold."""
    places: list[Array]
    """Among the held features."""
    coefs: list[Array]
    """Settings × responses × places."""
    odds: float = 1.0
    """Against the sampler, before the evidence."""


def rivals_of(search: Search, responses: Array, with_lasso: bool) -> Program[list[Rival]]:
    """`responses` is samples × responses, as the search was given them."""
    rivals, n, own = [], len(responses), [chain.mean_responses for chain in search.chains]
    if n <= FEW_SAMPLES:
        places = search.strongest()
        jobs = [Job(number, *pair) for number, pair in enumerate(zip(places, own, strict=True))]
        rivals.append(_rival("elastic net", places, (yield from elastic_nets(search.held, jobs))))
    if n <= KERNEL_SAMPLES and search.has_background:
        places = [np.arange(len(search.features))] * len(own)
        rivals.append(_rival("ridge", places, (yield from ridges(search.held, own))))
    is_plain = responses.shape[1] <= LASSO_RESPONSES and not len(search.likelihood.censored)
    if with_lasso and n > FEW_SAMPLES and is_plain and is_well_resolved(n, search.likelihood.p):
        try:
            rivals.append((yield from _lasso(search, responses)))
        except NoRoom:
            if NO_ROOM not in search.design.warnings:
                search.design.warnings.append(NO_ROOM)
    return rivals


def _rival(name: str, places: list[Array], answers: list[dict[str, Array]]) -> Rival:
    indices = np.concatenate([answer["index"] for answer in answers], axis=-1)
    return Rival(name, indices, places, [answer["coefs"] for answer in answers])


def _lasso(search: Search, responses: Array) -> Program[Rival]:
    """Long linkage leaves contrasts of little variance, which a sampler is slow to find."""
    design, held_out = search.design, search.sets.held_out[:-1]
    setup = replace(design.setup, folds=replace(design.setup.folds, count=len(held_out)))
    design = replace(design, setup=setup, bounds=np.array([0, *(out.stop for out in held_out)]))
    sizes = np.linalg.norm(search.chains[-1].mean, axis=0).astype(np.float32)
    seeds = search.features[np.sort(np.argsort(-sizes, kind="stable")[:SEEDS])]
    working = yield from WorkingSet.seeded(
        design, Penalty(design.factors), seeds, (yield Gather(seeds))
    )
    fits = yield from solve(working, responses, Tuning(allow_empty=False))
    features = np.unique(np.concatenate([fit.solutions.features for fit in fits]))
    coefs = np.stack([fit.solutions.over(features) for fit in fits], axis=1)
    indices = np.array([fit.index[design.order] for fit in fits])
    places = [places_in(search.features, features)] * len(coefs)
    return Rival("Lasso", indices[None], places, list(coefs[:, None]), LASSO_ODDS)
