"""The products of dense columns against plain NumPy."""

import numpy as np
import pytest
from helpers import standardised

from dasksir.matrix import columns as module
from dasksir.matrix.columns import Columns


@pytest.mark.parametrize("kind", ["extreme int8", "float32", "missing calls", "far from zero"])
def test_products(kind, monkeypatch):
    monkeypatch.setattr(module, "TILE_VALUES", 1)
    rng = np.random.default_rng(0)
    X = rng.choice([-128.0, 127.0], (2500, 9))
    if kind == "missing calls":
        X[rng.random(X.shape) < 0.1] = np.nan
    X += 1e9 * (kind == "far from zero")
    dtype = {"float32": np.float32, "far from zero": float}.get(kind, np.int8)
    Z, mean = standardised(X).T, np.nanmean(X, axis=0)
    scale = np.nan_to_num(X - mean).std(axis=0)
    stored, missing = np.nan_to_num(X.T, nan=-9).astype(dtype), -9 if np.isnan(X).any() else None
    columns = Columns(stored, mean, scale, missing)
    vectors, coefs, some = rng.normal(size=(2500, 2)), rng.normal(size=(2, 3)), np.array([7, 0, 4])
    for each in (columns, columns.converted()):
        np.testing.assert_allclose(each.values(), Z, atol=1e-12)
        np.testing.assert_allclose(each.times(vectors), Z @ vectors, atol=1e-9)
        np.testing.assert_allclose(each.take(some).combined(coefs), coefs @ Z[some], atol=1e-12)
