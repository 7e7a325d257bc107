"""A chain of the sampler, and the runner that takes some chains through the held parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from dasksir.averaging import gibbs
from dasksir.averaging.gibbs import BARRED, ZERO, Prior, State
from dasksir.averaging.parts import MANY_RESPONSES, Part, TrainingSets
from dasksir.averaging.prior import LEAST_NOISE, first_prior, redraw_prior
from dasksir.lasso.trace import places_in
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Program, Relay, Runner

DOUBTFUL = 0.5
"""A feature with a lower probability of inclusion is more likely out than in."""


@dataclass(frozen=True)
class Chain:
    """Samples are in the design's order, and the last axis of the rest is the held feature."""

    seed: int
    training_set: int
    lap: int
    responses: Array
    """Responses × samples. Censored values are drawn afresh after each lap."""
    residuals: Array
    odds: Array
    variances: Array
    noise: Array
    kinds: Array
    coefs: Array
    mean: Array
    inclusion: Array
    history: Array
    """Laps × features, of the last run; like `mean` and `inclusion`, which are its averages."""
    mean_noise: Array
    mean_responses: Array

    @classmethod
    def first(cls, seed: int, sets: TrainingSets, number: int, responses: Array, p: int) -> Chain:
        """With no features yet."""
        residuals, n = sets.training(number, responses), sets.size(number)
        noise = _noise(residuals, n)
        kinds, coefs = np.empty(0, np.int8), np.empty((len(responses), 0))
        summaries = coefs, np.empty(0), np.empty((0, 0), np.uint8), noise, responses
        prior = first_prior(n, p, noise)
        return cls(seed, number, 0, responses, residuals, *prior, kinds, coefs, *summaries)

    def retargeted(self, sets: TrainingSets, responses: Array) -> Chain:
        """For new responses, starting from the combination of the old fits that suits them best."""
        old, new = (sets.training(self.training_set, each) for each in (self.responses, responses))
        mix = np.linalg.lstsq(old.T, new.T)[0].T
        residuals = new - mix @ (old - self.residuals)
        noise = _noise(residuals, sets.size(self.training_set))
        variances = np.maximum(self.variances @ mix.T**2, LEAST_NOISE * noise)
        fitted = {"coefs": mix @ self.coefs, "residuals": residuals, "variances": variances}
        return replace(self, responses=responses, mean_responses=responses, noise=noise, **fitted)

    @property
    def n_effects(self) -> float:
        return float(self.inclusion.sum())

    @property
    def n_doubts(self) -> float:
        """The effects that cannot be pinned on one feature."""
        return float(self.inclusion[self.inclusion < DOUBTFUL].sum())

    def moved(self, old: Array, new: Array, allowed: Array) -> Chain:
        """Onto other held features. Those `allowed` include all that have a coefficient."""
        kinds = np.where(np.isin(new, allowed), ZERO, BARRED).astype(np.int8)
        coefs, active = np.zeros((len(self.coefs), len(new))), self.kinds > ZERO
        places = places_in(new, old[active])
        kinds[places], coefs[:, places] = self.kinds[active], self.coefs[:, active]
        return replace(self, kinds=kinds, coefs=coefs)


def _noise(residuals: Array, n: int) -> Array:
    return np.maximum((residuals**2).sum(axis=1) / n, LEAST_NOISE)


@dataclass(frozen=True)
class Likelihood:
    """What the chains share. The first response of the `censored` samples lies above `bounds`."""

    p: int
    censored: Array
    bounds: Array
    n_background: int = 0
    """The features that stand in for all p in the background, once it is switched on."""


def sample(
    held: Held,
    chains: list[Chain],
    likelihood: Likelihood,
    laps: int,
    sweeps: int,
    is_settling: bool,
) -> Program[list[Chain]]:
    start = partial(_Sampler, likelihood, sweeps, is_settling)
    answers = yield Relay("average-models", held, start, chains, laps)
    return [replace(chain, **answer) for chain, answer in zip(chains, answers, strict=True)]


class _Sampler(Runner):
    def __init__(
        self, likelihood: Likelihood, sweeps: int, is_settling: bool, chains: list[Chain]
    ) -> None:
        def stacked(name: str) -> Array:
            return np.array([getattr(chain, name) for chain in chains])

        self.likelihood, self.sweeps, self.first_lap = likelihood, sweeps, chains[0].lap
        self.is_settling = is_settling
        self.seeds, self.sets = stacked("seed"), stacked("training_set")
        self.residuals = stacked("residuals")
        if self.residuals.shape[1] >= MANY_RESPONSES:  # a sparse product takes a sample at a time
            self.residuals = np.moveaxis(np.moveaxis(self.residuals, -1, 0).copy(), 0, -1)
        # Responses change, and so have to travel, only if some are censored.
        self.responses = stacked("responses") if len(likelihood.censored) else np.empty(0)
        self.prior = Prior(*map(stacked, Prior._fields))
        kinds, coefs = stacked("kinds"), stacked("coefs")
        zeros = np.zeros(coefs.shape), np.zeros(kinds.shape), np.zeros(kinds.shape, np.uint8)
        self.state, self.history = State(kinds, coefs, *zeros), list[Array]()
        self.total_noise = np.zeros(self.prior.noise.shape)
        self.total_responses = np.zeros(self.responses.shape)
        self.drift: Array | None = None
        """The residuals' loadings on the covariates, which are taken out after each lap."""

    def _seeds(self, place: int) -> Array:
        """For each chain, a stream that depends on nothing but the chain, lap and place."""
        lap = self.first_lap + len(self.history)
        return np.array([hash((seed, lap, place)) % 2**32 for seed in self.seeds.tolist()])

    def visit(self, part: Part) -> None:
        shape, loadings = self.residuals.shape, part.loadings[self.sets]
        is_candidate = (self.state.kinds[:, part.place] != BARRED).any(axis=0)
        pulls = part.products(self.residuals.reshape(-1, shape[-1]).T, is_candidate)
        pulls = np.ascontiguousarray(pulls.T).reshape(*shape[:2], -1)
        if self.drift is not None:
            pulls -= self.drift @ loadings.mT
        start = part.place.start
        change = gibbs.visit(
            part.grams,
            self.sets,
            pulls,
            start,
            self.prior,
            self.state,
            self._seeds(start),
            self.sweeps,
            self.is_settling,
        )
        self.residuals -= part.columns.combined(change.reshape(-1, change.shape[-1])).reshape(shape)
        self.drift = (0 if self.drift is None else self.drift) - change @ loadings
        for residuals, number in zip(self.residuals, self.sets.tolist(), strict=True):
            residuals[:, part.sets.held_out[number]] = 0

    def end_lap(self, last_part: Part) -> None:
        sets, seeds, self.drift = last_part.sets, self._seeds(-1), None
        for chain, number in enumerate(self.sets.tolist()):
            self.residuals[chain] = sets.training(number, self.residuals[chain])
            if len(self.likelihood.censored):
                self._redraw_censored(chain, sets, seeds[chain])
        ranks = sets.covariates.shape[1]
        sizes = np.array([max(sets.size(number) - ranks, 1) for number in self.sets.tolist()])
        pools = np.full(gibbs.KINDS, self.likelihood.p)
        pools[gibbs.BACKGROUND] = self.likelihood.n_background or self.likelihood.p
        unexplained = np.ascontiguousarray(np.einsum("crs,crs->cr", self.residuals, self.residuals))
        redraw_prior(self.prior, self.state, unexplained, sizes, pools, seeds)
        self.total_noise += self.prior.noise
        self.total_responses += self.responses
        self.history.append(self.state.history.copy())

    def _redraw_censored(self, chain: int, sets: TrainingSets, seed: int) -> None:
        """From the normal distribution around its fitted value, above its bound."""
        number, places, bounds = self.sets[chain], self.likelihood.censored, self.likelihood.bounds
        held_out = sets.held_out[number]
        is_training = (places < held_out.start) | (places >= held_out.stop)
        places, bounds = places[is_training], bounds[is_training]
        response, residual = self.responses[chain, 0], self.residuals[chain, 0]
        fitted, spread = (response - residual)[places], np.sqrt(self.prior.noise[chain, 0])
        tail = log_ndtr((fitted - bounds) / spread)
        draws = -ndtri_exp(tail - np.random.default_rng(seed).exponential(size=len(tail)))
        response[places], residual[places] = fitted + spread * draws, spread * draws
        self.residuals[chain] = sets.training(number, self.residuals[chain])

    def results(self) -> list[Any]:
        laps, state = len(self.history), self.state
        by_chain: dict[str, Any] = self.prior._asdict() | {
            "lap": [self.first_lap + laps] * len(self.sets),
            "residuals": self.residuals,
            "kinds": state.kinds,
            "coefs": state.coefs,
            "mean": state.mean / (laps * self.sweeps),
            "inclusion": state.inclusion / (laps * self.sweeps),
            "history": np.stack(self.history, axis=1),
            "mean_noise": self.total_noise / laps,
        }
        if self.responses.size:
            by_chain |= {"responses": self.responses, "mean_responses": self.total_responses / laps}
        return [{name: each[k] for name, each in by_chain.items()} for k in range(len(self.sets))]
