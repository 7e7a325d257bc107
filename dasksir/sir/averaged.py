"""The linear fits of the default estimator: posterior means, less their negligible weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.lasso.path import Fit
from dasksir.lasso.trace import Trace
from dasksir.lasso.tuning import standard_error
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.matrix.rounding import TINY
from dasksir.posterior.beliefs import Beliefs
from dasksir.posterior.combining import Banded, combinations, out_of_fold
from dasksir.posterior.latent import Latent
from dasksir.posterior.layout import Layout
from dasksir.posterior.sampler import Sampler
from dasksir.sir.evidence import log_likelihood_gains
from dasksir.sir.rival import blends
from dasksir.sir.spectrum import sums_by

CUTS = np.geomspace(2, 2**-11, 13)
"""In standard errors: weights below such a cut are set to zero."""
REPORTED_CUTS = 2
"""The highest `CUTS` are never chosen: they would drop weights that matter to a direction."""
TOLERATED_LOSS, TOLERATED_SHARE = 2.0, 3e-4
"""A cut may cost this much log-likelihood, or this share of all that the fit gains."""
TOLERATED_VARIANCE = 0.002
"""And it may drop this share of an index, as a weak signal's loss can hide in the noise."""


@dataclass(frozen=True)
class Outcome:
    fits: list[Fit]
    beliefs: Beliefs
    blend: dict[str, float]

    def with_inserted(self, place: int, other: Outcome) -> Outcome:
        """The other's fits after the first `place` of these."""
        fits = [*self.fits[:place], *other.fits, *self.fits[place:]]
        if not place:
            return Outcome(fits, other.beliefs, other.blend)
        return Outcome(fits, self.beliefs.joined(other.beliefs), self.blend)


class AveragedFits:
    """`fit` may be called again with other responses; `finish` completes the last fit."""

    decisive_z = 4.0
    """Noise reaches it about once in 1,000 times. Unlike a Lasso, a posterior mean gives little
    weight to the luckiest of many features."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.design, self.features = layout, layout.design, layout.features

    def fit(self, latent: Latent) -> Program[Array]:
        """The out-of-fold indices, samples × responses."""
        sampler = self.sampler = Sampler(self.layout, latent)
        yield from sampler.explore()
        self.levels = CUTS * np.sqrt(sampler.whole.prior.noise.mean() / len(self.design.order))
        self.heritability = sampler.heritability
        yield from self._combine([chain.mean for chain in sampler.folds])
        *by_fold, self.blend = yield from blends(sampler, self.indices[-1])
        if any(blend.share for blend in by_fold):
            yield from self._combine(
                [b.of(mean) for b, mean in zip(by_fold, self.means, strict=True)]
            )
        return self.indices[-1].T

    def refit(self, latent: Latent) -> Program[Array]:
        """For directions that are decided on. A posterior mean is never empty, so this is a fit."""
        return self.fit(latent)

    def _combine(self, means: list[Array]) -> Program[None]:
        """Keep the folds' means, and their out-of-fold indices as cuts × responses × samples."""
        by_fold = [Banded(mean, self._bands(mean), len(CUTS)) for mean in means]
        parts = yield from out_of_fold(
            self.design.setup, self.features, self.sampler.samples.folds, by_fold
        )
        self.means, self.indices = means, parts.cumsum(axis=0)

    def _bands(self, mean: Array) -> Array:
        """For each feature, the first of the cuts that keeps it."""
        sizes = np.linalg.norm(mean, axis=0)
        # With fewer features than responses, a direction would be lost.
        needed = max(np.sort(sizes)[-len(mean) :][0] / 2, TINY)
        return np.searchsorted(-np.minimum(self.levels, needed), -sizes)

    def finish(self, *, is_signal: bool) -> Program[Outcome]:
        """Without signal, there are no sets."""
        sampler = self.sampler
        posterior = (yield from sampler.fine_map()) if is_signal else sampler.without_sets()
        targets, folds = sampler.latent.values, sampler.samples.folds
        # Each fold's cut rests on the other folds' samples, so its own index is not flattered.
        training = [folds != chain.fold for chain in (*sampler.folds, sampler.whole)]
        cuts = np.array([_highest_cut(self.indices[..., own], targets[:, own]) for own in training])
        means = [*self.means, self.blend.of(posterior.mean)]
        kept = np.array([m * (self._bands(m) <= cut) for m, cut in zip(means, cuts, strict=True)])
        in_sample = yield from combinations(self.design.setup, self.features, kept[-1])
        is_on_path = self._bands(means[-1]) <= np.arange(len(CUTS))[:, None]
        fits = [
            self._as_fit(r, cuts, means[-1][r] * is_on_path, kept[:, r], in_sample[r])
            for r in range(len(targets))
        ]
        shares = {"sampler": 1 - self.blend.share, "elastic net": self.blend.share}
        return Outcome(fits, posterior.beliefs, shares)

    def _as_fit(
        self, response: int, cuts: Array, path: Array, solutions: Array, in_sample: Array
    ) -> Fit:
        """With the least weight that is kept in place of a penalty."""
        indices, target = self.indices[:, response], self.sampler.latent.values[response]
        folds, features = self.sampler.samples.folds, np.arange(path.shape[1])
        slope = max(indices[-1] @ target, 0) / max(indices[-1] @ indices[-1], TINY)
        errors, own = (slope * indices - target) ** 2, (cuts[folds], np.arange(len(folds)))
        return Fit(
            penalties=self.levels,
            cv_error=errors.mean(axis=1),
            cv_se=standard_error(sums_by(folds, errors.T, len(self.means)), np.bincount(folds)),
            chosen=int(cuts[-1]),
            path=Trace(features, path)[:],
            solutions=Trace(features, solutions)[:],
            index=indices[own],
            errors=errors[own],
            in_sample=in_sample,
            converged=True,
        )


def _highest_cut(indices: Array, targets: Array) -> int:
    """The first of the `CUTS` whose indices are about as good as the last one's."""
    gains = log_likelihood_gains(indices, targets)
    is_good = gains >= gains[-1] - max(TOLERATED_LOSS, TOLERATED_SHARE * gains[-1])
    dropped = ((indices - indices[-1]) ** 2).sum(axis=(1, 2))
    is_good &= dropped <= TOLERATED_VARIANCE * (indices[-1] ** 2).sum()
    return REPORTED_CUTS + int(is_good[REPORTED_CUTS:].argmax())
