"""Candidates may be copied, spread over workers or on their disks: the answer is the same."""

import numpy as np
import pytest

from dasksir import LassoSIR, open_matrix
from dasksir.matrix import shards, shelves, stretches


@pytest.fixture(scope="module")
def expected(cohort):
    return LassoSIR(cv=3).fit(cohort.genotypes, cohort.table["height"])


@pytest.fixture
def spread(start_cluster, monkeypatch):
    monkeypatch.setattr(shelves, "COPIED_BYTES", 0)
    monkeypatch.setattr(shelves, "SHARD_BYTES", 20_000)
    monkeypatch.setattr(stretches, "STRETCH_BYTES", 10_000)
    return start_cluster(3)


def assert_same_fit(cohort, expected):
    model = LassoSIR(cv=3).fit(open_matrix(cohort.bed), cohort.table["height"])
    np.testing.assert_allclose(model.directions_, expected.directions_, atol=1e-7)
    np.testing.assert_allclose(model.inclusion_, expected.inclusion_, atol=1e-6)
    assert model.credible_sets_["column"].tolist() == expected.credible_sets_["column"].tolist()


def test_on_the_workers_disks(cohort, expected, spread, monkeypatch):
    monkeypatch.setattr(shelves, "HELD_SHARE", 0)
    monkeypatch.setattr(shelves, "READ_SHARE", 0)
    monkeypatch.setattr(shards.Shard, "__iter__", None)
    assert_same_fit(cohort, expected)


def test_spread_over_workers_of_which_one_is_lost(cohort, expected, spread, monkeypatch, caplog):
    visit, legs = shards._visit, []

    def visit_and_leave(runner, held):
        legs.append(len(held))
        if len(legs) == 40:
            spread.loop.add_callback(spread.workers[1].close, executor_wait=False)
        return visit(runner, held)

    monkeypatch.setattr(shards, "_visit", visit_and_leave)
    assert_same_fit(cohort, expected)
    assert "a worker was lost" in caplog.text and len(spread.scheduler.workers) == 2
