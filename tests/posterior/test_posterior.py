"""The sampler and its likelihood against outside truth."""

from itertools import product

import numpy as np
import pytest
from helpers import linked, standardised
from scipy import sparse, stats
from scipy.special import softmax
from sklearn.linear_model import MultiTaskElasticNet

from dasksir.matrix.packed import Calls
from dasksir.matrix.stretches import Stretch
from dasksir.posterior import sweeps
from dasksir.posterior.gibbs import Effects, Prior
from dasksir.posterior.latent import FAR, Latent
from dasksir.posterior.likelihood import Likelihood, outlier_weights
from dasksir.posterior.locus_sweeps import SWEEPS, sweep_loci
from dasksir.posterior.sparse_sweeps import sweep_sparse, turned
from dasksir.sir import rival

N, P = 64, 5
X, RNG = linked(N, P, 0, keep=0.7)
Z, SHARES = standardised(X), np.array([[1, 1, 0.5, 1, 0.8], [1, 0.5, 0.5, 1, 1]])
Y = np.outer([0.4, -0.3], Z[:, 1]) + RNG.normal(size=(2, N))
WEIGHTS = RNG.uniform(0.2, 1, (2, N)).astype(np.float32)
PRIOR = Prior(*(np.array([each]) for each in (0.2, [0.3, 0.1], [0.02, 0.03], [0.9, 1.2])))


def exact_posterior(dense):
    """Inclusion and the mean effects, by a sum over all models."""
    models, logs, means = np.array(list(product([0, 1], repeat=P))), [], []
    for model in models:
        variances = np.outer(PRIOR.sparse[0], model * SHARES[0]) + np.outer(dense, SHARES[1])
        noises = PRIOR.noise[0][:, None] / WEIGHTS
        covariances = [
            Z * v @ Z.T + np.diag(noise) for v, noise in zip(variances, noises, strict=True)
        ]
        fits = [
            stats.multivariate_normal(cov=c).logpdf(y) for c, y in zip(covariances, Y, strict=True)
        ]
        logs.append(stats.bernoulli(PRIOR.probability[0]).logpmf(model).sum() + sum(fits))
        means.append(variances * (np.linalg.solve(covariances, Y[..., None])[..., 0] @ Z))
    return softmax(logs) @ models, np.tensordot(softmax(logs), means, 1)


@pytest.mark.parametrize("kind", ["packed", "floats", "sparse"])
def test_sweeps_draw_from_the_exact_posterior(kind):
    stored = {"packed": Calls.of(X, None), "floats": X + 0.5, "sparse": sparse.csc_array(X)}[kind]
    stretch, count, features = Stretch.of(stored, np.arange(P), None), 20_000, np.arange(P)
    mean, scale = X.mean(axis=0) + 0.5 * (kind == "floats"), X.std(axis=0)
    vectors = residuals, weights, sparse_part = sweeps.Vectors.of(WEIGHTS * Y, WEIGHTS)
    effects = Effects.of(*np.zeros((2, 1, 2, P)))
    if kind != "sparse":
        levels = stretch.centring(mean)
        grams = sweeps.quartet_grams(stretch, levels, features, weights)
    for number in range(count):
        sparse_part[:] = 0
        how = np.uint64([number * 7919]), number, np.array([0.6]), 0.8
        sweep = sweeps.Sweep(PRIOR, effects, SHARES, features / P, *how)
        if kind == "sparse":
            rows = stretch.values.indptr, stretch.values.indices, stretch.values.data
            with turned(vectors) as state:
                sweep_sparse(rows, mean, scale, features, features, state, sweep)
        else:
            sweeps.sweep_quartets(
                stretch.values, levels, scale, features, features, grams, vectors, sweep
            )
    inclusion, means = exact_posterior(PRIOR.dense[0])
    assert 0.2 < inclusion.max() < 0.9
    np.testing.assert_allclose(effects.inclusion[0] / count, inclusion, atol=0.01)
    np.testing.assert_allclose(effects.mean[0] / count, means, atol=0.005)
    np.testing.assert_allclose(
        residuals[:2], WEIGHTS * (Y - (effects.sparse + effects.dense)[0] @ Z.T), atol=1e-9
    )
    assert np.ptp(sparse_part[:2] - effects.sparse[0] @ Z.T, axis=1).max() < 1e-12


def test_sweeps_with_jumps_draw_from_the_exact_posterior():
    grams, products = np.array([Z.T * w @ Z for w in WEIGHTS]), (WEIGHTS * Y @ Z)[None]
    effects, visits = Effects.of(*np.zeros((2, 1, 2, P))), 5000
    draws = [
        sweep_loci(
            grams, products, np.arange(P), SHARES, PRIOR, effects, np.uint64([k * 7919]), 0.8, False
        )
        for k in range(visits)
    ]
    inclusion = exact_posterior(PRIOR.dense[0])[0]
    np.testing.assert_allclose(effects.inclusion[0] / (visits * SWEEPS), inclusion, atol=0.01)
    np.testing.assert_allclose(
        np.unpackbits(np.vstack(draws), axis=0).mean(axis=0), inclusion, atol=0.015
    )


@pytest.mark.parametrize("is_burn_in, expected", [(False, [0, 1]), (True, [2])])
def test_a_burn_in_leaves_two_variants_that_stand_in_for_one(is_burn_in, expected):
    rng, n = np.random.default_rng(0), 5000
    Z = rng.normal(size=(n, 3))
    Z[:, 2] = Z[:, 0] + Z[:, 1] + Z[:, 2] / 50
    y, coefs = Z[:, 2] + rng.normal(size=n), np.array([[[1.0, 1.0, 0.0]]])
    effects, prior = (
        Effects.of(coefs.copy(), 0 * coefs),
        Prior(np.array([1e-5]), *np.array([1, 1e-12, 1]).reshape(3, 1, 1)),
    )
    products = (y - coefs @ Z.T) @ Z
    sweep_loci(
        (Z.T @ Z)[None],
        products,
        np.arange(3),
        np.ones((2, 3)),
        prior,
        effects,
        np.uint64([0]),
        0.0,
        is_burn_in,
    )
    assert np.flatnonzero(effects.sparse).tolist() == expected


def test_observations_have_the_slope_and_curvature_of_scipys_likelihood():
    lower, upper = np.array([[-FAR, 1.0, -0.5, 9.0], [1.0, FAR, 0.5, FAR]])
    f, spread, step = np.array([0.2, -1.0, 0.1, 0.0]), 0.8, 1e-3
    before, at, after = (
        np.log(stats.norm.sf(lower, f + shift, spread) - stats.norm.sf(upper, f + shift, spread))
        for shift in (-step, 0, step)
    )
    bounds, noise = np.array([[lower], [upper]]), np.array([spread**2])
    likelihood = Likelihood(bounds, np.ones((1, 4)), noise)
    (targets,), (weights,) = likelihood.observations(f[None], np.zeros((1, 4)))
    np.testing.assert_allclose(weights / noise, (2 * at - before - after) / step**2, rtol=1e-4)
    np.testing.assert_allclose(
        weights * (targets - f) / noise, (after - before) / (2 * step), rtol=1e-4
    )


def test_ranks_are_placed_where_the_fit_expects_them():
    fitted, shares = np.repeat([[-0.9, 0.9]], 500, axis=1), np.linspace(0.05, 0.95, 1000)
    (placed,), _ = Latent(fitted, [np.array([shares, shares])]).bounds(fitted, np.array([0.16]))
    below = stats.norm.cdf(placed[:, None], [-0.9, 0.9], 0.4).mean(axis=1)
    np.testing.assert_allclose(below, shares, atol=0.003)


def test_only_outliers_lose_their_weight():
    misfits = np.random.default_rng(0).normal(size=(1, 1000))
    misfits[0, :10] = 12
    (weights,) = outlier_weights(
        np.array([misfits, misfits]), np.zeros((1, 1000)), np.ones((1, 1000))
    )
    assert weights[:10].max() < 0.05 and weights[10:].mean() > 0.98


def test_the_elastic_net_matches_scikit_learn():
    rng, (a, b) = np.random.default_rng(0), (1, 4)
    values, is_training = rng.normal(size=(30, 80)), np.arange(80) >= 10
    targets = values[:2] + values[2] + rng.normal(size=(2, 80))
    answer = rival._solve(values, np.ones((80, 1)), targets, (np.arange(30), is_training))
    found = answer["coefs"][a * len(rival.PENALTIES) + b]
    X, Y = values.T[10:], targets.T[10:]
    l1 = rival.PENALTIES[b] * np.linalg.norm((X - X.mean(axis=0)).T @ Y / 70, axis=1).max()
    total = l1 + rival.RIDGES[a]
    peer = MultiTaskElasticNet(total, l1_ratio=l1 / total, tol=1e-12).fit(X, Y)
    np.testing.assert_allclose(found, peer.coef_, atol=1e-5)
