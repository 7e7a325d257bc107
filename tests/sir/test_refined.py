import numpy as np
import pandas as pd
import pytest
from helpers import linear, simulated
from scipy.stats import spearmanr
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from dasksir import DasksirWarning, LassoSIR, open_matrix
from dasksir.io.simulation import subspace_error


@pytest.mark.parametrize("setting", ["II", "III", "VI", "VIII", "X", "XIII"])
def test_finds_the_dimension_and_beats_the_published_estimator(setting):
    X, y, truth = simulated(setting, p=700, seed=7)
    model = LassoSIR(categorical=y.dtype.kind == "i").fit(X, y)
    published = LassoSIR(refine=False, n_directions=len(truth)).fit(X, y)
    assert model.n_directions_ == len(truth)
    assert subspace_error(model.directions_, truth) < subspace_error(published.directions_, truth)


@pytest.mark.thorough
def test_noise_gives_no_direction():
    found = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        found += LassoSIR().fit(rng.normal(size=(150, 300)), rng.normal(size=150)).n_directions_
    assert found <= 1


def test_an_empty_model_warns_and_still_works():
    X, y = linear(p=50)
    with pytest.warns(DasksirWarning, match="no direction"):
        model = LassoSIR().fit(X[:, 4:], y)
    assert model.directions_.shape == (0, 46) and model.transform(X[:, 4:]).shape == (200, 0)


def test_given_directions_are_attempted_with_a_warning():
    with pytest.warns(DasksirWarning, match="support only 1"):
        model = LassoSIR(n_directions=3).fit(*linear(p=50))
    assert np.linalg.matrix_rank(model.directions_) == 3


def test_no_more_directions_are_given_than_are_asked_for():
    X, y, _ = simulated("VI", p=100)
    assert LassoSIR().fit(X, y).n_directions_ == 2
    assert LassoSIR(n_directions=1).fit(X, y).n_directions_ == 1


@pytest.mark.parametrize("wave", [np.sin, np.cos], ids=["odd", "even"])
def test_a_link_step_does_not_give_up_a_linear_direction_for_a_wavy_one(wave):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((1000, 100))
    straight, wavy = X[:, 1:21].sum(axis=1) / np.sqrt(20), X[:, 0]
    y = 0.4 * straight + 0.3 * wavy + 1.5 * wave(2.5 * wavy) + rng.normal(size=1000) / 2
    indices = LassoSIR().fit_transform(X, y)
    assert indices.shape[1] == 2
    assert Ridge().fit(indices, straight).score(indices, straight) > 0.3
    assert Ridge().fit(indices, wavy).score(indices, wavy) > 0.9


def test_a_feature_that_moves_only_the_spread_of_few_grades_is_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 40))
    y = np.where(X[:, 1] + rng.normal(size=600) / 2 > 0, 1, rng.choice([0, 2], 600))
    model = LassoSIR(categorical=False, screen=20).fit(X, y)
    assert model.n_directions_ == 1 and abs(model.directions_[0, 1]) > 0.95


def test_a_small_sample_whose_ranks_show_nothing_still_names_the_right_feature():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(80, 40))
        model = LassoSIR().fit(X, np.exp(0.8 * X[:, 1]) * rng.normal(size=80))
        assert np.abs(model.directions_[0]).argmax() == 1


def test_given_directions_survive_the_cut_of_small_weights():
    X = np.random.default_rng(0).normal(size=(300, 40))
    assert LassoSIR(n_directions=6).fit(X, X[:, 0] + X[:, 1]).n_directions_ == 6


def test_many_tiny_classes_count_together():
    rng, classes = np.random.default_rng(0), np.arange(96) // 3
    X = rng.normal(size=(96, 200))
    X[:, :5] += 4 * rng.normal(size=(32, 5))[classes]
    assert LassoSIR(categorical=True).fit(X, classes).n_directions_ > 0


def test_a_covariate_removes_confounding_and_leaves_real_signal():
    rng = np.random.default_rng(0)
    group = rng.choice(["a", "b", "c"], 400)
    effect = pd.Series(group).map({"a": 0, "b": 2, "c": -1}).to_numpy()
    X = rng.normal(size=(400, 1000)) + np.outer(effect, rng.normal(size=1000) / 2)
    y = effect + rng.normal(size=400)
    assert LassoSIR().fit(X, y).n_directions_ > 0
    assert LassoSIR().fit(X, y, covariates=group).n_directions_ == 0
    model = LassoSIR().fit(X, y + X[:, 7], covariates=group)
    assert model.n_directions_ == 1 and model.directions_[0, 7] > 0.95


def test_redundant_and_missing_covariates_are_reported():
    X, y = linear(p=50)
    age = np.random.default_rng(1).normal(size=200)
    covariates = pd.DataFrame({"age": age, "months": 12 * age, "one": 1})
    covariates.loc[:4, "age"] = np.nan
    with pytest.warns(DasksirWarning) as caught:
        model = LassoSIR().fit(X, y, covariates=covariates)
    text = " ".join(str(warning.message) for warning in caught)
    assert "'months', 'one'" in text and "5 samples with a missing covariate" in text
    expected = LassoSIR().fit(X[5:], y[5:], covariates=age[5:])
    np.testing.assert_allclose(model.directions_, expected.directions_, atol=1e-8)


def test_groups_stay_in_one_fold_so_repeats_are_no_signal():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 4)
    X, y = rng.normal(size=(60, 300))[groups], rng.normal(size=60)[groups]
    assert LassoSIR().fit(X, y).n_directions_ > 0
    model = LassoSIR().fit(X, y, groups=groups)
    assert model.n_directions_ == 0
    assert (pd.Series(model.folds_).groupby(groups).nunique() == 1).all()


def test_evidence():
    X, y = linear()
    y[:3] = np.nan
    model = LassoSIR().fit(X, y)
    assert np.isnan(model.oof_indices_[:3]).all() and (model.folds_[:3] == -1).all()
    held_out = np.corrcoef(model.oof_indices_[3:, 0], y[3:])[0, 1]
    assert 0.9 < held_out < np.corrcoef(model.transform(X)[3:, 0], y[3:])[0, 1]
    assert model.evidence_["strength"].iloc[0] == pytest.approx(held_out, abs=0.03)
    table = model.selected_.set_index("feature")
    assert (table["fold_share"].loc[[0, 1, 2, 3]] == 1).all()
    np.testing.assert_array_equal(table["dt_statistic"], model.dt_statistic_[model.support_])


@pytest.mark.parametrize("penalty", ["elastic-net", "scad", "group-lasso", "sparse-group-lasso"])
def test_other_penalties_recover_the_direction(penalty):
    X, y, truth = simulated("V", n=400, p=900)
    groups = np.arange(900) // 7 if "group" in penalty else None
    model = LassoSIR(penalty=penalty, feature_groups=groups, cv=5).fit(X, y)
    assert subspace_error(model.directions_, truth) < 0.45


@pytest.mark.parametrize("refine", [True, False])
def test_arcene(shared, refine):
    X, valid = (
        open_matrix(shared / f"arcene/arcene_{part}.data.gz") for part in ("train", "valid")
    )
    y, truth = (np.loadtxt(shared / f"arcene/arcene_{part}.labels") for part in ("train", "valid"))
    assert roc_auc_score(truth, LassoSIR(refine=refine).fit(X, y).transform(valid)[:, 0]) >= 0.73


def test_the_first_index_stays_a_score_of_y_where_its_spread_differs_between_kinds(shared):
    wheat = open_matrix(shared / "crops/wheat.npz")
    X, y = np.asarray(wheat), wheat.samples["yield_2"].to_numpy(float)
    test, train = np.split(np.random.default_rng(3).permutation(len(y)), [len(y) // 4])
    index = LassoSIR().fit(X[train], y[train]).transform(X[test])[:, 0]
    ridge = Ridge(X.var(axis=0).sum()).fit(X[train], y[train]).predict(X[test])
    assert spearmanr(index, y[test])[0] > spearmanr(ridge, y[test])[0] - 0.07
