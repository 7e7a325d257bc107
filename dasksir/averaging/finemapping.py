"""The last run of the sampler: on all samples, for longer, and with every proxy of each effect."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dasksir.averaging.background import likeliest_pool
from dasksir.averaging.beliefs import Beliefs
from dasksir.averaging.credible import beliefs_of, inclusion_only
from dasksir.averaging.parts import TrainingSets, hold
from dasksir.averaging.proxies import NO_ANCHOR, anchors_of_proxies
from dasksir.averaging.search import Search
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.study.design import Design

CHAINS = 6
"""Several, as one may stay with one of two explanations of a region. A product serves three."""
SETTLING_LAPS, LAPS = 4, 13
"""For the chains to part from their common start; and for the draws that are counted."""
SWEEPS = 8
"""In each lap: one for each bit of a byte of the history."""


def beliefs_about(
    design: Design, responses: Array, slack: Array | None, is_signal: bool
) -> Program[Beliefs]:
    """For a fit that was made without the sampler."""
    search = Search.of(design, TrainingSets.of(design, with_folds=False), responses, slack)
    yield from search.run()
    if not is_signal:
        return inclusion_only(len(design.mean), search.features, search.chains[-1].inclusion)
    return (yield from fine_map(search))[1]


def fine_map(search: Search) -> Program[tuple[Search, Beliefs]]:
    """Goes on from the search's chain on all samples. The search lets go of its features."""
    design, chain, before = search.design, search.chains[-1], search.features
    anchors = yield from anchors_of_proxies(design, search.held, chain.inclusion)
    proxies = np.flatnonzero(anchors != NO_ANCHOR)
    features = np.union1d(search.conceivable_features(), proxies)
    anchors = np.where(anchors[features] == NO_ANCHOR, features, anchors[features])
    order = np.argsort(anchors, kind="stable")
    features, anchors = features[order], anchors[order]
    search.let_go()
    sets = TrainingSets.of(design, with_folds=False)
    chain = replace(chain.moved(before, features, features), training_set=0)
    seeds = np.random.SeedSequence(chain.seed).generate_state(CHAINS).tolist()
    held = hold(design, sets, features, len(chain.coefs), anchors)
    likelihood = search.likelihood
    if likelihood.n_background > len(features):
        # A weak background now has all the folds' features. With its old pool it would swell.
        likelihood = replace(likelihood, n_background=likeliest_pool(likelihood.p, len(features)))
    last = Search(design, sets, likelihood, [replace(chain, seed=s) for s in seeds], held)
    yield from last.advance(SETTLING_LAPS, SWEEPS, is_settling=True)
    yield from last.advance(LAPS, SWEEPS)
    return last, (yield from beliefs_of(len(design.mean), held, last.chains))
