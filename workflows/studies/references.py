"""Two textbook predictors in memory. Each gives a weight for each standardised feature."""

import math

import numba
import numpy as np
from scipy.optimize import minimize_scalar

from dasksir.matrix.reader import Array

BURN_IN, SWEEPS = 20, 100


def standardised(X: Array, training: slice | Array) -> Array:
    """Features × samples, by the training samples' moments, with zeros for missing values."""
    Z = np.array(X.T, np.float32, order="C")
    Z -= np.nanmean(Z[:, training], axis=1, keepdims=True)
    np.nan_to_num(Z, copy=False)
    spreads = Z[:, training].std(axis=1, keepdims=True)
    Z /= np.where(spreads > 0, spreads, np.inf)
    return Z


def gblup(Z: Array, y: Array) -> Array:
    """Ridge regression, at the heritability of highest restricted likelihood."""
    kinship = (Z.T @ Z).astype(float) / len(Z)
    # The mean gets an axis of its own, with the lowest eigenvalue, and that is left out.
    eigenvalues, axes = (each[..., 1:] for each in np.linalg.eigh(kinship - 1))
    rotated = axes.T @ y

    def variances(heritability: float) -> Array:
        return heritability * eigenvalues + 1 - heritability

    def deviance(heritability: float) -> float:
        own = variances(heritability)
        return np.log(own).mean() + np.log(np.mean(rotated**2 / own))

    best = minimize_scalar(deviance, bounds=(0.001, 0.999)).x
    return Z @ (axes @ (best * rotated / variances(best)) / len(Z)).astype(np.float32)


def bayes_c(Z: Array, y: Array) -> Array:
    """The posterior mean under a spike and a normal slab, by a plain Gibbs sampler (BayesCπ)."""
    (p, n), rng = Z.shape, np.random.default_rng(0)
    residual, (effects, means) = ((y - y.mean()) / y.std()).astype(np.float32), np.zeros((2, p))
    share, slab, noise = min(20 / p, 0.5), 0.01, 0.8
    for sweep in range(BURN_IN + SWEEPS):
        means *= sweep > BURN_IN
        log_odds, draws = math.log(share / (1 - share)), (rng.random(p), rng.standard_normal(p))
        _sweep(Z, residual, effects, means, log_odds, slab, noise, *draws)
        count = np.count_nonzero(effects)
        share = rng.beta(count + 1, p - count + p / n)
        # One further effect, which explains a tenth of y among them all, is the prior.
        slab = (effects @ effects + 0.1 / (count + 1)) / rng.chisquare(count + 1)
        noise = float(residual @ residual) / rng.chisquare(n)
    return means / SWEEPS


@numba.njit(fastmath=True, nogil=True)
def _sweep(
    Z: Array,
    residual: Array,
    effects: Array,
    means: Array,
    log_odds: float,
    slab: float,
    noise: float,
    uniform: Array,
    normal: Array,
) -> None:
    n = len(residual)
    precision = n / noise + 1 / slab
    for j in range(len(Z)):
        mean = (Z[j] @ residual + n * effects[j]) / noise / precision
        evidence = (mean * mean * precision - math.log(slab * precision)) / 2
        inclusion = 1 / (1 + math.exp(-log_odds - evidence))
        new = mean + normal[j] / math.sqrt(precision) if uniform[j] < inclusion else 0.0
        if new != effects[j]:
            step = np.float32(new - effects[j])
            for i in range(n):
                residual[i] -= step * Z[j, i]
        effects[j], means[j] = new, means[j] + inclusion * mean


REFERENCES = {"GBLUP": gblup, "BayesCπ": bayes_c}
