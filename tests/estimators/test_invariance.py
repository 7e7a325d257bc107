"""Containers, chunking, row order, memory and workers never change the answer."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from helpers import linear
from scipy import sparse

from dasksir import DTSIR, SIR, InputError, LassoSIR, MatrixLassoSIR, lasso_cv, open_matrix
from dasksir.matrix import layout, view
from dasksir.matrix.engine import Engine
from dasksir.pipeline.cluster import ClusterOptions, connect


@pytest.fixture(scope="module")
def case(cohort):
    y = cohort.table["height"].round(1).to_numpy()
    model = LassoSIR(cv=5).fit(cohort.genotypes, y)
    assert model.support_[list(cohort.causal)].all()
    return cohort.genotypes, y, model


def assert_same(model, expected):
    np.testing.assert_allclose(model.directions_, expected.directions_, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_chunking_and_row_order(case, seed, monkeypatch, tmp_path):
    (X, y, expected), rng = case, np.random.default_rng(seed)
    monkeypatch.setattr(layout, "BLOCK_BYTES", 2 ** rng.integers(15, 19))
    monkeypatch.setattr(layout, "STRIPE_BYTES", [2**16, 2**27][seed % 2])
    monkeypatch.setattr(view, "CACHE_SHARE", 0.2 * (seed == 2))
    order, chunks = (
        rng.permutation(len(y)),
        (int(rng.integers(40, 200)), int(rng.integers(100, 700))),
    )
    zarr.create_array(tmp_path / "x", data=X[order], chunks=chunks, zarr_format=2 + seed % 2)
    assert_same(LassoSIR(cv=5).fit(open_matrix(tmp_path / "x"), y[order]), expected)


@pytest.mark.parametrize(
    "container",
    [
        np.float32,
        np.asfortranarray,
        sparse.csr_matrix,
        pd.DataFrame,
        lambda X: da.from_array(X, (70, 333)),
        zarr.array,
    ],
)
def test_containers(case, container):
    X, y, expected = case
    model = LassoSIR(cv=5).fit(container(X), y)
    assert_same(model, expected)
    indices = model.transform(container(X))
    assert isinstance(indices, da.Array) == isinstance(container(X), da.Array)
    np.testing.assert_allclose(np.asarray(indices), expected.transform(X), atol=1e-6)


def test_missing_calls_take_the_mean(case, cohort):
    X, y, expected = case
    assert_same(LassoSIR(cv=5).fit(np.where(np.isnan(X), np.nanmean(X, axis=0), X), y), expected)
    assert open_matrix(cohort.bed).dtype == np.int8
    assert_same(LassoSIR(cv=5).fit(open_matrix(cohort.bed), y), expected)


def test_units_and_a_monotone_change_of_y(case):
    X, y, expected = case
    units = np.geomspace(1e-6, 1e6, X.shape[1])
    directions = LassoSIR(cv=5).fit((X + 1e5) * units, np.exp(y)).directions_ * units
    np.testing.assert_allclose(
        directions / np.linalg.norm(directions), expected.directions_, atol=1e-6
    )


@pytest.mark.parametrize(
    "model",
    [
        LassoSIR(refine=False, cv=3, n_slices=5),
        LassoSIR(screen=20, cv=3, quantile_normalize=True),
        DTSIR(n_directions=1),
        MatrixLassoSIR(n_directions=1),
        SIR(n_directions=1),
        SIR(n_directions=1, quantile_normalize=True),
    ],
    ids=str,
)
def test_every_method_is_the_same_in_small_blocks(model, monkeypatch):
    X, y = linear(n=400, p=200)
    covariates = X[:, 1] + X[:, 9] + np.sin(np.arange(400))
    expected = model.fit(X, y, covariates).directions_
    assert expected[0, [0, 2, 3]].all()
    monkeypatch.setattr(layout, "BLOCK_BYTES", 2**16)
    monkeypatch.setattr(layout, "STRIPE_BYTES", 2**17)
    model.fit(da.from_array(X[::-1], (90, 70)), y[::-1], covariates[::-1])
    np.testing.assert_allclose(model.directions_, expected, atol=1e-7)


def test_worker_count(case, cohort):
    X, y, expected = case
    with dask.config.set(num_workers=1):
        assert_same(LassoSIR(cv=5).fit(X, y), expected)
    with connect(ClusterOptions(workers=2)) as client:
        for data in (open_matrix(cohort.bed), X, da.from_array(X, (100, 500)).persist()):
            assert_same(LassoSIR(cv=5).fit(data, y), expected)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert len(done) == 2 and min(done.values()) > 0
        with pytest.raises(InputError, match="infinite value at row 0, column 0"):
            LassoSIR().fit(da.from_array(np.where(np.eye(*X.shape), np.inf, X)), y)


def test_little_memory_gives_the_same_answer(monkeypatch):
    X, y = linear(p=3000)
    expected, start = lasso_cv(X, y, cv=4), Engine.__init__

    published = LassoSIR(refine=False, cv=4).fit(X, y)

    def limit(memory):
        def small(engine):
            start(engine)
            engine.worker_memory = memory

        monkeypatch.setattr(Engine, "__init__", small)
        monkeypatch.setattr("dasksir.matrix.shelves.LIBRARY_BYTES", 0)

    limit(5e6)
    np.testing.assert_allclose(lasso_cv(X, y, cv=4).coef_, expected.coef_, atol=1e-8)
    limit(2e7)
    assert_same(LassoSIR(refine=False, cv=4).fit(X, y), published)


@pytest.mark.parametrize("seed", range(3))
def test_row_order_with_a_binary_trait_on_rare_variants(seed):
    rng = np.random.default_rng(seed)
    X, order = rng.binomial(2, 0.01, (300, 2000)).astype(np.int8), rng.permutation(300)
    y = X[:, :5].sum(axis=1) + 0.5 * rng.normal(size=300) > 0.1
    one, other = LassoSIR(cv=5).fit(X, y), LassoSIR(cv=5).fit(X[order], y[order])
    np.testing.assert_array_equal(one.folds_[order], other.folds_)
