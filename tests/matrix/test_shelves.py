"""Segments are swept at once, in threads, on workers or from their disks, to the same answer."""

import numpy as np
import pytest
from helpers import linked, standardised

from dasksir import LassoSIR
from dasksir.matrix import rounds, shards, shelves, stretches
from dasksir.posterior import layout, sampler

N, P, CAUSAL = 500, 2048, [127, 700, 1500]
"""The first causal variant is the last of its segment."""


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    """Sixteen segments, even of a small matrix. Lists how many each run sweeps at once."""
    monkeypatch.setattr(stretches, "SEGMENT_VALUES", N * P / 16)
    monkeypatch.setattr(stretches, "SEGMENT_FEATURES", 1)
    monkeypatch.setattr(stretches, "STRETCH_BYTES", 2**17)
    monkeypatch.setattr(layout, "FEATURES_APART", 1)
    monkeypatch.setattr(sampler, "BUDGET", 0)
    counts, run = [], sampler.run

    def counted(model, jobs, sweeps, **options):
        counts.append(len(sweeps[0][0]))
        return run(model, jobs, sweeps, **options)

    monkeypatch.setattr(sampler, "run", counted)
    return counts


def cohort():
    """Two populations, which differ in every segment and in the trait."""
    X, rng = linked(N, P, 0, keep=0.8)
    X[:, 128] = X[:, 127]
    is_second = rng.random((N, 1)) < 0.4
    X = np.where(is_second & (rng.random((N, P)) < 0.5) & (np.arange(P) % 5 == 1), 2, X)
    genetic = standardised(X[:, CAUSAL]).sum(axis=1) + is_second[:, 0]
    return X.astype(np.int8), genetic + rng.normal(size=N), genetic


def assert_same_fit(model, expected):
    np.testing.assert_allclose(model.directions_, expected.directions_, atol=1e-7)
    np.testing.assert_allclose(model.inclusion_, expected.inclusion_, atol=1e-6)
    assert model.credible_sets_["column"].tolist() == expected.credible_sets_["column"].tolist()


def test_they_find_what_a_sweep_in_sequence_does(at_once, monkeypatch):
    X, y, genetic = cohort()
    model = LassoSIR().fit(X, y)
    assert set(at_once) == {8}
    monkeypatch.setattr(layout, "FEWEST_AT_ONCE", np.inf)
    in_sequence = LassoSIR().fit(X, y)
    assert at_once[-1] == 1 and abs(model.heritability_ - in_sequence.heritability_) < 0.03
    assert sorted(model.credible_sets_["column"]) == sorted([*CAUSAL, 128])
    assert model.inclusion_[[127, 128]].sum() == pytest.approx(1, abs=0.1)
    assert np.corrcoef(model.transform(X)[:, 0], genetic)[0, 1] > 0.99


def test_fewer_go_at_once_if_they_repeat_each_other(at_once):
    X, y, genetic = cohort()
    X = np.tile(X[:, 64:128], P // 64)
    model = LassoSIR().fit(X, y)
    assert at_once[0] == 8 and at_once[-1] <= 2
    assert np.corrcoef(model.transform(X)[:, 0], X[:, 63])[0, 1] > 0.9


def test_row_order_and_storage(at_once):
    X, y, _ = cohort()
    order = np.random.default_rng(0).permutation(N)
    assert_same_fit(LassoSIR().fit(X[order] + 0.5, y[order]), LassoSIR().fit(X, y))


def test_on_the_workers_disks(start_cluster, monkeypatch):
    X, y, _ = cohort()
    expected = LassoSIR().fit(X, y)
    monkeypatch.setattr(shelves, "HELD_SHARE", 0)
    monkeypatch.setattr(shelves, "READ_SHARE", 0)
    monkeypatch.setattr(shards.Shard, "__iter__", None)
    start_cluster(2)
    assert_same_fit(LassoSIR().fit(X, y), expected)


def test_spread_over_workers_of_which_one_is_lost(start_cluster, monkeypatch, caplog):
    X, y, _ = cohort()
    expected, visited, calls = LassoSIR().fit(X, y), rounds._visited, []

    def visit_and_leave(*arguments):
        calls.append(None)
        if len(calls) == 60:
            cluster.loop.add_callback(cluster.workers[1].close, executor_wait=False)
        return visited(*arguments)

    cluster = start_cluster(3)
    monkeypatch.setattr(rounds, "_visited", visit_and_leave)
    assert_same_fit(LassoSIR().fit(X, y), expected)
    assert "a worker was lost" in caplog.text and len(cluster.scheduler.workers) == 2
