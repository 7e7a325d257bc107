"""The runs of the sampler: first a chain for each fold, and then all of them on all samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.matrix.rounding import TINY
from dasksir.posterior.beliefs import Beliefs
from dasksir.posterior.chains import Chain, likelihoods
from dasksir.posterior.credible import beliefs_of, inclusion_only
from dasksir.posterior.design import NO_FOLD
from dasksir.posterior.latent import Latent
from dasksir.posterior.layout import Layout, rounds_of
from dasksir.posterior.likelihood import Observations
from dasksir.posterior.loci import hold_loci
from dasksir.posterior.prior import LEAST_NOISE, Hyperprior
from dasksir.posterior.proxies import proxies_of
from dasksir.posterior.runs import Holding, Job, SharedModel, run

FIRST_RUN = 2
"""Sweeps. Each later run is as long as all before it, and only the last one counts."""
BUDGET, SHORTEST, LONGEST = 2e9, 8, 64
"""The longest run visits about this many values of X, within these bounds on its sweeps."""
STEP_COST, SAMPLE_COST = 400, 1000
"""A feature's Gibbs step, and a sample's part in a sweep, cost as much as so many values of X."""
SETTLED = 0.08
"""No run follows one that moved the index by less than this share of it, and of the noise."""
CHAINS = 6
"""The last runs have several chains, as one may stay with one of two explanations of a locus."""
HARMLESS, TOLERABLE = 0.25, 1.0
"""Bounds on the overlap of segments. Beyond the first it inflates the noise, and beyond the second
their steps would overshoot, so the run is made again."""
TAIL_POWER = 4
"""Real effects come in more sizes than one normal slab has, and it leaves the modest ones to the
dense part. The smaller that part is beside the sparse one, the likelier it is only this tail. So
the last runs expect it times this power of their ratio, and it must earn any more again."""


@dataclass(frozen=True)
class Posterior:
    mean: Array
    """Responses × features."""
    beliefs: Beliefs


class Sampler:
    """After `explore`, `folds` are the chains that each left out a fold, and `whole` the other."""

    def __init__(self, layout: Layout, latent: Latent) -> None:
        self.layout, self.latent, self.at_once = layout, latent, layout.most_at_once
        design = self.design = layout.design
        self.samples = layout.samples
        q, n = latent.values.shape
        scores = latent.scores
        prior_shares = layout.features.prior_shares
        cost = q * (n + STEP_COST) * (design.usable.sum() + SAMPLE_COST)
        self.affordable = min(int(BUDGET / cost), design.setup.most_sweeps or LONGEST)
        net = design.setup.adjusted(scores.T).T
        scale = np.maximum(net.var(axis=1) / scores.var(axis=1), LEAST_NOISE)
        hyperprior, least_rate = Hyperprior.of(prior_shares, scale, n), self.affordable / LONGEST
        self.model = SharedModel(
            self.samples, layout.holdings, hyperprior, latent.power, least_rate
        )
        folds = [NO_FOLD, *range(self.samples.n_folds)]
        seeds = np.random.SeedSequence(design.setup.folds.seed).generate_state(len(folds)).tolist()
        starts = zip(seeds, folds, strict=True)
        chains = (
            Chain.first(*start, len(prior_shares), hyperprior, scores - net) for start in starts
        )
        self.whole, *self.folds = (chain.standardised(latent) for chain in chains)

    @property
    def _chains(self) -> list[Chain]:
        return [self.whole, *self.folds]

    def explore(self) -> Program[None]:
        most = self.design.setup.most_sweeps or 2 * max(self.affordable, SHORTEST)
        while 2 * self.whole.sweeps <= most:
            before, own = self.whole, likelihoods(self._chains, self.latent, self.samples.folds)
            jobs = [(c, c.observations(each)) for c, each in zip(self._chains, own, strict=True)]
            chains, _ = yield from self._run(self.model, jobs, max(before.sweeps, FIRST_RUN))
            self.whole, *self.folds = (
                chain.with_noise_of(each).standardised(self.latent)
                for chain, each in zip(chains, own, strict=True)
            )
            if before.is_warm and self._has_settled(before):
                return

    def _run(
        self, model: SharedModel, jobs: list[Job], n_sweeps: int, *, is_last: bool = False
    ) -> Program[tuple[list[Chain], Array]]:
        """With fewer segments at once from now on, if they repeat each other's steps."""
        first = jobs[0][0].sweeps
        while True:
            sweeps = [rounds_of(model.holdings, self.at_once, first + k) for k in range(n_sweeps)]
            chains, draws, overlap = yield from run(model, jobs, sweeps, is_last=is_last)
            # Chains that have just started all move the same way.
            if overlap > (HARMLESS if first else TOLERABLE):
                self.at_once //= 2
            if overlap <= TOLERABLE:
                break
        return [self._completed(c, seen) for c, (_, seen) in zip(chains, jobs, strict=True)], draws

    def _completed(self, chain: Chain, seen: Observations) -> Chain:
        """With what the shared structure explains given back to the effects."""
        noise, features = chain.prior.noise / seen.weights.mean(axis=1), self.layout.features
        of_covariates = noise * self.samples.covariates.shape[1] / len(self.samples.rows)
        unknown = (chain.fitted_variance.mean(axis=1) - of_covariates) / features.prior_shares.sum()
        least = np.maximum(unknown, chain.prior.dense + TINY)
        mean = self.layout.structure.completed(chain.mean, chain.fitted_mean, noise, least)
        return replace(chain, mean=mean)

    def _has_settled(self, before: Chain) -> bool:
        old, new = (self.design.setup.adjusted(c.fitted_mean.T) for c in (before, self.whole))
        allowed = SETTLED * np.minimum(new.var(axis=0), self.whole.prior.noise)
        return bool(((new - old).var(axis=0) < allowed).all())

    @property
    def heritability(self) -> float:
        """The first response's, as a mean over the chains."""
        shares = [c.genetic_variance / (c.genetic_variance + c.prior.noise) for c in self._chains]
        return float(np.mean(shares, axis=0)[0])

    def without_sets(self) -> Posterior:
        return _averaged([self.whole])

    def fine_map(self) -> Program[Posterior]:
        """The folds' chains take in their held-out samples, so they start from different places."""
        whole, features = self.whole, self.layout.features
        seen = whole.observations(likelihoods(self._chains, self.latent, self.samples.folds)[0])
        length, (model, chains) = max(self.affordable, whole.sweeps // 2) // 2, self._restarted()
        chains, _ = yield from self._run(model, [(c, seen) for c in chains], length // 2)
        proxies = yield from proxies_of(self.design, features, _averaged(chains).beliefs.inclusion)
        loci = None
        if proxies.is_kept.any():
            loci = hold_loci(self.design.setup, features, proxies, seen.weights)
            holding = Holding.of(loci, features)
            # Twins share one dense effect, or together they would take the place of a sparse one.
            holding.prior_shares[1] /= proxies.twins()[proxies.is_kept]
            model = model.with_holding(holding)
            chains, _ = yield from self._run(model, [(c, seen) for c in chains], length // 4)
        jobs = [(chain, seen) for chain in chains]
        chains, draws = yield from self._run(model, jobs, length, is_last=True)
        found = _averaged(chains)
        if loci is None:
            return found
        beliefs = yield from beliefs_of(loci, draws, found.beliefs.inclusion, found.mean)
        return Posterior(found.mean, replace(beliefs, warnings=proxies.warnings(beliefs.sets)))

    def _restarted(self) -> tuple[SharedModel, list[Chain]]:
        """For the last runs, with less of a dense part that may be only the sparse one's tail."""
        effects = [[chain.sparse, chain.dense] for chain in self._chains]
        sparse, dense = np.square(effects).sum(axis=-1).mean(axis=0) + TINY
        kept = (dense / np.maximum(sparse, dense)) ** TAIL_POWER
        scales = self.model.hyperprior.scales
        expected = np.where(kept < 1, kept * dense + LEAST_NOISE, scales[:, 1])
        seeds = np.random.SeedSequence(self.whole.seed).generate_state(CHAINS).tolist()
        chains = [
            start.restarted(seed, self.whole.prior.noise, kept * start.prior.dense)
            for seed, start in zip(seeds, self._chains * CHAINS, strict=False)
        ]
        return self.model.with_prior(scales=np.column_stack([scales[:, 0], expected])), chains


def _averaged(chains: list[Chain]) -> Posterior:
    """Without sets."""
    inclusion = np.mean([chain.inclusion for chain in chains], axis=0)
    return Posterior(np.mean([chain.mean for chain in chains], axis=0), inclusion_only(inclusion))
