"""The sampler and its rivals against outside truth, and what the default makes of them."""

from itertools import product

import numpy as np
import pytest
from helpers import standardised
from scipy.special import softmax
from scipy.stats import multivariate_normal
from sklearn.linear_model import MultiTaskElasticNet, Ridge

from dasksir import DasksirWarning, LassoSIR
from dasksir.averaging import elastic, gibbs, ridge
from dasksir.averaging.parts import Part, TrainingSets
from dasksir.io.simulation import subspace_error
from dasksir.matrix.storage import ReadyColumns


def linked(n, p, seed, keep=0.9):
    """Genotypes whose haplotypes copy the variant before with probability `keep`."""
    rng = np.random.default_rng(seed)
    alleles = rng.random((p, 2, n)) < 0.3
    for j in range(1, p):
        alleles[j] = np.where(rng.random((2, n)) < keep, alleles[j - 1], alleles[j])
    return alleles.sum(axis=1, dtype=np.int8).T, rng


def test_the_sampler_draws_from_the_exact_posterior():
    X, rng = linked(60, 4, 0)
    Z, sweeps = standardised(X), 100_000
    Y = np.outer(Z[:, 1], [0.5, -0.3]) + rng.normal(size=(60, 2))
    odds, noise = np.array([1, 0.3, 0.1, 0.05]), np.array([0.9, 1.2])
    variances = np.array([[0, 0], [0.02, 0.03], [0.3, 0.1], [1.0, 2.0]])
    models, logs, means = np.array(list(product(range(4), repeat=4))), [], []
    for kinds in models:
        covariances = [Z * variances[kinds, r] @ Z.T + noise[r] * np.eye(60) for r in range(2)]
        fits = [multivariate_normal(cov=covariances[r]).logpdf(Y[:, r]) for r in range(2)]
        logs.append(np.log(odds[kinds]).sum() + sum(fits))
        means.append(
            [variances[kinds, r] * (np.linalg.solve(covariances[r], Y[:, r]) @ Z) for r in range(2)]
        )
    zeros = np.zeros((1, 2, 4)), np.zeros((1, 2, 4)), np.zeros((1, 4)), np.zeros((1, 4), np.uint8)
    state = gibbs.State(np.zeros((1, 4), np.int8), *zeros)
    prior, one = gibbs.Prior(odds[None], variances[None], noise[None]), np.zeros(1, int)
    gibbs.visit(
        (Z.T @ Z)[None].astype("f4"), one, (Y.T @ Z)[None], 0, prior, state, one, sweeps, False
    )
    included = softmax(logs) @ (models >= gibbs.MODERATE)
    assert 0.1 < included.max() < 0.9
    np.testing.assert_allclose(state.inclusion[0] / sweeps, included, atol=0.01)
    np.testing.assert_allclose(
        state.mean[0] / sweeps, np.tensordot(softmax(logs), means, 1), atol=0.005
    )


@pytest.mark.parametrize("is_settling, expected", [(False, [0, 1]), (True, [2])])
def test_a_settling_chain_leaves_two_variants_that_stand_in_for_one(is_settling, expected):
    rng, n = np.random.default_rng(0), 5000
    Z = rng.normal(size=(n, 3))
    Z[:, 2] = Z[:, 0] + Z[:, 1] + Z[:, 2] / 50
    y, coefs = Z[:, 2] + rng.normal(size=n), np.array([1.0, 1.0, 0.0])
    sums = np.zeros((1, 1, 3)), np.zeros((1, 3)), np.zeros((1, 3), np.uint8)
    state = gibbs.State(
        (gibbs.LARGE * coefs[None]).astype(np.int8), coefs[None, None].copy(), *sums
    )
    prior = gibbs.Prior(np.full((1, 4), 1e-5), np.ones((1, 4, 1)), np.ones((1, 1)))
    gram, pulls, one = (Z.T @ Z).astype("f4"), (y - Z @ coefs) @ Z, np.zeros(1, int)
    gibbs.visit(gram[None], one, pulls[None, None], 0, prior, state, one, 50, is_settling)
    assert np.flatnonzero(state.kinds[0]).tolist() == expected


@pytest.fixture
def part():
    """With the first ten of 80 samples held out, and only an intercept."""
    Z, basis = np.random.default_rng(0).normal(size=(30, 80)), np.full((80, 1), 80**-0.5)
    sets = TrainingSets([slice(0, 10), slice(0, 0)], basis, np.sqrt([[[80 / 70]], [[1]]]))
    Y = Z[:2] + Z[2] + np.random.default_rng(1).normal(size=(2, 80))
    return Part(slice(0, 30), ReadyColumns(Z), *sets.products(ReadyColumns(Z)), sets), Z.T, Y.T


def test_the_elastic_net_matches_scikit_learn(part):
    (part, X, Y), (a, b) = part, (1, 6)
    solver = elastic._Solver([elastic.Job(0, np.arange(30), Y.T)])
    solver.visit(part)
    found = solver.results()[0]["coefs"][a * len(elastic.SHARES) + b]
    pulls = (X[10:] - X[10:].mean(axis=0)).T @ Y[10:] / 70
    l1 = elastic.SHARES[b] * np.linalg.norm(pulls, axis=1).max()
    total = l1 + elastic.RIDGES[a]
    peer = MultiTaskElasticNet(total, l1_ratio=l1 / total, tol=1e-12).fit(X[10:], Y[10:])
    np.testing.assert_allclose(found, peer.coef_, atol=1e-6)


def test_ridge_matches_scikit_learn(part):
    part, X, Y = part
    solver = ridge._Solver([(0, Y.T)])
    for _ in range(2):
        solver.visit(part)
        solver.end_lap(part)
    peer = Ridge(30 * ridge.NOISE_RATIOS[1]).fit(X[10:], Y[10:])
    (found,) = solver.results()
    np.testing.assert_allclose(found["coefs"][1], peer.coef_, atol=1e-10)
    np.testing.assert_allclose(found["index"][1].T, peer.predict(X[:10]) - Y[10:].mean(axis=0))


@pytest.mark.parametrize(
    "link", [np.exp, lambda liability: liability > 1], ids=["exp", "threshold"]
)
def test_sets_hold_the_causal_variants_and_their_distant_twins(link):
    X, rng = linked(1500, 6000, 1)
    X[:, 5990], X[:, 5000] = X[:, 100], 2 - X[:, 100]
    age = rng.normal(size=1500) + X[:, 4000]
    y = link(standardised(X[:, [100, 2500]]) @ [0.5, -0.5] + age / 2 + rng.normal(size=1500))
    model = LassoSIR().fit(X, y, covariates=age)
    sets = sorted(map(sorted, model.credible_sets_.groupby("set")["column"].agg(list)))
    assert sets == [[100, 5000, 5990], [2500]]
    np.testing.assert_allclose(model.inclusion_[[100, 5000, 5990]], 1 / 3, atol=0.02)
    assert np.delete(model.inclusion_, sum(sets, [])).max() < 0.3


def test_many_small_effects_are_predicted_as_well_as_by_ridge():
    X, rng = linked(1400, 2000, 2)
    Z = standardised(X)
    value = Z @ rng.normal(size=2000)
    y = value / value.std() + rng.normal(size=1400) * 0.7
    model = LassoSIR().fit(X[:1000], y[:1000])
    best = np.corrcoef(Ridge(1000).fit(Z[:1000], y[:1000]).predict(Z[1000:]), value[1000:])[0, 1]
    assert np.corrcoef(model.transform(X[1000:])[:, 0], value[1000:])[0, 1] > best - 0.03
    assert len(model.selected_) <= 200 < model.support_.sum()
    assert model.credible_sets_["set"].nunique() <= 2


def contrast_of_near_twins():
    """The trait follows small differences between linked features, which suits the Lasso."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(700, 4)).repeat(50, axis=1) + rng.normal(size=(700, 200)) / 8
    return X, (X[:, ::10] - X[:, 1::10]).sum(axis=1) + rng.normal(size=700)


def test_a_rival_that_lacks_room_is_left_out_with_a_warning(monkeypatch):
    X, y = contrast_of_near_twins()
    assert "Lasso" in LassoSIR().fit(X, y)._result.estimate.blend
    monkeypatch.setattr("dasksir.study.design.Setup.room", 100)
    with pytest.warns(DasksirWarning, match="without it"):
        assert "Lasso" not in LassoSIR(n_directions=1).fit(X, y)._result.estimate.blend


def test_correlated_features_in_a_small_sample_get_the_elastic_net():
    X, rng = linked(250, 800, 3, keep=0.5)
    model = LassoSIR().fit(X, standardised(X[:, :10]).sum(axis=1) / 4 + rng.normal(size=250))
    assert model._result.estimate.blend["elastic net"] > 0.5
    assert subspace_error(model.directions_, np.ones((1, 10))) < 0.7


@pytest.mark.parametrize("n", [120, 700])
def test_a_fold_is_predicted_without_its_own_responses(n):
    X, rng = linked(n, 2500, 4)
    y, folds = X[:, 7] + rng.normal(size=n), np.arange(n) % 4
    shuffled = y.copy()
    shuffled[folds == 0] = rng.permutation(y[folds == 0])
    index = LassoSIR(cv=folds, n_directions=1).fit(X, shuffled).oof_indices_[folds == 0, 0]
    assert np.corrcoef(index, X[folds == 0, 7])[0, 1] > 0.6
    assert np.corrcoef(index, shuffled[folds == 0])[0, 1] < 3 / np.sqrt(n / 4)
