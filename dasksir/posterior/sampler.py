"""The runs of the sampler: first a chain for each fold, and then all of them on all samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.posterior.beliefs import Beliefs
from dasksir.posterior.chains import Chain, likelihoods
from dasksir.posterior.credible import beliefs_of, inclusion_only
from dasksir.posterior.design import NO_FOLD, Features, Samples, held_apart
from dasksir.posterior.latent import Latent
from dasksir.posterior.loci import hold_loci
from dasksir.posterior.prior import LEAST_NOISE, Hyperprior
from dasksir.posterior.proxies import proxies_of
from dasksir.posterior.runs import Model, run
from dasksir.study.design import Design

FIRST_RUN = 2
"""Sweeps. Each later run is as long as all before it, and only the last one counts."""
BUDGET, SHORTEST, LONGEST = 2e9, 16, 64
"""The longest run visits about this many values of X, within these bounds on its sweeps."""
STEP_COST, SAMPLE_COST = 400, 1000
"""Of a feature's Gibbs step, and of a sample's part in a sweep, in values of X."""
SETTLED = 0.08
"""No run follows one that moved the index by less than this share of it, and of the noise."""
CHAINS = 6
"""Of the last runs. Several, as one may stay with one of two explanations of a locus."""
TAIL, LEFT_OF_TAIL = 0.4, 0.01
"""Real effects come in more sizes than one normal slab has, and it leaves modest ones to the dense
part. So one with less than the first share of the sparse part's variance is taken for that tail:
the last runs cut it to the second share of itself, and its effects then count as sparse."""


@dataclass(frozen=True)
class Posterior:
    mean: Array
    """Responses × features."""
    beliefs: Beliefs


class Sampler:
    """After `explore`, `folds` are the chains that each left out a fold, and `whole` the other."""

    def __init__(self, design: Design, features: Features, latent: Latent) -> None:
        self.design, self.features, self.latent = design, features, latent
        self.samples, (q, n), scores = Samples.of(design), latent.values.shape, latent.scores
        self.held = [design.setup.stretches, *held_apart(design, features)]
        cost = q * (n + STEP_COST) * (design.usable.sum() + SAMPLE_COST)
        self.affordable = min(int(BUDGET / cost), LONGEST)
        net = design.setup.adjusted(scores.T).T
        scale = np.maximum(net.var(axis=1) / scores.var(axis=1), LEAST_NOISE)
        hyperprior = Hyperprior(np.tile(features.shares, (2, 1)), scale, n)
        self.model = Model(
            self.samples, features, hyperprior, latent.power, self.affordable / LONGEST
        )
        folds = [NO_FOLD, *range(self.samples.n_folds)]
        seeds = np.random.SeedSequence(design.setup.folds.seed).generate_state(len(folds)).tolist()
        starts = zip(seeds, folds, strict=True)
        chains = (Chain.first(*start, hyperprior, scores - net) for start in starts)
        self.whole, *self.folds = (chain.standardised(latent) for chain in chains)

    @property
    def _chains(self) -> list[Chain]:
        return [self.whole, *self.folds]

    def explore(self) -> Program[None]:
        while self.whole.sweeps <= max(self.affordable, SHORTEST):
            before, own = self.whole, likelihoods(self._chains, self.latent, self.samples.folds)
            jobs = [(c, c.observations(each)) for c, each in zip(self._chains, own, strict=True)]
            chains, _ = yield from run(self.model, self.held, jobs, max(before.sweeps, FIRST_RUN))
            self.whole, *self.folds = (
                chain.with_noise_of(each).standardised(self.latent)
                for chain, each in zip(chains, own, strict=True)
            )
            if before.is_warm and self._has_settled(before):
                return

    def _has_settled(self, before: Chain) -> bool:
        old, new = (self.design.setup.adjusted(c.fitted_mean.T) for c in (before, self.whole))
        allowed = SETTLED * np.minimum(new.var(axis=0), self.whole.prior.noise)
        return bool(((new - old).var(axis=0) < allowed).all())

    @property
    def heritability(self) -> float:
        """Of the first response."""
        shares = []
        for chain in self._chains:
            predicted = self.design.setup.adjusted(chain.fitted_mean[0]).var()
            shares.append(1 - chain.prior.noise[0] / (predicted + chain.unexplained[0]))
        return float(np.mean(shares))

    def without_sets(self) -> Posterior:
        return Posterior(self.whole.mean, inclusion_only(self.whole.inclusion))

    def fine_map(self) -> Program[Posterior]:
        """The folds' chains take in their held-out samples, so they start from different places."""
        whole, explored = self.whole, self._chains
        seen = whole.observations(likelihoods(explored, self.latent, self.samples.folds)[0])
        model = self.model.with_prior(most_dense=_most_dense(explored))
        seeds = np.random.SeedSequence(whole.seed).generate_state(CHAINS).tolist()
        chains = [
            start.restarted(seed, whole.prior.noise, model.hyperprior.most_dense)
            for seed, start in zip(seeds, explored * CHAINS, strict=False)
        ]
        length = max(self.affordable, whole.sweeps // 2) // 2
        chains, _ = yield from run(model, self.held, [(c, seen) for c in chains], length // 2)
        inclusion = np.mean([chain.inclusion for chain in chains], axis=0)
        proxies = yield from proxies_of(self.design, self.features, inclusion)
        loci = hold_loci(self.design.setup, self.features, proxies, seen.weights)
        # Twins share one dense effect, or together they would take the place of a sparse one.
        shares = model.hyperprior.shares.copy()
        shares[1, proxies.features] /= proxies.twins()
        model, held = model.with_prior(shares=shares), self.held + loci
        chains, _ = yield from run(model, held, [(c, seen) for c in chains], length // 4)
        chains, draws = yield from run(
            model, held, [(c, seen) for c in chains], length, is_last=True
        )
        mean = np.mean([chain.mean for chain in chains], axis=0)
        inclusion = np.mean([chain.inclusion for chain in chains], axis=0)
        if not loci:
            return Posterior(mean, inclusion_only(inclusion))
        beliefs = yield from beliefs_of(loci, draws, inclusion, mean)
        return Posterior(mean, replace(beliefs, warnings=proxies.warnings(beliefs.sets)))


def _most_dense(chains: list[Chain]) -> Array:
    """For each response, a bound on τ² in the last runs: none if the dense part is a background."""
    sparse, dense = np.square([[c.sparse, c.dense] for c in chains]).sum(axis=(0, -1))
    variance = np.mean([chain.prior.dense for chain in chains], axis=0)
    return np.where(dense < TAIL * sparse, LEFT_OF_TAIL * variance, np.inf)
