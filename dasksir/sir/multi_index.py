"""Gauss-Newton steps for responses = f(indices) + noise, over all features or a few in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import LEAST_LEFT
from dasksir.posterior.latent import Latent, Weighted
from dasksir.sir.surface import Surface

ROUNDS = 2
"""Steps that are sparse fits over all features. The second uses what the first has found."""
STEPS, STEP_LENGTHS = 20, 3
"""At most. These are only first directions, which sparse fits over all features improve."""
SETTLED = 1.0
"""The chi-square that a step must gain, or the model stays as it is."""
DAMPING = 1e-3
"""This share of the mean curvature is added, which keeps a step finite where f is flat."""
LEAST_INFORMATION = 0.02
"""A floor on one sample's information, as a share of the mean, for the same reason."""
STAYING_SHARE = 0.75
"""A feature stays at this share of the statistic that admits one, or it would come and go."""
LEAST_NEW = 1e-3
"""A row with a smaller share left, net of the members, only repeats them."""
LEAST_OWN, FLAT = 1e-10, 1e-100
"""Added to a diagonal, as a share and outright, so that it can be inverted whatever its rank."""
MOST_FEATURES = 60
"""None is admitted beyond this many, as a step costs the square of their number."""


@dataclass(frozen=True)
class MultiIndex:
    """The indices are `weights @ values[members]`; they are uncorrelated with variance 1."""

    members: Array
    weights: Array
    indices: Array
    surface: Surface

    @classmethod
    def of(cls, values: Array, members: Array, weights: Array, responses: Array) -> MultiIndex:
        indices = weights @ values[members]
        whitening = whitener(indices.T).T
        indices = (whitening @ indices).T
        return cls(members, whitening @ weights, indices, Surface(indices, responses))

    @property
    def deviance(self) -> float:
        return len(self.indices) * float(np.log(noise_of(self.surface)).sum())


def noise_of(surface: Surface) -> Array:
    return np.maximum((surface.residuals**2).mean(axis=0), LEAST_LEFT)


def whitener(indices: Array) -> Array:
    """Makes centred samples × d indices uncorrelated with variance 1, each within those before."""
    covariance = indices.T @ indices / len(indices)
    covariance += np.diag(LEAST_OWN * covariance.diagonal() + FLAT)
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def gradients(surface: Surface, n_fixed: int) -> tuple[Array, Array]:
    """The log-likelihood's first and expected second derivatives in each sample's free indices."""
    spreads = np.sqrt(noise_of(surface))
    slopes = surface.slopes()[..., n_fixed:] / spreads[:, None]
    return np.einsum("srd,sr->sd", slopes, surface.residuals / spreads), slopes.mT @ slopes


def whitened(indices: Array) -> Array:
    indices = indices - indices.mean(axis=0)
    return indices @ whitener(indices)


def gauss_newton_step(
    fixed: Array, free: Array, responses: Array, lead: Array | None = None
) -> Latent:
    """Responses whose linear fit is a step for the free indices. The nearest to `lead` leads."""
    indices, n_fixed = whitened(np.hstack([fixed, free])), fixed.shape[1]
    first, second = gradients(Surface(indices, responses), n_fixed)
    # Along these axes the responses' noise is uncorrelated.
    information, axes = np.linalg.eigh(_damped(second.mean(axis=0)))
    # Whitening mixes the fixed indices into the free ones, which would then no longer be sparse.
    mixing = np.linalg.lstsq(np.hstack([fixed, free]), indices)[0]
    unmixed = (free - free.mean(axis=0)) @ mixing[n_fixed:, n_fixed:]
    order = np.argsort(-information if lead is None else -np.abs(lead @ unmixed @ axes))
    information, axes = information[order], axes[:, order]
    start, slopes = unmixed @ axes, first @ axes
    own = np.einsum("da,sde,ea->sa", axes, second, axes) + LEAST_INFORMATION * information
    plain = start + slopes / information
    weighted = Weighted(((start + slopes / own) / plain.std(axis=0)).T, (own / information).T)
    return Latent((plain / plain.std(axis=0)).T, [None] * len(order), weighted=weighted)


def improved(
    model: MultiIndex, values: Array, responses: Array, n_fixed: int, entry: float
) -> MultiIndex:
    """Converge, drop the members that turn out idle, and converge again.

    A row of `values` is admitted if its chi-square statistic exceeds `entry`. The first `n_fixed`
    indices stay as they are, and so do as many members.
    """
    model = _converged(model, values, responses, n_fixed, entry)
    kept = _needed(model, values, n_fixed, STAYING_SHARE * entry)
    model = MultiIndex.of(values, model.members[kept], model.weights[:, kept], responses)
    return _converged(model, values, responses, n_fixed, entry)


def _converged(
    model: MultiIndex, values: Array, responses: Array, n_fixed: int, entry: float
) -> MultiIndex:
    for _ in range(STEPS):
        first, second = gradients(model.surface, n_fixed)
        members = np.append(model.members, newcomer(values, model.members, first, entry))
        weights = np.pad(model.weights, ((0, 0), (0, len(members) - len(model.members))))
        own = values[members]
        step = np.linalg.solve(_information(own, second), (own @ first).T.ravel())
        step = np.pad(step.reshape(-1, len(members)), ((n_fixed, 0), (0, 0)))
        trials = (
            MultiIndex.of(values, members, weights + step / 2**k, responses)
            for k in range(STEP_LENGTHS)
        )
        better = next((each for each in trials if each.deviance < model.deviance - SETTLED), None)
        if better is None:
            break
        model = better
    return model


def _information(own: Array, second: Array) -> Array:
    """About the weights of the free indices, one index after another."""
    axes = range(second.shape[1])
    return _damped(np.block([[(own * second[:, a, b]) @ own.T for b in axes] for a in axes]))


def _needed(model: MultiIndex, values: Array, n_fixed: int, least: float) -> Array:
    """Places of the members that are left when the weakest by Wald's test goes, again and again."""
    weights, kept = model.weights[n_fixed:], np.arange(len(model.members))
    information = _information(values[model.members], gradients(model.surface, n_fixed)[1])
    pulls = information @ weights.ravel()
    while len(kept) > len(model.weights):
        places = kept + len(model.members) * np.arange(len(weights))[:, None]
        covariance = np.linalg.inv(information[np.ix_(places.ravel(), places.ravel())])
        refitted = (covariance @ pulls[places.ravel()]).reshape(places.shape).T[n_fixed:]
        own = np.einsum("ajbj->jab", covariance.reshape(2 * places.shape))[n_fixed:]
        statistics = (refitted[:, None] @ np.linalg.solve(own, refitted[..., None])).ravel()
        if statistics.min() > least:
            break
        kept = np.delete(kept, n_fixed + statistics.argmin())
    return kept


def newcomer(values: Array, members: Array, first: Array, entry: float) -> Array:
    """At most one: the row that, net of the members, best fits the slope-weighted residual."""
    basis = np.linalg.qr(values[members].T)[0]
    loadings, scores = values @ basis, first @ whitener(first)
    whole = np.einsum("ij,ij->i", values, values)
    left = whole - (loadings**2).sum(axis=1)
    pulls = values @ scores - loadings @ (basis.T @ scores)
    statistics = (pulls**2).sum(axis=1) / np.where(left > LEAST_NEW * whole, left, np.inf)
    best = statistics.astype(np.float32).argmax(keepdims=True)
    return best[(statistics[best] > entry) & (len(members) < MOST_FEATURES)]


def _damped(curvature: Array) -> Array:
    return curvature + np.eye(len(curvature)) * (DAMPING * curvature.diagonal().mean() + FLAT)
