"""What happens between the rounds of a run: the residuals are joined, and the variances redrawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY
from dasksir.posterior.gibbs import Prior
from dasksir.posterior.prior import Hyperprior, redrawn_noise
from dasksir.posterior.residuals import Parts, Targets
from dasksir.posterior.segments import Broadcast, Report, Tally

RELAXATION = 0.8
"""Adler's over-relaxation, for dense effects and for the factors that rescale b and u. It leaves a
ninth of the noise in their averages."""
LEAST_KEPT = 0.5
"""The correction for segments swept at once may at most halve σ². That only keeps a run finite that
will be made again."""
AFTER_SWEEP = -2
"""Stands in place of a segment's number, for random numbers of its own."""


@dataclass(frozen=True)
class Plan:
    """What stays the same during a run."""

    targets: Targets
    hyperprior: Hyperprior
    seeds: list[int]
    first_sweep: int
    is_shared: list[bool]
    """For each round, whether it has several segments."""
    rounds_a_sweep: int
    power: float
    least_dense_rate: float
    is_last: bool

    @property
    def relaxation(self) -> float:
        return RELAXATION if self.first_sweep else 0.0  # a start is no draw to mirror


@dataclass(frozen=True)
class Hub:
    plan: Plan
    prior: Prior
    residuals: Array
    factors: Array
    fitted_sums: Array
    """The sums of f and of its square, over the sweeps."""
    genetic_sums: Array
    """The sum of f's variance net of the covariates, over the sweeps."""
    cross: Array
    """For each sweep, the products of the changes of different segments in the same round."""
    own_squares: Array
    """The squares of those changes, summed over all sweeps."""
    rounds: int = 0
    tally: Tally | None = None

    @classmethod
    def first(cls, plan: Plan, prior: Prior, fitted: Array) -> Hub:
        residuals, factors = plan.targets.residuals(fitted), np.ones((*prior.noise.shape, 2))
        rows, n_sweeps = len(residuals), len(plan.is_shared) // plan.rounds_a_sweep
        sums = np.zeros((2, *residuals.shape)), np.zeros(rows)
        overlaps = np.zeros((n_sweeps, rows)), np.zeros(rows)
        return cls(plan, prior, residuals, factors, *sums, *overlaps)

    @property
    def sweep(self) -> int:
        return self.plan.first_sweep + self.rounds // self.plan.rounds_a_sweep

    @property
    def _is_shared(self) -> bool:
        return self.plan.is_shared[self.rounds % len(self.plan.is_shared)]

    @property
    def broadcast(self) -> Broadcast:
        return Broadcast(
            residuals=self.residuals,
            prior=self.prior,
            factors=self.factors,
            seeds=self.plan.seeds,
            sweep=self.sweep,
            dense_rates=self._dense_rates(),
            # Longer steps would add to what segments miss of each other.
            relaxation=0.0 if self._is_shared else self.plan.relaxation,
            is_shared=self._is_shared,
            is_burn_in=not self.plan.is_last,
        )

    def _dense_rates(self) -> Array:
        """Redrawing them is most of a sweep's work, so it is done as often as they matter."""
        if not self.sweep:
            return np.ones(len(self.plan.seeds))
        parts = self.plan.hyperprior.parts(self.prior)
        share = (parts[..., 1] / parts.sum(axis=-1)).max(axis=1)
        return np.maximum(np.sqrt(share), self.plan.least_dense_rate)

    def after(self, report: Report) -> Hub:
        hub = replace(self, residuals=self.residuals + report.change, rounds=self.rounds + 1)
        if self._is_shared:
            cross, squares = self.cross.copy(), self.plan.targets.weighting.squares(report.change)
            cross[self.sweep - self.plan.first_sweep] += squares - report.own_squares
            hub = replace(hub, cross=cross, own_squares=self.own_squares + report.own_squares)
        tally = report.tally if self.tally is None else self.tally + report.tally
        return replace(hub, tally=tally) if hub.sweep == self.sweep else hub._redrawn(tally)

    def _redrawn(self, tally: Tally) -> Hub:
        """At the end of a sweep."""
        plan, prior = self.plan, Prior(*(each.copy() for each in self.prior))
        targets, hyperprior = plan.targets, plan.hyperprior
        streams = [hash((seed, self.sweep, AFTER_SWEEP)) for seed in plan.seeds]
        rngs = [np.random.default_rng(abs(stream)) for stream in streams]
        precisions = (hyperprior.parts(prior) / hyperprior.scales).reshape(-1, 2)
        # Segments that do not see each other's steps leave f too variable, by half their cross
        # products. The variances must not take that for a poor fit.
        excess = self.cross[self.sweep - plan.first_sweep - 1] / 2
        moves = tally.moves.reshape(-1, 2) + TINY
        by_part = excess[:, None] * moves / moves.sum(axis=1, keepdims=True)
        parts = Parts(tally.sparse_part, precisions, by_part)
        residuals, factors = targets.rescaled(
            self.residuals, parts, prior.noise, plan.relaxation, rngs
        )
        noise_share = self._by_chain(1 - excess / (targets.weighting.squares(residuals) + TINY))
        factors = self._by_chain(factors)
        prior.sparse[:] *= factors[..., 0] ** 2
        prior.dense[:] *= factors[..., 1] ** 2
        weighted, weights = map(self._by_chain, (residuals, targets.weighting.weights))
        for chain, rng in enumerate(rngs):
            noise = redrawn_noise(weighted[chain], weights[chain], rng) / plan.power
            prior.noise[chain] = noise * noise_share[chain].clip(LEAST_KEPT)
            squares = tally.squares[chain] * factors[chain] ** 2
            hyperprior.redraw(prior, chain, int(tally.counts[chain]), squares, rng)
        if not plan.is_last:
            hyperprior.trade(prior, tally.trade_off)
        fitted = targets.fitted(residuals)
        return replace(
            self,
            prior=prior,
            residuals=residuals,
            factors=factors,
            fitted_sums=self.fitted_sums + [fitted, fitted**2],
            genetic_sums=self.genetic_sums + targets.samples.net_variance(fitted),
            tally=None,
        )

    def _by_chain(self, rows: Array) -> Array:
        return rows.reshape(len(self.plan.seeds), -1, *rows.shape[1:])

    def results(self) -> dict[str, Any]:
        """Arrays have the chains first."""
        targets, count = self.plan.targets, self.sweep - self.plan.first_sweep
        vectors = targets.fitted(self.residuals), *(self.fitted_sums / count)
        fitted, mean, square = (self._by_chain(each[:, targets.samples.rows]) for each in vectors)
        overlap = self._by_chain(self.cross.sum(axis=0) / (self.own_squares + TINY))
        inflation = 1 + overlap.clip(0)
        predicted = self._by_chain(targets.samples.net_variance(self.fitted_sums[0] / count))
        doubt = self._by_chain(self.genetic_sums / count) - predicted
        return {
            "prior": list(self.prior),
            "fitted": fitted,
            "fitted_mean": mean,
            "fitted_variance": np.maximum(square - mean**2, 0) / inflation[..., None],
            "genetic_variance": predicted + doubt / inflation,
            "overlap": overlap,
        }
