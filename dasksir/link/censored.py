"""An accelerated failure time model: log time = location + noise."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import expit, logit, ndtr

from dasksir.link.basis import CONSTANT, Basis, Frame, detail_for
from dasksir.link.distribution import NOISE_SCORES, Distribution, response_bounds
from dasksir.link.shrinkage import NEWTON_STEPS, SETTLED, Prior, descended, weighted_gram
from dasksir.link.warp import Warp
from dasksir.matrix.reader import Array
from dasksir.sir.censoring import kaplan_meier

VARIANCES = (1e6, 100.0, 4.0)
"""Prior variances of the constant, an index and a covariate, in units of the noise. They matter
where a group of samples has no event."""
WIDEST = 1e4
"""The largest prior variance of a curve. It too only keeps a fit without events finite."""
EARLY = 0.01
"""The scale is logarithmic above this quantile of the positive times, and takes a time of 0."""
FEWEST_AT_RISK = 5
"""Beyond the residual with this many left, the noise has a logistic tail."""
TIME_MARGIN = 1000.0
"""Where few have the event, median times lie far beyond follow-up, and must still rank samples."""
TIE_DECIMALS = 9
"""Residuals are rounded, so that equal samples tie wherever their rows stand."""


def fit_censored(
    frame: Frame, inputs: Array, times: Array, events: Array
) -> tuple[Basis, Distribution]:
    """The location is fitted with logistic noise, and Kaplan-Meier then gives the noise's shape."""
    basis = Basis.of(frame, inputs, detail_for(len(frame.mixing)))
    warp = Warp(centre=0.0, scale=float(np.quantile(times[times > 0], EARLY)) / 2, is_bent=True)
    terms, logs = basis.terms(inputs), warp.forward(times)
    # With 1 / spread as the last coefficient, the likelihood is concave.
    rows = np.vstack([-terms, logs])
    prior = Prior(np.append(basis.groups, CONSTANT), VARIANCES, WIDEST)
    coefs = np.zeros(len(rows))
    coefs[[0, -1]] = np.array([logs.mean(), 1]) / logs.std()
    for _ in range(NEWTON_STEPS):
        failed = expit(coefs @ rows)
        score = rows @ (events - (1 + events) * failed)
        gram = weighted_gram(rows, (1 + events) * failed * (1 - failed))
        score[-1] += events.sum() / coefs[-1]
        gram[-1, -1] += events.sum() / coefs[-1] ** 2
        prior.solve(gram, score + gram @ coefs)
        step = prior.covariance(gram) @ (score - prior.precisions * coefs)
        coefs, gain = descended(partial(_loss, rows, events, prior.precisions), coefs, step)
        if gain < SETTLED:
            break
    log_spread = np.zeros(len(terms))
    log_spread[0] = -np.log(coefs[-1])
    return basis, Distribution(
        warp,
        location=coefs[:-1] / coefs[-1],
        log_spread=log_spread,
        log_spread_bounds=np.full(2, log_spread[0]),
        noise=_noise_quantiles(coefs @ rows, events),
        noise_mean=0.0,
        bounds=response_bounds(times, TIME_MARGIN),
    )


def _loss(rows: Array, events: Array, precisions: Array, coefs: Array) -> float:
    if coefs[-1] <= 0:
        return np.inf
    noise = coefs @ rows
    misfit = (1 + events) @ np.logaddexp(0, noise) - events @ (noise + np.log(coefs[-1]))
    return float(misfit + precisions @ coefs**2 / 2)


def _noise_quantiles(residuals: Array, events: Array) -> Array:
    values, at_risk, survival = kaplan_meier(residuals.round(TIE_DECIMALS), events)
    midway = (survival + np.append(1, survival[:-1])) / 2
    is_firm, wanted = at_risk >= min(FEWEST_AT_RISK, at_risk[0]), logit(ndtr(NOISE_SCORES))
    seen = -logit(midway[is_firm])
    return wanted + np.interp(wanted, seen, values[is_firm] - seen)
