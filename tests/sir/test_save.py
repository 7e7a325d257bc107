import dask.array as da
import numpy as np
import pytest
from helpers import assert_parallel, summary
from scipy.linalg import fractional_matrix_power
from sklearn.utils.estimator_checks import check_estimator

from dasksir import SAVE, InputError, load_model
from dasksir.io.simulation import subspace_error


def plain_save(X, labels):
    root = fractional_matrix_power(np.cov(X.T, bias=True), -0.5)
    Z, kernel = (X - X.mean(axis=0)) @ root, 0
    for label in np.unique(labels):
        lack = np.eye(X.shape[1]) - np.cov(Z[labels == label].T, bias=True)
        kernel += np.mean(labels == label) * lack @ lack
    values, vectors = np.linalg.eigh(kernel)
    return values[::-1], (root @ vectors).T[::-1]


def test_the_formula_with_covariates_gaps_and_chunks():
    rng = np.random.default_rng(0)
    age = rng.normal(size=600)
    X = rng.normal(size=(600, 6)) @ rng.normal(size=(6, 6)) + np.outer(age, range(6)) + 50
    y = (X[:, 0] - 50) ** 2 + rng.normal(size=600)
    X[rng.random(X.shape) < 0.02] = np.nan
    filled, given = np.where(np.isnan(X), np.nanmean(X, axis=0), X), np.vander(age, 2)
    net = filled - given @ np.linalg.lstsq(given, filled, rcond=None)[0]
    values, directions = plain_save(net, y.argsort().argsort() // 200)
    model = SAVE(n_directions=4, n_slices=3).fit(da.from_array(X, (170, 4)), y, age)
    np.testing.assert_allclose(model.eigenvalues_, values, atol=1e-9)
    for ours, theirs in zip(model.directions_, directions[:4], strict=True):
        assert_parallel(ours, theirs, 1e-8)


@pytest.mark.parametrize(
    "link, d",
    [
        (lambda X: X[:, 0] ** 2, 1),
        (lambda X: 3 * X[:, 0] * X[:, 1], 2),
        (lambda X: 9 * np.sign(X[:, 0]), 1),
    ],
)
def test_the_dimension(link, d):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(2000, 8))
    model = SAVE().fit(X, link(X) + 0.3 * rng.normal(size=2000))
    assert model.n_directions_ == d and subspace_error(model.directions_, np.eye(8)[:d]) < 0.3


def test_noise_seldom_gives_a_direction():
    rng, found = np.random.default_rng(2), 0
    for _ in range(15):
        for X in (rng.lognormal(size=(300, 5)), rng.binomial(2, 0.1, (300, 5))):
            for y in (rng.normal(size=300), rng.random(300) < 0.2):
                found += SAVE().fit(X, y).n_directions_ > 0
    assert found <= 3


def test_scikit_learn_checks():
    check_estimator(SAVE(), on_skip=None)


def test_the_command(dasksir, tmp_path):
    X = np.random.default_rng(3).normal(size=(500, 4))
    rows = np.column_stack([X, np.abs(X[:, 2])])
    np.savetxt(data := tmp_path / "x.csv", rows, delimiter=",", header="a,b,c,d,y", comments="")
    dasksir("fit", data, "--trait", "y", "--method", "save", "--out", out := tmp_path / "out")
    model = load_model(out)
    assert isinstance(model, SAVE) and summary(out)["n_directions"] == 1
    assert_parallel(model.directions_[0], np.eye(5)[2], 0.1)
    with pytest.raises(InputError, match="SAVE needs more samples"):
        SAVE().fit(X.T.repeat(20, axis=0), np.arange(80))
