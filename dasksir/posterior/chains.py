"""A chain of the sampler between two runs, and what it will observe in the next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.posterior.gibbs import Prior
from dasksir.posterior.latent import Latent
from dasksir.posterior.likelihood import Likelihood, Observations, outlier_weights
from dasksir.posterior.prior import LEAST_NOISE, Hyperprior

WARM_UP = 8
"""Sweeps. Before that, a sample that a chain does not fit is no outlier."""


@dataclass(frozen=True)
class Chain:
    """Arrays are responses × features, or responses × fitted samples."""

    seed: int
    fold: int
    """The fold that it leaves out, or `NO_FOLD`."""
    sweeps: int
    prior: Prior
    sparse: Array
    dense: Array
    fitted: Array
    """f = covariates + Z(b + u)."""
    # The rest are averages over the last run.
    fitted_mean: Array
    fitted_variance: Array
    genetic_variance: Array
    """For each response, the variance of f over the samples, net of the covariates."""
    mean: Array
    inclusion: Array

    @classmethod
    def first(
        cls, seed: int, fold: int, p: int, hyperprior: Hyperprior, by_covariates: Array
    ) -> Chain:
        prior, (q, n) = hyperprior.first(), by_covariates.shape
        none = np.zeros((q, p))
        unknown = np.repeat((hyperprior.scales[:, 0] - prior.noise)[:, None], n, axis=1)
        averages = by_covariates, unknown, unknown[:, 0], none, none[0]
        return cls(seed, fold, 0, prior, none, none, by_covariates, *averages)

    def restarted(self, seed: int, noise: Array, dense: Array) -> Chain:
        """From the present effects, with other random numbers."""
        prior = self.prior._replace(noise=noise, dense=dense)
        return replace(self, seed=seed, sweeps=0, prior=prior)

    @property
    def is_warm(self) -> bool:
        return self.sweeps >= WARM_UP

    @property
    def unexplained(self) -> Array:
        """The variance of t around `fitted_mean`."""
        return self.prior.noise + self.fitted_variance.mean(axis=1)

    def observations(self, likelihood: Likelihood) -> Observations:
        return likelihood.observations(self.fitted_mean, self.fitted_variance)

    def with_noise_of(self, likelihood: Likelihood) -> Chain:
        """During a run the noise is that of the observations, which with ties is not quite t's."""
        noise = likelihood.likelier_noise(self.fitted_mean, self.fitted_variance)
        return replace(self, prior=self.prior._replace(noise=np.maximum(noise, LEAST_NOISE)))

    def standardised(self, latent: Latent) -> Chain:
        """Ranks say nothing of t's mean and variance, so those are set to 0 and 1."""
        is_ranked = np.array([ranks is not None for ranks in latent.ranks])
        variance = np.where(is_ranked, self.fitted_mean.var(axis=1) + self.unexplained, 1)
        centre = (is_ranked * self.fitted_mean.mean(axis=1))[:, None]
        spread, (probability, *variances) = np.sqrt(variance)[:, None], self.prior
        return replace(
            self,
            prior=Prior(probability, *(each / variance for each in variances)),
            sparse=self.sparse / spread,
            dense=self.dense / spread,
            fitted=(self.fitted - centre) / spread,
            fitted_mean=(self.fitted_mean - centre) / spread,
            fitted_variance=self.fitted_variance / spread**2,
            genetic_variance=self.genetic_variance / variance,
            mean=self.mean / spread,
        )


def likelihoods(chains: list[Chain], latent: Latent, folds: Array) -> list[Likelihood]:
    """For each of the chains, among which is one for each of the samples' folds."""
    bounds = [latent.bounds(chain.fitted_mean, chain.unexplained) for chain in chains]
    weights = latent.precisions
    if latent.has_outliers and chains[0].is_warm:
        weights = weights * _outlier_weights(chains, bounds, latent.precisions, folds)
    return [
        Likelihood(own, weights * (folds != c.fold), c.prior.noise)
        for c, own in zip(chains, bounds, strict=True)
    ]


def _outlier_weights(
    chains: list[Chain], bounds: list[Array], precisions: Array, folds: Array
) -> Array:
    """Each sample is judged by the chain that leaves it out, and by that chain's usual doubt.

    A rare feature that it carries may else take up its misfit, or excuse it.
    """
    misfits, (doubt, noise) = np.empty(bounds[0].shape), np.empty(bounds[0].shape)
    for chain, own in zip(chains, bounds, strict=True):
        if (is_out := folds == chain.fold).any():
            misfits[..., is_out] = (own - chain.fitted_mean)[..., is_out]
            doubt[:, is_out] = np.median(chain.fitted_variance[:, is_out], axis=1)[:, None]
            noise[:, is_out] = chain.prior.noise[:, None]
    return outlier_weights(misfits, doubt, noise / precisions)
