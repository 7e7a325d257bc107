"""The first pass over plain floats, against NumPy."""

import numpy as np
import pytest

from dasksir.matrix import float_sums
from dasksir.matrix.layout import Block
from dasksir.matrix.moments import MomentScan


@pytest.fixture(autouse=True)
def small_blocks_too(monkeypatch):
    monkeypatch.setattr(float_sums, "FEWEST_VALUES", 1)


@pytest.mark.parametrize("order, kind", [("F", np.float32), ("C", np.float32), ("C", np.float64)])
def test_moments_of_a_slice_with_large_means_in_two_bands(order, kind):
    rng = np.random.default_rng(0)
    X = np.array(rng.normal(size=(90, 40)) + 1e5 * np.arange(40), kind, order=order)[3:, 5:30]
    X[:, 7] = 0.1
    labels = rng.integers(-1, 2, len(X))
    used, columns = labels >= 0, slice(0, 25)
    weights = rng.normal(size=(len(X), 2)) * used[:, None]
    scan = MomentScan(labels, weights, lambda moments, _: vars(moments), n_labels=2)
    blocks = [Block(X[rows], rows, columns, None) for rows in (slice(0, 50), slice(50, 87))]
    assert all(float_sums.is_plain(block, 4) for block in blocks)
    (upper,), (lower,) = (MomentScan.accumulate([scan], block) for block in blocks)
    found, fitted = scan.finish(upper + lower, columns), X[used].astype(float)
    summing = np.column_stack([labels == 0, labels == 1, weights])[used]
    np.testing.assert_allclose(found["mean"], fitted.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(found["sd"], fitted.std(axis=0), atol=1e-12)
    np.testing.assert_allclose(found["sums"], summing.T @ (fitted - fitted.mean(0)), atol=1e-6)
    assert found["sd"][7] == 0 and not found["n_missing"].any()


@pytest.mark.parametrize("value, missing", [(np.nan, None), (-9, None), (99, 99), (-np.inf, None)])
def test_gaps_and_what_may_be_codes_for_them_are_left_to_the_general_route(value, missing):
    values = np.ones((5, 4))
    values[2, 1] = value
    assert not float_sums.is_plain(Block(values, slice(0, 5), slice(0, 4), missing), 1)


@pytest.mark.parametrize("part", [np.s_[::-1], np.s_[:, ::-1], np.s_[::2, ::2]])
def test_values_that_are_not_in_lines_are_left_to_the_general_route(part):
    values = np.ones((8, 8))[part]
    assert not float_sums.is_plain(Block(values, slice(0, 8), slice(0, 8), None), 1)
