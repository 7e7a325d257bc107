"""Candidates too many for one worker are solved in blocks and segments, to the same answer."""

import numpy as np
import pytest
from helpers import linear, linked, standardised, thorough
from scipy import sparse
from sklearn.linear_model import Lasso

from dasksir import LassoSIR, lasso_cv, open_matrix
from dasksir.cli.main import main
from dasksir.lasso import block_descent, candidates, policy
from dasksir.matrix import dialogues, shelves
from dasksir.matrix.engine import Engine
from dasksir.study.design import Setup

N, P = 300, 900


@pytest.fixture
def in_blocks(monkeypatch):
    """From its call on, fits have little room. It returns a list of each sweep's segments."""

    def start(segment_bytes=2e5):
        monkeypatch.setattr(Setup, "room", 20)
        monkeypatch.setattr(policy, "BLOCK", 16)
        monkeypatch.setattr(candidates, "SEGMENT_BYTES", segment_bytes)
        counts, search = [], block_descent._line_search
        monkeypatch.setattr(
            block_descent, "_line_search", lambda *a: counts.append(a[-1].n_segments) or search(*a)
        )
        return counts

    return start


def cohort():
    """With two populations, twins far apart, missing calls and a covariate that X explains."""
    X, rng = linked(N, P, 0, keep=0.8)
    is_second = rng.random((N, 1)) < 0.4
    X = np.where(is_second & (rng.random((N, P)) < 0.4) & (np.arange(P) % 3 == 1), 2, X) * 1.0
    X[rng.random((N, P)) < 0.01] = np.nan
    X[:, 850] = 2 - X[:, 30]
    y = np.nan_to_num(X[:, 30::60]).sum(axis=1) + 3 * is_second[:, 0] + 2 * rng.normal(size=N)
    return X, y, np.nan_to_num(X[:, [90]]) + 0.3 * rng.normal(size=(N, 1))


def assert_same_path(path, expected):
    assert np.count_nonzero(path.coef_) > 10 and path.penalty_ == expected.penalty_
    np.testing.assert_allclose(path.coef_, expected.coef_, atol=1e-7)
    np.testing.assert_allclose(path.cv_error_, expected.cv_error_, rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        thorough({"penalty": "elastic-net"}),
        thorough({"penalty": "sparse-group-lasso", "feature_groups": np.arange(P) % 300}),
        thorough(
            {
                "penalty_factors": np.r_[0, np.inf, np.linspace(0.7, 1.3, P - 2)],
                "standardize": False,
            }
        ),
    ],
    ids=["lasso", "elastic net", "groups", "factors"],
)
def test_segments_reach_the_optimum_of_one_block(in_blocks, options):
    X, y, covariates = cohort()
    expected = lasso_cv(X, y, cv=3, covariates=covariates, **options)
    counts = in_blocks()
    assert_same_path(lasso_cv(X, y, cv=3, covariates=covariates, **options), expected)
    assert max(counts) > 3


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_floats_and_sparse_entries_match_scikit_learn(in_blocks, form):
    X, y = linear(n=200, p=900)
    X *= np.random.default_rng(0).random(X.shape) < 0.2
    y, counts = X[:, :15].sum(axis=1) + 0.1 * y, in_blocks(4e4)
    path = lasso_cv(form(X), y, alpha=0.2, cv=3)
    truth = Lasso(0.2, tol=1e-13, max_iter=100_000).fit(standardised(X), y).coef_
    assert np.count_nonzero(truth) > 10 and max(counts) > 1
    np.testing.assert_allclose(path.coef_ * X.std(axis=0), truth, atol=1e-7)


def test_scad_is_stationary(in_blocks):
    (X, y), alpha, counts = linear(), 0.07, in_blocks(4e4)
    Z, coef = standardised(X), lasso_cv(X, y, alpha=alpha, cv=None, penalty="scad").coef_
    coef = coef * X.std(axis=0)
    gradient = Z.T @ (y - y.mean() - Z @ coef) / len(y)
    slope = np.clip((3.7 * alpha - np.abs(coef)) / 2.7, 0, alpha)
    np.testing.assert_allclose(gradient[coef != 0], (slope * np.sign(coef))[coef != 0], atol=1e-7)
    assert (np.abs(gradient) <= slope + 1e-7).all() and max(counts) > 1


def test_a_rough_path_still_ends_in_an_exact_solution(monkeypatch):
    X, y, _ = cohort()
    expected = lasso_cv(X, y, cv=3)
    monkeypatch.setattr(policy, "suits_one_block", lambda *_: False)
    path = lasso_cv(X, y, cv=3)
    np.testing.assert_allclose(path.coef_, expected.coef_, atol=1e-7)
    np.testing.assert_allclose(path.cv_error_, expected.cv_error_, rtol=2e-3)
    assert not np.array_equal(path.cv_error_, expected.cv_error_)


def test_the_papers_estimator_with_screening(in_blocks):
    (X, y, _), options = cohort(), {"refine": False, "screen": 150}
    expected = LassoSIR(cv=3, n_slices=3, **options).fit(X, y)
    counts = in_blocks()
    model = LassoSIR(cv=3, n_slices=3, **options).fit(X, y)
    assert counts and model.n_directions_ == expected.n_directions_ > 0
    np.testing.assert_allclose(model.directions_, expected.directions_, atol=1e-6)


def test_spread_over_workers_of_which_one_is_lost(in_blocks, start_cluster, monkeypatch, caplog):
    X, y, _ = cohort()
    penalties = np.geomspace(1, 0.6, 3)
    expected, compute, calls = lasso_cv(X, y, cv=2, penalties=penalties), Engine.compute_pinned, []

    def compute_and_leave(*arguments):
        calls.append(None)
        if len(calls) == 15:
            cluster.loop.add_callback(cluster.workers[1].close, executor_wait=False)
        return compute(*arguments)

    in_blocks(1e5)
    cluster = start_cluster(3)
    monkeypatch.setattr(shelves, "HELD_SHARE", 0)
    monkeypatch.setattr(dialogues, "whole_tasks", None)
    monkeypatch.setattr(Engine, "compute_pinned", compute_and_leave)
    path = lasso_cv(X, y, cv=2, penalties=penalties)
    np.testing.assert_allclose(path.coef_, expected.coef_, atol=1e-7)
    assert path.coef_.any() and "a worker was lost" in caplog.text


def test_candidates_from_a_store_beyond_memory_take_no_passes_of_their_own(tmp_path, monkeypatch):
    X, y = linear(n=100, p=40_000)
    np.save(tmp_path / "X.npy", X)
    assert main(["import", str(tmp_path / "X.npy"), str(tmp_path / "X.zarr")]) == 0
    expected, start = lasso_cv(X, y, cv=3), Engine.__init__

    def small(engine):
        start(engine)
        engine.worker_memory = 1e8

    monkeypatch.setattr(Engine, "__init__", small)
    monkeypatch.setattr(shelves, "LIBRARY_BYTES", 0)
    path = lasso_cv(open_matrix(tmp_path / "X.zarr"), y, cv=3)
    np.testing.assert_allclose(path.coef_, expected.coef_, atol=1e-6)
    assert path.passes_ <= expected.passes_ + 1
