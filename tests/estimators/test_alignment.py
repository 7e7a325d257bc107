"""pandas labels in another order than X's."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import linear

from dasksir import SIR, DasksirWarning, InputError, LassoSIR, lasso_cv, open_matrix
from dasksir.matrix.alignment import in_order_of


@pytest.fixture(scope="module")
def data():
    X, y = linear(80, 6)
    X = pd.DataFrame(X, [f"s{i}" for i in range(80)], list("fedcba"))
    return X, pd.DataFrame({"y": y, "c": X["f"] + np.cos(np.arange(80))}, X.index)


def test_align_matches_by_label_and_its_absence_warns(data):
    X, table = data
    right = SIR(n_directions=1, n_slices=4).fit(X, table["y"], table[["c"]]).directions_
    other = table.sort_index()
    with pytest.warns(DasksirWarning, match="covariates has the sample labels of X in another"):
        wrong = SIR(n_directions=1, n_slices=4).fit(X, table["y"], other[["c"]]).directions_
    aligned = SIR(n_directions=1, n_slices=4).fit(X, other["y"], other[["c"]], align=True)
    np.testing.assert_array_equal(aligned.directions_, right)
    assert not np.allclose(wrong, right)


def test_samples_that_y_lacks_are_left_out(data):
    X, table = data
    y = pd.concat([table["y"][10:], pd.Series({"stranger": 1.0})])[::-1]
    with pytest.warns(DasksirWarning, match="10 samples"):
        model = SIR(n_directions=1, n_slices=4).fit(X, y, align=True)
    expected = SIR(n_directions=1, n_slices=4).fit(X[10:], table["y"][10:])
    np.testing.assert_allclose(model.directions_, expected.directions_)


def test_the_solver_aligns_samples_and_features(data):
    X, table = data
    factors = pd.Series([np.inf, 1, 1, 1, 1, 1], X.columns)
    fixed = {"alpha": 0.1, "cv": None}
    right = lasso_cv(X, table["y"], penalty_factors=factors, **fixed).coef_
    found = lasso_cv(X, table["y"][::-1], penalty_factors=factors[::-1], align=True, **fixed).coef_
    np.testing.assert_array_equal(found, right)
    with pytest.warns(DasksirWarning, match="penalty_factors has the feature labels"):
        lasso_cv(X, table["y"], penalty_factors=factors[::-1], **fixed)


@pytest.mark.parametrize("name", ["y", "covariates", "groups", "cv"])
def test_every_input_is_checked_against_a_source(cohort, name):
    X, values = open_matrix(cohort.bed), cohort.table.set_index("IID")["age"]
    assert name in in_order_of(X, {name: values[::-1]}, False)[1][0]
    assert in_order_of(X, {name: values[::-1]}, True)[0][name].equals(values)


def test_without_labels_on_x_the_others_are_compared(data):
    X, table = data
    inputs = {"y": table["y"], "covariates": {"c": table["c"][::-1]}}
    assert "labels of y" in in_order_of(X.to_numpy(), inputs, False)[1][0]


def test_row_numbers_that_overlap_by_accident_are_no_labels(data):
    X, y = data[0].reset_index(drop=True)[::-2], data[1]["y"][::-2].reset_index(drop=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", DasksirWarning)
        assert SIR(n_directions=1, n_slices=4).fit(X, y).n_samples_ == 40


def test_what_cannot_be_aligned_is_refused(data):
    X, y = data[0], data[1]["y"]
    for arguments, message in (
        ((X.to_numpy(), y), "needs sample labels on X"),
        ((X, y.reset_index(drop=True)), "none of X's sample labels"),
        ((X, pd.concat([y, y[:1]])), "'s0' more than once"),
    ):
        with pytest.raises(InputError, match=message):
            LassoSIR().fit(*arguments, align=True)
