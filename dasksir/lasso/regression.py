"""`lasso_cv`: the solver alone, for a numeric response."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dasksir.errors import DasksirWarning, InputError
from dasksir.lasso.candidates import Candidates
from dasksir.lasso.path import Fit
from dasksir.lasso.penalty import Penalty, make_penalty
from dasksir.lasso.solver import solve
from dasksir.lasso.tuning import Tuning, make_tuning
from dasksir.matrix.alignment import in_order_of
from dasksir.matrix.arrays import as_matrix
from dasksir.matrix.driver import Driver
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program
from dasksir.matrix.view import View
from dasksir.study.covariates import as_table, basis_of
from dasksir.study.design import Design, Setup, first_pass, moment_scan
from dasksir.study.folds import FoldPlan, plan_folds
from dasksir.study.response import as_response, check_varies


@dataclass(frozen=True, repr=False)
class LassoPath:
    """What `lasso_cv` returns. Coefficients are in X's own units."""

    coef_: Array
    intercept_: float
    penalty_: float
    penalties_: Array
    coef_path_: sparse.csr_array
    cv_error_: Array
    cv_se_: Array
    n_samples_: int
    passes_: int

    def __repr__(self) -> str:
        selected = np.count_nonzero(self.coef_)
        return f"<LassoPath: {selected} of {len(self.coef_)} features at {self.penalty_:.4g}>"


def lasso_cv(
    X: Any,
    y: Any,
    *,
    cv: Any = 10,
    alpha: str | float = "min",
    penalties: Any = None,
    early_stopping: bool = True,
    standardize: bool = True,
    penalty: str = "lasso",
    l1_ratio: float = 0.5,
    penalty_factors: Any = None,
    feature_groups: Any = None,
    covariates: Any = None,
    groups: Any = None,
    random_state: Any = 0,
    align: bool = False,
) -> LassoPath:
    """Minimise ‖y − b − Zβ‖² / 2n + λ Σ wⱼ|βⱼ| over all features, and cross-validate λ.

    Z is X with each feature centred and, if `standardize`, divided by its standard deviation.
    `alpha` is λ, or the rule that picks it: "min" or "1se". With a number, `cv` may be None.
    `penalties` replaces the grid of λ, and `early_stopping=False` solves all of it. The other
    options are those of `LassoSIR`. Samples with a missing response or covariate are left out.
    """
    samples = {"y": y, "covariates": covariates, "groups": groups, "cv": cv}
    features = {"penalty_factors": penalty_factors, "feature_groups": feature_groups}
    inputs, doubts = in_order_of(X, samples | features, align)
    y, covariates, groups, cv, penalty_factors, feature_groups = inputs.values()
    matrix = as_matrix(X)
    n, p = matrix.shape
    response, table = as_response(y, n, categorical=False).values, as_table(covariates, n)
    used = ~np.isnan(response) & table.notna().all(axis=1).to_numpy()
    if used.sum() < 2:
        raise InputError(f"only {used.sum()} sample(s) have a response and all covariates")
    tuning = make_tuning(alpha, penalties, early_stopping)
    weights = make_penalty(p, penalty, l1_ratio, penalty_factors, feature_groups)
    if cv is None and not tuning.is_fixed:
        raise InputError("cv=None needs a number as alpha")
    folds = FoldPlan(0) if cv is None else plan_folds(cv, random_state, used, response, groups)
    basis, notes = basis_of(table[used])
    response, rows = response[used], np.flatnonzero(used)
    check_varies(response, basis, "y")
    if len(rows) < n:
        notes.append(f"{n - len(rows)} samples with a missing response or covariate were left out")
    view = View(matrix, Engine(), rows=rows)
    setup = Setup.on(
        view, rows, covariates=basis, folds=folds, factors=weights.factors, standardize=standardize
    )
    ((design, fit),) = Driver(view).run([regress(setup, weights, response, tuning)])
    for note in doubts + notes + design.warnings:
        warnings.warn(note, DasksirWarning, stacklevel=2)
    path = sparse.csr_array(fit.path.coefs / design.scale[fit.path.features])
    path = sparse.csr_array(
        (path.data, fit.path.features[path.indices], path.indptr), (len(fit.path), p)
    )
    coef = path[[fit.chosen]].toarray()[0]
    intercept = float(response.mean() - coef @ design.mean)
    chosen = float(fit.penalties[fit.chosen])
    return LassoPath(
        coef,
        intercept,
        chosen,
        fit.penalties,
        path,
        fit.cv_error,
        fit.cv_se,
        len(rows),
        view.passes,
    )


def regress(
    setup: Setup, penalty: Penalty, response: Array, tuning: Tuning
) -> Program[tuple[Design, Fit]]:
    adjusted = setup.adjusted(response[:, None])
    scan = moment_scan(setup, np.zeros(len(response), int), adjusted / adjusted.std(), _marginal)
    design, answer = yield from first_pass(setup, scan, response)
    candidates = Candidates.seeded(design, penalty, answer["chosen"])
    (fit,) = yield from solve(candidates, response[:, None], tuning)
    return design, fit


def _marginal(sums: Array) -> Arrays:
    return {"strength": np.abs(sums[1])}
