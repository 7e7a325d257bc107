"""The sparse fits of the default estimator when the user sets the penalty: exact Lasso paths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dasksir.lasso.candidates import Candidates
from dasksir.lasso.path import Fit
from dasksir.lasso.solver import solve
from dasksir.lasso.tuning import Tuning
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.posterior.latent import Latent
from dasksir.posterior.layout import Layout
from dasksir.posterior.sampler import Sampler
from dasksir.sir.averaged import Outcome
from dasksir.sir.evidence import DECISIVE
from dasksir.sir.screening import Pool

CLEAR_GAIN, TUNING_GAIN = 0.8, 250
"""The adaptive fit must gain the first in standard errors, plus the second over n: in small samples
tuning itself overfits."""


class PenalisedFits:
    """Stands in for an `AveragedFits`."""

    heritability, decisive_z = None, DECISIVE

    def __init__(self, pool: Pool, tuning: Tuning, layout: Layout) -> None:
        self.pool, self.tuning, self.layout = pool, tuning, layout

    def fit(self, latent: Latent) -> Program[Array]:
        """For each response the Lasso, or the adaptive Lasso after it if that is clearly better."""
        self.latent, self.responses = latent, latent.values.T
        self.fits = yield from self.pool.fit(self.responses, self.tuning)
        if not self.tuning.is_fixed and self.pool.candidates.penalty.is_lasso:
            self.fits = yield from self._adapted(self.fits)
        return np.column_stack([fit.index for fit in self.fits])

    def refit(self, latent: Latent) -> Program[Array]:
        """For directions that are decided on, so that tuning may leave none of them empty."""
        self.tuning = replace(self.tuning, allow_empty=False)
        return self.fit(latent)

    def _adapted(self, lassos: list[Fit]) -> Program[list[Fit]]:
        fits, first, n = lassos.copy(), self.pool.candidates, len(self.responses)
        live = [i for i, fit in enumerate(fits) if fit.solutions.coefs[-1].any()]
        if not live:
            return fits
        features = np.unique(np.concatenate([fits[i].solutions.features for i in live]))
        part = Candidates.of(first.design, first.overall, features)
        with np.errstate(divide="ignore"):
            # Each fold is weighted by its own first fit, so its held-out samples stay unseen.
            factors = [1 / np.abs(fits[i].solutions.over(features)) for i in live]
        adaptive = yield from solve(part, self.responses[:, live], self.tuning, factors)
        for i, fit in zip(live, adaptive, strict=True):
            gain = fits[i].errors - fit.errors
            if gain.mean() > (CLEAR_GAIN + TUNING_GAIN / n) * gain.std() / np.sqrt(n):
                fits[i] = fit
        return fits

    def finish(self, *, is_signal: bool) -> Program[Outcome]:
        sampler = Sampler(self.layout, self.latent)
        yield from sampler.explore()
        posterior = (yield from sampler.fine_map()) if is_signal else sampler.without_sets()
        return Outcome(self.fits, posterior.beliefs, {})
