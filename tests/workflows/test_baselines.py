import numpy as np
import pytest
from helpers import simulated, standardised
from scipy.linalg import eigh, subspace_angles

from workflows.accuracy.paper import with_d_known
from workflows.studies.baselines import RIDGE, dantzig, slice_means, sparse_eigenvectors


def test_the_dantzig_selector_has_no_duality_gap():
    X, y, _ = simulated("I", 150, 400)
    Z, response, bound = standardised(X), standardised(y), 0.04
    coefs, dual = dantzig(Z, response, bound)
    gram, target = Z.T @ Z / 150, Z.T @ response / 150
    assert np.abs(target - gram @ coefs).max() < bound + 2e-6
    assert np.abs(gram @ dual).max() < 1 + 2e-6
    assert np.abs(coefs).sum() == pytest.approx(target @ dual - bound * np.abs(dual).sum())
    assert 5 < np.count_nonzero(coefs) < 150


def test_sparse_sir_is_stationary_and_without_a_penalty_is_sir():
    X, y, _ = simulated("VI", 500, 30)
    Z, penalty = standardised(X), 0.04
    means = slice_means(Z, y)[1]
    kernel, covariance = means.T @ means, np.cov(Z.T, bias=True)
    B, A = sparse_eigenvectors(kernel, covariance, 2, penalty)
    gradient = kernel @ (A - B) - RIDGE * covariance @ B
    assert np.abs(gradient).max() < penalty + 1e-5 and 2 < np.count_nonzero(B) < 40
    np.testing.assert_allclose(gradient[B != 0], penalty * np.sign(B[B != 0]), atol=1e-5)
    # A is best for B if ΛB = ΣAS, for a symmetric and positive definite multiplier S.
    multiplier = A.T @ kernel @ B
    np.testing.assert_allclose(A.T @ covariance @ A, np.eye(2), atol=1e-9)
    np.testing.assert_allclose(kernel @ B, covariance @ A @ multiplier.T, atol=1e-9)
    assert np.linalg.eigvalsh(multiplier).min() > 0
    dense = sparse_eigenvectors(kernel, covariance, 2, 1e-7)[0]
    assert subspace_angles(dense, eigh(kernel, covariance)[1][:, -2:]).max() < 1e-3


def test_all_three_find_one_clear_index():
    (errors,) = with_d_known("I", 100, 0)
    assert max(errors[name] for name in ("Lasso-SIR", "Dantzig", "Sparse SIR")) < 0.3
