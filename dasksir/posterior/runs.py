"""One run of some chains: sweeps over all features, with their observations held fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Relay, Runner
from dasksir.matrix.stretches import Stretch
from dasksir.posterior import sweeps
from dasksir.posterior.chains import Chain
from dasksir.posterior.design import Features, NetStretch, Samples
from dasksir.posterior.gibbs import Effects, Prior
from dasksir.posterior.likelihood import Observations
from dasksir.posterior.loci import Loci
from dasksir.posterior.prior import Hyperprior, redrawn_noise
from dasksir.posterior.residuals import Residuals

RELAXATION = 0.8
"""Of dense effects and of the parts' scales. It leaves a ninth of the noise in their averages."""
IN_STRETCHES, IN_LOCI, AFTER_SWEEP = range(3)
"""Each has its own random numbers."""


@dataclass(frozen=True)
class Model:
    """What all chains share."""

    samples: Samples
    features: Features
    hyperprior: Hyperprior
    power: float
    """Of the likelihood."""
    least_dense_rate: float
    """A sweep redraws this share of the dense effects, however little they matter."""

    def with_prior(self, **changes: Any) -> Model:
        return replace(self, hyperprior=replace(self.hyperprior, **changes))


def run(
    model: Model,
    held: list[Held],
    jobs: list[tuple[Chain, Observations]],
    n_sweeps: int,
    *,
    is_last: bool = False,
) -> Program[tuple[list[Chain], Array]]:
    """The chains after it, and the draws in any loci: visits × features, with a bit for a sweep."""
    answers = yield Relay("sample-posterior", held, partial(_Run, model, is_last), jobs, n_sweeps)
    chains = [
        replace(chain, prior=Prior(*answer["prior"]), **answer["rest"])
        for (chain, _), answer in zip(jobs, answers, strict=True)
    ]
    return chains, np.vstack([answer["draws"] for answer in answers])


class _Run(Runner):
    def __init__(self, model: Model, is_last: bool, jobs: list[tuple[Chain, Observations]]) -> None:
        chains = [chain for chain, _ in jobs]
        self.model, self.is_last, self.seeds = model, is_last, [chain.seed for chain in chains]
        self.first_sweep = self.sweep = chains[0].sweeps
        self.relaxation = RELAXATION if self.first_sweep else 0.0  # a start is no draw to mirror
        self.prior = Prior(*map(np.array, zip(*(chain.prior for chain in chains), strict=True)))
        self.effects = Effects.of(
            *(np.array([getattr(c, name) for c in chains]) for name in ("sparse", "dense"))
        )
        self.residuals = Residuals(
            model.samples, [seen for _, seen in jobs], [c.fitted for c in chains]
        )
        self.grams: dict[int, Array] = {}
        self.fitted_sums = np.zeros((2, *self.residuals.targets.shape))
        self.inclusion_in_loci = np.zeros(self.effects.inclusion.shape)
        self.is_in_loci = np.zeros(len(model.features.shares), bool)
        self.draws = [np.empty((len(chains), 0), np.uint8)]

    def _streams(self, purpose: int) -> Array:
        """For each chain, whichever others run beside it."""
        return np.array([hash((seed, self.sweep, purpose)) for seed in self.seeds]).view(np.uint64)

    def visit(self, part: Stretch | Loci) -> None:
        if isinstance(part, Loci):
            self._visit_loci(part)
            return
        features, own, is_net = self.model.features, part.features, isinstance(part, NetStretch)
        chosen = np.flatnonzero((features.shares[own] > 0) & (features.is_apart[own] == is_net))
        if not len(chosen):
            return
        chosen = chosen[np.argsort(features.turns[own[chosen]])]
        how = self._streams(IN_STRETCHES), self.sweep, self._dense_rates(), self.relaxation
        sweep = sweeps.Sweep(
            self.prior, self.effects, self.model.hyperprior.shares, features.turns, *how
        )
        mean, scale = features.mean[own], features.scale[own]
        if is_net:
            mean, scale = np.zeros(len(own)), np.ones(len(own))
        if sparse.issparse(part.values):
            rows = features.columns(part).stored  # type: ignore[attr-defined]
            with self.residuals.turned() as vectors:
                entries = rows.indptr, rows.indices, rows.data
                sweeps.sweep_sparse(entries, mean, scale, chosen, own, vectors, sweep)
            return
        levels, vectors, key = part.centring(mean), self.residuals.vectors, int(own[chosen[0]])
        if key not in self.grams:
            self.grams[key] = sweeps.quartet_grams(part.values, levels, chosen, vectors.weights)
        sweeps.sweep_quartets(
            part.values, levels, scale, chosen, own, self.grams[key], vectors, sweep
        )

    def _dense_rates(self) -> Array:
        """Redrawing them is most of a sweep's work, so it is done as often as they matter."""
        if not self.sweep:
            return np.ones(len(self.seeds))
        parts = self.model.hyperprior.parts(self.prior)
        share = (parts[..., 1] / parts.sum(axis=-1)).max(axis=1)
        return np.maximum(np.sqrt(share), self.model.least_dense_rate)

    def _visit_loci(self, loci: Loci) -> None:
        own, residuals = loci.features, self.residuals
        effects = np.ascontiguousarray(self.effects.sparse[..., own])
        weighted, streams = residuals.by_chain(residuals.rows.residuals), self._streams(IN_LOCI)
        change, inclusion, draws = loci.visit(
            weighted, effects, self.prior, streams, not self.is_last
        )
        residuals.add_to_sparse_part(change.reshape(residuals.targets.shape))
        self.effects.sparse[..., own], self.is_in_loci[own] = effects, True
        self.inclusion_in_loci[:, own] += inclusion
        self.draws.append(draws)

    def end_lap(self) -> None:
        model, prior, residuals = self.model, self.prior, self.residuals
        rngs = [np.random.default_rng(stream) for stream in self._streams(AFTER_SWEEP).tolist()]
        precisions = model.hyperprior.parts(prior).reshape(-1, 2)
        factors = residuals.rescale(prior.noise, precisions, self.relaxation, rngs)
        for_b, for_u = residuals.by_chain(factors).transpose(2, 0, 1)
        self.effects.sparse[:] *= for_b[..., None]
        self.effects.dense[:] *= for_u[..., None]
        prior.sparse[:] *= for_b**2
        prior.dense[:] *= for_u**2
        weighted, weights, _ = map(residuals.by_chain, residuals.rows)
        for chain, rng in enumerate(rngs):
            prior.noise[chain] = redrawn_noise(weighted[chain], weights[chain], rng) / model.power
            model.hyperprior.redraw(prior, self.effects, chain, rng)
        if not self.is_last:
            model.hyperprior.trade(prior, self.effects.trade_off)
        self.effects.trade_off[:] = 0
        fitted = residuals.fitted
        self.fitted_sums[0] += fitted
        self.fitted_sums[1] += fitted**2
        self.sweep += 1

    def results(self) -> list[Any]:
        count, rows, effects = self.sweep - self.first_sweep, self.model.samples.rows, self.effects
        by_chain = self.residuals.by_chain
        mean, square = (by_chain(sums[:, rows] / count) for sums in self.fitted_sums)
        rest: dict[str, Any] = {
            "sweeps": [self.sweep] * len(self.seeds),
            "sparse": effects.sparse,
            "dense": effects.dense,
            "fitted": by_chain(self.residuals.fitted[:, rows]),
            "fitted_mean": mean,
            "fitted_variance": np.maximum(square - mean**2, 0),
            "mean": effects.mean / count,
            "inclusion": np.where(self.is_in_loci, self.inclusion_in_loci, effects.inclusion)
            / count,
        }
        return [
            {
                "prior": [each[chain] for each in self.prior],
                "rest": {name: each[chain] for name, each in rest.items()},
                "draws": draws.reshape(count, -1),
            }
            for chain, draws in enumerate(np.hstack(self.draws))
        ]
