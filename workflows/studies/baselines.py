"""Two methods that the paper names: the Dantzig selector and Li and Nachtsheim's Sparse SIR.

Both work in memory on Z, the standardised features, with Σ = ZᵀZ / n.
"""

from typing import Any

import numpy as np
from scipy.optimize import linprog
from sklearn.linear_model import lasso_path

from dasksir import lasso_cv
from dasksir.sir.slices import slice_labels

N_SLICES = 20
SLACK = 1e-6
"""A condition that fails by less than this holds, as far as the LP solver can tell."""
ADMITTED = 100
"""The most constraints, and the most features, that join the linear program in a round."""
RIDGE = 1.0
"""Sparse SIR's λ₂. Without the L1 term, any positive value gives classical SIR."""
PENALTIES = np.geomspace(0.005, 0.3, 12)
"""Sparse SIR's λ₁ / 2, from nearly dense to nearly empty."""
ROUNDS, SETTLED = 500, 1e-6


def slice_means(Z: Any, y: Any) -> tuple[Any, Any]:
    """Each sample's slice, and the slices × features M with Λ̂_H = MᵀM."""
    labels = slice_labels(y, N_SLICES)
    sizes = np.bincount(labels)
    return labels, np.eye(len(sizes))[labels].T @ Z / np.sqrt(sizes * len(Z))[:, None]


def dantzig_sir(Z: Any, y: Any, d: int) -> Any:
    """d × p directions. Each bound is the Lasso's cross-validated penalty, which plays its role."""
    labels, means = slice_means(Z, y)
    scores = np.linalg.svd(means, full_matrices=False)[0][:, :d]
    responses = (scores / np.sqrt(np.bincount(labels) / len(Z))[:, None])[labels]
    return np.array([dantzig(Z, each, lasso_cv(Z, each).penalty_)[0] for each in responses.T])


def dantzig(Z: Any, response: Any, bound: float) -> tuple[Any, Any]:
    """The β of least ‖β‖₁ with ‖Zᵀ(response − Zβ)‖∞ / n ≤ bound, and the dual solution.

    The linear program holds only the constraints and features that have been found to matter.
    """
    n, p = Z.shape
    target, (coefs, dual) = Z.T @ response / n, np.zeros((2, p))
    rows = columns = np.empty(0, int)
    while True:
        broken = _worst(np.abs(target - Z.T @ (Z @ coefs) / n) - bound, rows)
        wanted = _worst(np.abs(Z.T @ (Z @ dual) / n) - 1, columns)
        if not len(broken) and not len(wanted):
            return coefs, dual
        # With its own feature beside each constraint, the program always has a solution.
        rows = np.union1d(rows, broken)
        columns = np.union1d(np.union1d(columns, wanted), rows)
        gram = Z[:, rows].T @ Z[:, columns] / n
        # The variables are β's positive and negative parts, and each constraint's gradient.
        costs = np.repeat([1, 0], [2 * len(columns), len(rows)])
        limits = [(0, None) if cost else (-bound, bound) for cost in costs]
        equations = np.hstack([gram, -gram, np.eye(len(rows))])
        solved = linprog(
            costs, A_eq=equations, b_eq=target[rows], bounds=limits, options={"presolve": False}
        )
        if not solved.success:
            raise RuntimeError(f"HiGHS could not solve the Dantzig selector: {solved.message}")
        positive, negative = solved.x[: 2 * len(columns)].reshape(2, -1)
        coefs[columns], dual[rows] = positive - negative, solved.eqlin.marginals


def _worst(excess: Any, known: Any) -> Any:
    excess[known] = 0
    worst = np.argsort(-excess)[:ADMITTED]
    return worst[excess[worst] > SLACK]


def sparse_sir(Z: Any, y: Any, d: int) -> Any:
    """d × p directions, at the penalty of least AIC. It needs more samples than features."""
    n, means = len(Z), slice_means(Z, y)[1]
    covariance, kernel = Z.T @ Z / n, means.T @ means

    def criterion(coefs: Any) -> float:
        spanned = np.linalg.pinv(coefs.T @ covariance @ coefs) @ coefs.T @ kernel @ coefs
        return float(2 * np.count_nonzero(coefs) / n - np.trace(spanned))

    fits = (sparse_eigenvectors(kernel, covariance, d, penalty)[0] for penalty in PENALTIES)
    return min(fits, key=criterion).T


def sparse_eigenvectors(kernel: Any, covariance: Any, d: int, penalty: float) -> tuple[Any, Any]:
    """B and A, both p × d, that minimise in turn, subject to AᵀΣA = I and with Λ the kernel,

    tr(BᵀΛB) / 2 − tr(AᵀΛB) + RIDGE·tr(BᵀΣB) / 2 + penalty·‖B‖₁.

    Up to a constant, that is half the penalised error of regressing Σ⁻¹m on ABᵀm over the slice
    means m, in the norm of Σ.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    axes = whitening @ np.linalg.eigh(whitening.T @ kernel @ whitening)[1][:, : -d - 1 : -1]
    root = np.asfortranarray(np.linalg.cholesky(kernel + RIDGE * covariance).T)
    to_response, coefs = np.linalg.solve(root.T, kernel), np.zeros_like(axes)
    settings = {"alphas": [penalty / len(root)], "tol": 1e-10, "check_input": False}
    for _ in range(ROUNDS):
        before = coefs
        starts = zip(axes.T, before.T, strict=True)
        coefs = np.hstack(
            [
                lasso_path(root, to_response @ a, coef_init=b.copy(), **settings)[1]
                for a, b in starts
            ]
        )
        left, _, right = np.linalg.svd(whitening.T @ kernel @ coefs, full_matrices=False)
        axes = whitening @ left @ right
        if np.abs(coefs - before).max() < SETTLED or not coefs.any(axis=0).all():
            break
    return coefs, axes
