"""One run of some chains: sweeps over all features, with their observations held fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Rounds, Team
from dasksir.posterior.chains import Chain
from dasksir.posterior.design import Features, Samples
from dasksir.posterior.gibbs import Effects, Prior
from dasksir.posterior.hub import Hub, Plan
from dasksir.posterior.likelihood import Observations
from dasksir.posterior.prior import Hyperprior
from dasksir.posterior.residuals import Targets
from dasksir.posterior.segments import Segment

Job = tuple[Chain, Observations]


class Holding(NamedTuple):
    """Some held features, and what their segments know of them."""

    held: Held
    features: Features
    prior_shares: Array
    """2 × features: of the prior variances of b and of u."""

    @classmethod
    def of(cls, held: Held, features: Features) -> Holding:
        own = features.take(held.features)
        return cls(held, own, np.tile(own.prior_shares, (2, 1)))

    def without(self, features: Array) -> Holding:
        """Those features take no part here, as they are held and swept elsewhere."""
        return self._replace(
            prior_shares=self.prior_shares * ~np.isin(self.held.features, features)
        )


@dataclass(frozen=True)
class SharedModel:
    """What all chains share."""

    samples: Samples
    holdings: list[Holding]
    """Ordinary features, then any that are collinear with covariates, then any loci. Each feature
    takes part in one of them at most."""
    hyperprior: Hyperprior
    power: float
    """The likelihood is raised to this."""
    least_dense_rate: float
    """A sweep redraws this share of the dense effects, however little they matter."""

    def with_prior(self, **changes: Any) -> SharedModel:
        return replace(self, hyperprior=replace(self.hyperprior, **changes))

    def with_holding(self, new: Holding) -> SharedModel:
        """The new one takes its features from the others."""
        holdings = [*(each.without(new.held.features) for each in self.holdings), new]
        totals = sum(each.prior_shares.sum(axis=1) for each in holdings)
        return replace(self, holdings=holdings).with_prior(totals=totals)

    @property
    def segments(self) -> list[tuple[Holding, slice]]:
        return [
            (holding, slice(parts[0].start, parts[-1].stop))
            for holding in self.holdings
            for parts in holding.held.segments
        ]


class Outcome(NamedTuple):
    chains: list[Chain]
    draws: Array
    """In any loci: visits × features, with a bit for each draw."""
    overlap: float
    """The most by which segments that were swept at once repeated each other's steps: the square
    of their sum over the sum of their squares, less 1."""


def run(
    model: SharedModel, jobs: list[Job], sweeps: list[list[list[int]]], *, is_last: bool = False
) -> Program[Outcome]:
    """`sweeps` has, for each, the numbers of the segments in each of its rounds."""
    held, rounds = [holding.held for holding in model.holdings], sum(sweeps, [])
    answers = yield Rounds(
        "sample-posterior", held, rounds, partial(_team, model, sweeps, is_last), jobs
    )
    ends, draws = list[dict[str, Any]](), []
    for hub, segments in answers:
        arrays = _effects(model, segments, len(sweeps))
        arrays |= {name: hub[name] for name in hub.keys() - {"prior", "overlap"}}
        for k, prior in enumerate(zip(*hub["prior"], strict=True)):
            ends.append({"prior": Prior(*prior)} | {name: own[k] for name, own in arrays.items()})
            draws += [visit[k] for visit in segments[-1]["draws"]]
    chains = [
        replace(chain, sweeps=chain.sweeps + len(sweeps), **end)
        for (chain, _), end in zip(jobs, ends, strict=True)
    ]
    overlaps = np.concatenate([hub["overlap"] for hub, _ in answers])
    return Outcome(chains, np.array(draws), np.nan_to_num(overlaps, nan=np.inf).max())


def _team(
    model: SharedModel, sweeps: list[list[list[int]]], is_last: bool, jobs: list[Job]
) -> Team:
    chains, targets = [chain for chain, _ in jobs], Targets.of(model.samples, [j[1] for j in jobs])
    plan = Plan(
        targets,
        model.hyperprior,
        seeds=[chain.seed for chain in chains],
        first_sweep=chains[0].sweeps,
        is_shared=[len(numbers) > 1 for rounds in sweeps for numbers in rounds],
        rounds_a_sweep=len(sweeps[0]),
        power=model.power,
        least_dense_rate=model.least_dense_rate,
        is_last=is_last,
    )
    prior = Prior(*map(np.array, zip(*(chain.prior for chain in chains), strict=True)))
    hub = Hub.first(plan, prior, np.vstack([chain.fitted for chain in chains]))
    b, u = np.array([c.sparse for c in chains]), np.array([c.dense for c in chains])
    segments = []
    for number, ((held, features, prior_shares), own) in enumerate(model.segments):
        effects = Effects.of(
            *(e.take(held.features[own], -1) * (prior_shares[0, own] > 0) for e in (b, u))
        )
        segments.append(Segment(number, features.take(own), prior_shares[:, own].copy(), effects))
    return Team(hub, segments, targets.weighting)


def _effects(
    model: SharedModel, segments: list[dict[str, Array]], n_sweeps: int
) -> dict[str, Array]:
    """A team's chains × … × all features."""
    p, arrays = len(model.holdings[0].held.features), {}
    for name, count in (("sparse", 1), ("dense", 1), ("mean", n_sweeps), ("inclusion", n_sweeps)):
        arrays[name] = np.zeros((*segments[0][name].shape[:-1], p))
        for (holding, own), segment in zip(model.segments, segments, strict=True):
            arrays[name][..., holding.held.features[own]] += segment[name] / count
    return arrays
