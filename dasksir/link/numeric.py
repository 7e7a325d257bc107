"""Fits the location and the spread of a numeric response, in turns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import betaln, ndtr, ndtri, stdtrit

from dasksir.link.basis import FIRST_CURVED, Basis, Frame, detail_for
from dasksir.link.distribution import NOISE_SCORES, Distribution, response_bounds
from dasksir.link.shrinkage import Prior, weighted_gram
from dasksir.link.warp import Warp
from dasksir.matrix.reader import Array

WIDE = 1e6
"""A prior variance that leaves a coefficient free."""
EVEN_ROUNDS, ROUNDS = 2, 6
"""The first rounds keep the spread constant, or a tail not yet fitted would pass for noise."""
OUTLIER = 4.0
"""In spreads, which are mean absolute residuals. Larger residuals pull no harder than this."""
SPREAD_OUTLIER = 2 * OUTLIER
"""The same for the fit of the spread, which must see further to follow a spread that grows."""
LEAST_SPREAD = 1e-6
"""On the warped scale. It keeps the weights finite where a fit is exact."""
SPREAD_RANGE = 4.0
"""The log spread stays this near its mean, even where all residuals vanish."""
TAIL_FREEDOMS = (1, 3, 10)
"""Fits are compared by their best Student's likelihood, so that heavy tails do not decide."""
CLEARLY = 4.0
"""The gain in log likelihood for which a less plain fit is taken."""
INSIDE_STEPS, MOST_INSIDE = 4, 120
"""Gauss-Newton steps that move covariates into the indices, and the most pairs of the two."""
LEAST_SHIFT = 0.5
"""In degrees of freedom. Shifts that take fewer have shrunk away, and are not worth a new fit."""
FURTHER_GAIN = 1.0
"""Once the covariates are clearly inside, a step that only refines them needs this gain."""
RESPONSE_MARGIN = 1.0
"""Predictions stay within this share of the response's training range beyond it."""
MOST_USED, LEAST_ROOM = 0.9, 0.1
"""Bounds on the shares of the degrees of freedom used and left, so corrections stay finite."""


def fit_numeric(frame: Frame, inputs: Array, y: Array) -> tuple[Basis, Distribution]:
    basis = Basis.of(frame, inputs, detail_for(len(frame.mixing)))
    best = _with_covariates_inside(_Fit(basis, inputs, y, Warp.straight(y)))
    if (warp := Warp.towards_normal(y)) is not None:
        bent = _with_covariates_inside(_Fit(basis, inputs, y, warp))
        best = bent if bent.merit > best.merit + CLEARLY else best
    return best.basis, best.distribution()


class _Fit:
    """The fit of one basis, on one scale."""

    def __init__(self, basis: Basis, inputs: Array, y: Array, warp: Warp) -> None:
        self.basis, self.inputs, self.y, self.warp = basis, inputs, y, warp
        self.terms, self.warped = basis.terms(inputs), warp.forward(y)
        self.prior = Prior(basis.groups, [WIDE] * FIRST_CURVED, WIDE)
        self.spread_prior = Prior(basis.groups, [WIDE], WIDE)
        self.residuals = self.warped - np.median(self.warped)
        self.log_spread, gram = np.zeros(len(self.terms)), self.terms @ self.terms.T
        for number in range(ROUNDS):
            if number <= EVEN_ROUNDS:
                self.log_spread[0] = np.log(max(np.abs(self.residuals).mean(), LEAST_SPREAD))
                self._set_spread()
            if number >= EVEN_ROUNDS:
                self._update_spread(gram)
            weights = self.weights()
            moments = self.terms @ (weights * self.warped)
            self.location = self.prior.solve(weighted_gram(self.terms, weights), moments)
            self.residuals = self.warped - self.location @ self.terms
        self._update_spread(gram)
        self.merit = self._log_likelihood() - self.prior.freedom - self.spread_prior.freedom

    def weights(self) -> Array:
        """Huber's, over each sample's variance."""
        noise = self.residuals / self.spread
        huber = OUTLIER / np.maximum(np.abs(noise), OUTLIER)
        room = max(1 - self.prior.freedom / len(noise), LEAST_ROOM)
        return huber / (self.spread**2 * max(np.mean((huber * noise) ** 2) / room, 1))

    def _update_spread(self, gram: Array) -> None:
        """A step of Fisher scoring for a gamma regression of the absolute residuals."""
        ratios = np.minimum(np.abs(self.residuals) / self.spread, SPREAD_OUTLIER)
        dispersion = max(ratios.var(), np.pi / 2 - 1)  # no less than for normal noise
        moments = self.terms @ (np.log(self.spread) + ratios - 1)
        self.log_spread = self.spread_prior.solve(gram / dispersion, moments / dispersion)
        self._set_spread()

    def _set_spread(self) -> None:
        logs = self.log_spread @ self.terms
        low = max(logs.min(), logs.mean() - SPREAD_RANGE, np.log(LEAST_SPREAD))
        self.log_bounds = np.array([low, np.clip(logs.max(), low, low + 2 * SPREAD_RANGE)])
        self.spread = np.exp(np.clip(logs, *self.log_bounds))

    def _log_likelihood(self) -> float:
        noise = self.residuals / self.spread
        quartile = max(np.median(np.abs(noise)), LEAST_SPREAD)
        misfits = []
        for freedom in TAIL_FREEDOMS:
            unit = quartile / stdtrit(freedom, 0.75) * np.sqrt(freedom)
            misfit = (freedom + 1) / 2 * np.log1p((noise / unit) ** 2).mean()
            misfits.append(len(noise) * (misfit + np.log(unit) + betaln(0.5, freedom / 2)))
        return self.warp.log_slope(self.y) - float(min(misfits) + np.log(self.spread).sum())

    def distribution(self) -> Distribution:
        n = len(self.y)
        used = min(self.prior.freedom + self.spread_prior.freedom / 2, MOST_USED * n)
        # Residuals are smaller than the noise, and the error on a new sample is larger.
        noise = self.residuals / self.spread * np.sqrt((n + used) / (n - used))
        seen = np.clip(NOISE_SCORES, ndtri(1 / (n + 1)), ndtri(n / (n + 1)))
        quantiles = np.quantile(noise, ndtr(seen), method="weibull")
        quantiles += (NOISE_SCORES - seen) * np.abs(noise).mean()
        # Skewed noise has a mean beside Huber's location; one wild value must not pass for that.
        mean, chance = noise.mean(), 2 * noise.var() / n
        mean = mean - chance / mean if mean**2 > chance else 0.0
        bounds = response_bounds(self.y, RESPONSE_MARGIN)
        return Distribution(
            self.warp, self.location, self.log_spread, self.log_bounds, quantiles, mean, bounds
        )


def _with_covariates_inside(fit: _Fit) -> _Fit:
    """Lets the covariates shift the indices too, as in exp(z + age), for as long as that pays."""
    d, width = fit.basis.frame.mixing.shape
    if not 0 < d * (width - d) <= MOST_INSIDE:
        return fit
    needed = CLEARLY
    for _ in range(INSIDE_STEPS):
        frame, freedom = _shifted_frame(fit)
        if freedom < LEAST_SHIFT:
            break
        moved = _Fit(Basis.of(frame, fit.inputs, detail_for(d)), fit.inputs, fit.y, fit.warp)
        moved.merit -= freedom
        if moved.merit < fit.merit + needed:
            break
        fit, needed = moved, FURTHER_GAIN
    return fit


def _shifted_frame(fit: _Fit) -> tuple[Frame, float]:
    """After one Gauss-Newton step, and the degrees of freedom that the shifts take."""
    frame, groups = fit.basis.frame, fit.basis.groups
    d = len(frame.mixing)
    slopes = fit.basis.slopes(fit.inputs, fit.location)
    shifts = (slopes[:, None] * frame.axes(fit.inputs)[d:]).reshape(-1, len(fit.y))
    own = len(fit.prior.variances) + np.arange(len(shifts))
    prior = Prior(np.append(groups, own), list(fit.prior.variances), widest=1.0)
    terms, weights = np.vstack([fit.terms, shifts]), fit.weights()
    gram = weighted_gram(terms, weights)
    target = fit.warped + frame.mixing[:, d:].ravel() @ shifts
    coefs = prior.solve(gram, terms @ (weights * target))
    mixing = np.hstack([frame.mixing[:, :d], coefs[len(groups) :].reshape(d, -1)])
    freedom = (prior.covariance(gram) * gram)[len(groups) :].sum()
    return replace(frame, mixing=mixing), float(freedom)
