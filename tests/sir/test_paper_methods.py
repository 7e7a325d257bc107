"""The paper's estimators against their formulas and against other libraries."""

import numpy as np
import pytest
import scipy.linalg
from helpers import assert_parallel, simulated, slice_covariance, standardised
from scipy.stats import norm, rankdata
from sklearn.datasets import load_wine
from sklearn.linear_model import Lasso
from sklearn.neighbors import NearestCentroid
from statsmodels.regression.dimred import SlicedInverseReg

from dasksir import DTSIR, SIR, DasksirWarning, InputError, LassoSIR, MatrixLassoSIR, load_model
from dasksir.sir.published import upper_cluster
from dasksir.sir.slices import slice_labels

EXACT = {"tol": 1e-13, "max_iter": 100_000, "fit_intercept": False}


@pytest.mark.parametrize("seed", range(20))
def test_slices_are_ordered_and_never_split_ties(seed):
    rng = np.random.default_rng(seed)
    n, wanted = rng.integers(5, 300), rng.integers(2, 30)
    y = np.maximum(rng.normal(size=n), -0.5).round(seed % 4)
    labels = slice_labels(y, wanted)
    order = np.argsort(y)
    assert set(np.diff(labels[order])) <= {0, 1} and labels.max() + 1 == min(wanted, len(set(y)))
    assert not np.diff(labels[order])[np.diff(y[order]) == 0].any()
    assert np.ptp(np.bincount(slice_labels(rng.normal(size=n), wanted))) <= 1


def test_two_means_is_exact():
    for values in np.random.default_rng(0).exponential(size=(50, 9)):
        padded = np.append(values, 0)
        costs = [
            sum(g.var() * len(g) for g in (padded[padded >= v], padded[padded < v])) for v in values
        ]
        assert list(upper_cluster(values)) == list(
            np.flatnonzero(values >= values[np.argmin(costs)])
        )


@pytest.mark.parametrize("standardize", [True, False])
def test_lasso_sir_follows_the_formulas(standardize):
    X, y, _ = simulated("VII", n=405, p=1200)
    X = X * np.linspace(1, 2, 1200) + 1e6
    scale = X.std(axis=0) if standardize else 1
    Z, labels = (X - X.mean(axis=0)) / scale, slice_labels(y, 20)
    means, covariance = slice_covariance(Z, labels)
    values, vectors = np.linalg.eigh(covariance)
    model = LassoSIR(
        refine=False, n_directions=2, alpha="theory", theory_constant=0.7, standardize=standardize
    ).fit(X, y)
    np.testing.assert_allclose(model.eigenvalues_, values[:-20:-1], rtol=1e-7)
    np.testing.assert_allclose(model.dt_statistic_, covariance.diagonal(), rtol=1e-6)
    assert model.n_directions_ == 2
    for direction, value, vector in zip(
        model.directions_, values[::-1], vectors.T[::-1], strict=False
    ):
        lasso = Lasso(0.7 * np.sqrt(np.log(1200) / (405 * value)), **EXACT)
        assert_parallel(direction, lasso.fit(Z, means[labels] @ vector / value).coef_ / scale)


@pytest.mark.parametrize("setting, d", [("II", 1), ("VI", 2)])
def test_algorithm_5_finds_the_dimension(setting, d):
    assert LassoSIR(refine=False).fit(*simulated(setting)[:2]).n_directions_ == d


def test_screening_is_a_hard_cut_and_does_not_inflate_the_dimension():
    X, y, _ = simulated("II", p=2000)
    model = LassoSIR(refine=False, screen=500).fit(X, y)
    assert model.n_directions_ == 1
    assert model.dt_statistic_[model.support_].min() >= np.sort(model.dt_statistic_)[-500]


def test_screening_inside_folds_does_not_flatter_noise():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(150, 5000)), rng.random(150) < 0.5
    model = LassoSIR(refine=False, screen=30, alpha=0.02).fit(X, y)
    assert np.corrcoef(model.transform(X)[:, 0], y)[0, 1] > 0.7
    assert model.evidence_["strength"].iloc[0] < 0.25


def test_warns_only_when_the_eigenvector_is_noise(recwarn):
    LassoSIR(refine=False, n_directions=1).fit(*simulated("II", p=500)[:2])
    assert not recwarn.list
    with pytest.warns(DasksirWarning, match="indistinguishable from noise"):
        LassoSIR(refine=False, n_directions=1).fit(*simulated("II", n=200, p=20_000)[:2])


@pytest.mark.parametrize("refine", [True, False])
def test_wine_has_two_directions_that_separate_the_cultivars(refine):
    X, y = load_wine(return_X_y=True)
    indices = LassoSIR(refine=refine).fit_transform(X, np.array(["a", "b", "c"])[y])
    indices /= indices.std(axis=0)
    assert indices.shape[1] == 2 and NearestCentroid().fit(indices, y).score(indices, y) > 0.97


def test_sir_matches_scipy_and_statsmodels():
    X, y, _ = simulated("IX", n=4000, p=15)
    X = X.astype(float)
    model = SIR().fit(X, y)
    between = slice_covariance(X - X.mean(axis=0), slice_labels(y, 20))[1]
    values, vectors = scipy.linalg.eigh(between, np.cov(X.T, bias=True))
    peer = SlicedInverseReg(y, X).fit(slice_n=200)
    assert model.n_directions_ == 2
    np.testing.assert_allclose(model.eigenvalues_, values[::-1], atol=1e-10)
    for k in range(2):
        assert_parallel(model.directions_[k], vectors[:, -1 - k])
        assert_parallel(model.directions_[k], peer.params[:, k])


def test_sir_says_what_to_use_for_wide_data():
    with pytest.raises(InputError, match="use LassoSIR"):
        SIR().fit(*simulated("I", n=100, p=100)[:2])


def test_dt_sir_is_sir_on_the_strongest_features():
    X, y, _ = simulated("I", n=400, p=1000)
    kept = np.sort(
        np.argsort(-slice_covariance(standardised(X), slice_labels(y, 20))[1].diagonal())[:30]
    )
    model = DTSIR(screen=30).fit(X, y)
    assert list(np.flatnonzero(model.support_)) == list(kept)
    assert_parallel(
        model.directions_[0, kept], SIR(n_directions=1).fit(X[:, kept], y).directions_[0]
    )


@pytest.mark.parametrize("p", [40, 600])
def test_matrix_lasso_matches_the_lasso_on_the_explicit_covariance(p):
    X, y, _ = simulated("I", n=500, p=p)
    Z = standardised(X)
    vector = np.linalg.eigh(slice_covariance(Z, slice_labels(y, 20))[1])[1][:, -1]
    truth = Lasso(0.04 / p, **EXACT).fit(Z.T @ Z / 500, vector).coef_
    model = MatrixLassoSIR(n_directions=1, alpha=0.04).fit(X, y)
    assert 3 < np.count_nonzero(truth) < p
    assert_parallel(model.directions_[0] * X.std(axis=0, dtype=float), truth)


@pytest.mark.parametrize("kind", [LassoSIR, SIR])
def test_quantile_normalisation_uses_the_training_quantiles(kind, tmp_path):
    X, y, _ = simulated("I", n=300, p=30)
    X = np.exp(X.astype(float)).round(1)
    scores = norm.ppf((rankdata(X, axis=0) - 0.5) / 300)
    model, plain = kind(quantile_normalize=True).fit(X, y), kind().fit(scores, y)
    assert model.support_.sum() > 3
    np.testing.assert_allclose(model.directions_, plain.directions_, atol=1e-5)
    model.save(tmp_path / "model.json")
    few = load_model(tmp_path / "model.json").transform(X[:2])
    np.testing.assert_allclose(few, plain.transform(scores[:2]), atol=1e-4)
