"""The features' side of some running chains: a segment's effects, and one sweep over them."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dasksir.matrix.reader import Array
from dasksir.matrix.stretches import Stretch
from dasksir.posterior import sweeps
from dasksir.posterior.design import Features
from dasksir.posterior.gibbs import Effects, Prior
from dasksir.posterior.loci import Loci
from dasksir.posterior.residuals import Weighting
from dasksir.posterior.sparse_sweeps import sweep_sparse, turned
from dasksir.posterior.sweeps import Sweep, Vectors


class Broadcast(NamedTuple):
    """What all segments of a round start from."""

    residuals: Array
    prior: Prior
    factors: Array
    """Chains × responses × 2, by which b and u were rescaled after the last sweep."""
    seeds: list[int]
    sweep: int
    dense_rates: Array
    relaxation: float
    is_shared: bool
    """Whether several segments are swept at once."""
    is_burn_in: bool


@dataclass(frozen=True)
class Tally:
    """Sums over the segments that a sweep has visited."""

    sparse_part: Array
    counts: Array
    """The number of sparse effects in each chain."""
    squares: Array
    """Chains × responses × 2: Σ b² / c and Σ u² / c."""
    moves: Array
    """Likewise, the sums of the squares of their changes."""
    trade_off: Array

    def __add__(self, other: Tally) -> Tally:
        return Tally(*map(np.add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Report:
    change: Array
    """The change in the residuals."""
    own_squares: Array
    """The sum of the squares of each segment's own change."""
    tally: Tally

    def __add__(self, other: Report) -> Report:
        squares = self.own_squares + other.own_squares
        return Report(self.change + other.change, squares, self.tally + other.tally)


@dataclass(frozen=True)
class Segment:
    """Arrays are of its own features only. One whose `prior_shares` are zero is left to another."""

    number: int
    features: Features
    prior_shares: Array
    """2 × features: of the prior variances of b and of u."""
    effects: Effects
    draws: list[Array] = field(default_factory=list)
    """In loci, for each sweep: chains × features, with a bit for each draw."""
    grams: dict[int, Array] = field(default_factory=dict)
    """Gram matrices of each four features that are swept together. A run keeps its own, as other
    runs may push them out of the stretch's cache."""

    def visited(
        self, parts: Iterable[Stretch | Loci], weighting: Weighting, broadcast: Broadcast
    ) -> tuple[Segment, Report]:
        effects = self._rescaled(broadcast)
        vectors = Vectors.of(broadcast.residuals, weighting.weights)
        streams = [hash((seed, broadcast.sweep, self.number)) for seed in broadcast.seeds]
        how = (
            np.array(streams).view(np.uint64),
            broadcast.sweep,
            broadcast.dense_rates,
            broadcast.relaxation,
        )
        before = np.array(effects[:2])
        sweep = Sweep(broadcast.prior, effects, self.prior_shares, self.features.turns, *how)
        draws = self._sweep(parts, vectors, sweep, is_burn_in=broadcast.is_burn_in)
        rows = len(broadcast.residuals)
        change, own_squares = vectors.residuals[:rows] - broadcast.residuals, np.zeros(rows)
        if broadcast.is_shared:  # or each would take the whole of any shift along a covariate
            change = weighting.net(change)
            own_squares = weighting.squares(change)
        report = Report(
            change, own_squares, self._tally(effects, before, vectors.sparse_part[:rows])
        )
        draws = [*self.draws, np.hstack(draws)] if draws else []
        return replace(self, effects=effects, draws=draws), report

    def _rescaled(self, broadcast: Broadcast) -> Effects:
        (b, u, mean, inclusion, trade_off), factors = self.effects, broadcast.factors
        sums = mean.copy(), inclusion.copy(), np.zeros(trade_off.shape)
        return Effects(b * factors[..., :1], u * factors[..., 1:], *sums)

    def _sweep(
        self, parts: Iterable[Any], vectors: Vectors, sweep: Sweep, *, is_burn_in: bool
    ) -> list[Array]:
        """Returns the draws in any loci."""
        first, draws = 0, []
        for is_sparse, alike in groupby(parts, _is_sparse):
            with turned(vectors) if is_sparse else nullcontext(vectors) as own_vectors:
                for part in alike:
                    own = np.arange(first, first := first + len(part.features))
                    if isinstance(part, Loci):
                        draws.append(part.visit(own, vectors, sweep, is_burn_in=is_burn_in))
                    elif self.prior_shares[0, own].any():
                        self._sweep_stretch(part, own, own_vectors, sweep)
        return draws

    def _sweep_stretch(self, part: Stretch, own: Array, vectors: Any, sweep: Sweep) -> None:
        chosen = np.flatnonzero(self.prior_shares[0, own])
        chosen = chosen[np.argsort(sweep.turns[own[chosen]])]
        mean, scale = self.features.mean[own], self.features.scale[own]
        if _is_sparse(part):
            entries = tuple(part.for_kernels(mean))
            sweep_sparse(entries, mean, scale, chosen, own, vectors, sweep)
            return
        levels, key = part.centring(mean), int(own[0])
        if key not in self.grams:
            self.grams[key] = sweeps.quartet_grams(part, levels, chosen, vectors.weights)
        sweeps.sweep_quartets(
            part.values, levels, scale, chosen, own, self.grams[key], vectors, sweep
        )

    def _tally(self, effects: Effects, before: Array, sparse_part: Array) -> Tally:
        drawn = np.array(effects[:2])
        prior_shares = np.where(self.prior_shares > 0, self.prior_shares, np.inf)
        sums = (
            np.vecdot(drawn, drawn / prior_shares[:, None, None]),
            ((drawn - before) ** 2).sum(axis=-1),
        )
        squares, moves = (each.transpose(1, 2, 0) for each in sums)
        counts = np.count_nonzero(effects.sparse[:, 0], axis=1)
        return Tally(sparse_part, counts, squares, moves, effects.trade_off)

    def results(self, broadcast: Broadcast) -> dict[str, Any]:
        """`mean` and `inclusion` are sums over the sweeps."""
        return self._rescaled(broadcast)._asdict() | {"draws": self.draws}


def _is_sparse(part: Stretch | Loci) -> bool:
    return isinstance(part, Stretch) and sparse.issparse(part.values)
