import numpy as np
import pytest
import skglm
from helpers import linear, standardised
from sklearn.linear_model import ElasticNet, Lasso, LassoCV
from sklearn.model_selection import KFold, ShuffleSplit

from dasksir import DasksirWarning, InputError, lasso_cv
from dasksir.errors import RunError
from dasksir.lasso import descent, policy
from dasksir.lasso.kkt import summarise_residuals
from dasksir.lasso.path import Path
from dasksir.lasso.solver import solve
from dasksir.study.design import Setup

EXACT = {"tol": 1e-13, "max_iter": 100_000}


def scaled_coef(path, X):
    assert np.count_nonzero(path.coef_) > 2
    return path.coef_ * X.std(axis=0)


@pytest.mark.parametrize("alpha", [0.5, 0.05])
@pytest.mark.parametrize("standardize", [True, False])
def test_matches_scikit_learn(alpha, standardize):
    X, y = linear()
    path = lasso_cv(X, y, alpha=alpha, cv=None, standardize=standardize)
    scale = X.std(axis=0) if standardize else 1
    truth = Lasso(alpha, **EXACT).fit(X / scale, y)
    assert truth.coef_.any()
    np.testing.assert_allclose(path.coef_ * scale, truth.coef_, atol=1e-8)
    assert path.intercept_ == pytest.approx(truth.intercept_)


def test_finds_a_feature_without_marginal_signal():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5000))
    y = X[:, 0] + 0.1 * rng.normal(size=300)
    hidden = standardised(X[:, -1:])[:, 0]
    y -= y.mean()
    hidden -= y * (hidden @ y) / (y @ y)
    X[:, 0], X[:, -1] = X[:, 0] + hidden, hidden
    path = lasso_cv(X, y, alpha=0.05, cv=None)
    assert abs(np.corrcoef(hidden, y)[0, 1]) < 1e-10 and path.coef_[-1] < -0.5
    truth = Lasso(0.05, **EXACT).fit(standardised(X), y).coef_
    np.testing.assert_allclose(path.coef_ * X.std(axis=0), truth, atol=1e-8)


def test_curve_and_path_match_scikit_learn():
    X, y = linear(n=120, p=1000)
    folds, penalties = KFold(4, shuffle=True, random_state=0), np.geomspace(2.5, 0.05, 15)
    path = lasso_cv(X, y, cv=folds, penalties=penalties, early_stopping=False)
    truth = LassoCV(alphas=penalties, cv=folds, **EXACT).fit(standardised(X), y)
    np.testing.assert_allclose(path.cv_error_, truth.mse_path_.mean(axis=1), rtol=1e-7)
    assert path.penalty_ == pytest.approx(truth.alpha_)
    coefs = Lasso.path(standardised(X), y - y.mean(), alphas=penalties, l1_ratio=1, **EXACT)[1]
    np.testing.assert_allclose(path.coef_path_.toarray() * X.std(axis=0), coefs.T, atol=1e-7)


def test_stops_early_at_the_same_model_and_one_se_is_sparser():
    X, y = linear(n=150, p=100, noise=2)
    early, whole, cautious = (
        lasso_cv(X, y),
        lasso_cv(X, y, early_stopping=False),
        lasso_cv(X, y, alpha="1se"),
    )
    assert len(early.penalties_) < len(whole.penalties_) / 2
    np.testing.assert_allclose(early.coef_, whole.coef_, atol=1e-9)
    best = early.cv_error_.argmin()
    within = early.cv_error_ <= early.cv_error_[best] + early.cv_se_[best]
    assert cautious.penalty_ == early.penalties_[within].max() > early.penalty_


def test_penalty_factors():
    X, y = linear()
    factors = np.random.default_rng(1).uniform(0.5, 2, X.shape[1])
    factors[[0, 900]] = np.inf, 0
    coef = scaled_coef(lasso_cv(X, y, alpha=0.2, cv=None, penalty_factors=factors), X)
    Z = standardised(X)
    gradient, active = Z.T @ (y - y.mean() - Z @ coef) / len(y), coef != 0
    assert coef[0] == 0 and coef[900] != 0
    np.testing.assert_allclose(
        gradient[active], 0.2 * factors[active] * np.sign(coef[active]), atol=1e-8
    )
    assert (np.abs(gradient) <= 0.2 * factors + 1e-8).all()


def test_covariates_are_projected_out_inside_each_fold():
    X, y = linear(n=120, p=900)
    rng, folds = np.random.default_rng(2), np.arange(120) % 3
    covariates = np.column_stack([np.ones(120), X[:, 0] + rng.normal(size=120)])
    path = lasso_cv(X, y, covariates=covariates, cv=folds, penalties=[0.2])
    errors, both = [], np.column_stack([y, standardised(X)])
    for train in (folds != k for k in range(3)):
        net = both - covariates @ np.linalg.lstsq(covariates[train], both[train])[0]
        coef = Lasso(0.2, fit_intercept=False, **EXACT).fit(net[train, 1:], net[train, 0]).coef_
        errors.extend((net[~train, 0] - net[~train, 1:] @ coef) ** 2)
    assert path.cv_error_[0] == pytest.approx(np.mean(errors), rel=1e-7)


def test_elastic_net_matches_scikit_learn():
    X, y = linear()
    coef = scaled_coef(lasso_cv(X, y, alpha=0.3, cv=None, penalty="elastic-net", l1_ratio=0.4), X)
    truth = ElasticNet(0.3, l1_ratio=0.4, **EXACT).fit(standardised(X), y)
    np.testing.assert_allclose(coef, truth.coef_, atol=1e-6)


@pytest.mark.parametrize("l1", [0, 0.5])
@pytest.mark.thorough
def test_group_penalties_are_optimal_and_match_skglm(l1):
    X, y = linear()
    Z, p, alpha = standardised(X), X.shape[1], 0.12
    groups = np.arange(p) % 300
    options = (
        {"penalty": "sparse-group-lasso", "l1_ratio": l1} if l1 else {"penalty": "group-lasso"}
    )
    coef = scaled_coef(lasso_cv(X, y, alpha=alpha, cv=None, feature_groups=groups, **options), X)
    gradient, bound = Z.T @ (y - y.mean() - Z @ coef) / len(y) / alpha, (1 - l1) * np.sqrt(5)
    for own, pull in zip(coef.reshape(5, 300).T, gradient.reshape(5, 300).T, strict=True):
        excess = np.sign(pull) * np.maximum(np.abs(pull) - l1, 0)
        if own.any():
            np.testing.assert_allclose(excess, bound * own / np.linalg.norm(own), atol=1e-6)
        assert np.linalg.norm(excess) <= bound + 1e-6
    members = np.argsort(groups, kind="stable").astype(np.int32)
    starts = np.arange(0, p + 1, 5, dtype=np.int32)
    peer = skglm.GeneralizedLinearEstimator(
        skglm.datafits.QuadraticGroup(starts, np.arange(p, dtype=np.int32)),
        skglm.penalties.WeightedL1GroupL2(
            alpha, np.full(300, bound), np.full(p, float(l1)), starts, np.arange(p, dtype=np.int32)
        ),
        skglm.solvers.GroupBCD(tol=1e-10, ws_strategy="fixpoint", fit_intercept=False),
    ).fit(Z[:, members], y - y.mean())
    np.testing.assert_allclose(coef[members], peer.coef_, atol=1e-6)


def test_scad_is_stationary_and_does_not_shrink_large_effects():
    X, y = linear()
    Z, alpha = standardised(X), 0.1
    coef = scaled_coef(lasso_cv(X, y, alpha=alpha, cv=None, penalty="scad"), X)
    gradient = Z.T @ (y - y.mean() - Z @ coef) / len(y)
    slope = np.clip((3.7 * alpha - np.abs(coef)) / 2.7, 0, alpha)
    np.testing.assert_allclose(gradient[coef != 0], (slope * np.sign(coef))[coef != 0], atol=1e-7)
    assert (np.abs(gradient) <= slope + 1e-7).all() and not slope[:4].any()


def test_linked_duplicate_and_constant_features():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.binomial(2, 0.3, (250, 150)), 8, axis=1).astype(np.int8)
    X[rng.random(X.shape) < 0.005] = 1
    X[:, 1], X[:, 2], X[:, 5] = X[:, 0], 2 - X[:, 0], 1
    y = X[:, ::40].sum(axis=1) + X[:, 0] + rng.normal(size=250)
    path = lasso_cv(X, y)
    assert not path.coef_[[1, 2, 5]].any() and path.coef_[:8].any()
    Z = standardised(np.delete(X, 5, axis=1))
    pull = np.abs(Z.T @ (y - X @ path.coef_ - path.intercept_)) / 250
    assert pull.max() == pytest.approx(path.penalty_, rel=1e-6)


def test_a_polygenic_path_is_exact_and_little_of_it_is_solved_in_vain(monkeypatch):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.normal(size=(600, 400)), 10, axis=1) + 0.3 * rng.normal(size=(600, 4000))
    y = X[:, ::20] @ rng.laplace(size=200) ** 3 + 60 * rng.normal(size=600)
    solved, review = [], Path.review
    monkeypatch.setattr(Path, "review", lambda *a: solved.append(a[0].solved) or review(*a))
    path = lasso_cv(X, y, cv=5)
    coefs, Z = path.coef_path_.toarray(), standardised(X)
    pull = np.abs((y - y.mean() - (coefs * X.std(axis=0)) @ Z.T) @ Z) / 600
    pull /= path.penalties_[:, None]
    assert np.count_nonzero(path.coef_) > 50 and pull.max() < 1 + 1e-7
    np.testing.assert_allclose(pull[coefs != 0], 1, atol=1e-7)
    assert max(solved) <= len(path.penalties_) + 16


@pytest.mark.parametrize(
    "guesses",
    [
        {"HEADROOM": 1, "CHEAP": 3, "BATCH": 5, "HORIZON": 1, "TO_CONFIRM": 1, "LIKELY": 0.999},
        {"HEADROOM": 500, "NOISE_LEVEL": 0.1, "LIKELY": 0.3, "TIGHT_SLACK": 0.5, "EXTRA": 900},
    ],
    ids=["timid", "rash"],
)
def test_the_policy_changes_the_work_but_not_the_answer(monkeypatch, guesses):
    X, y = linear(n=120, noise=2)
    solved, review = [], Path.review
    monkeypatch.setattr(Path, "review", lambda *a: solved.append(a[0].solved) or review(*a))
    usual, usual_work = lasso_cv(X, y, cv=3), solved.copy()
    for name, value in guesses.items():
        monkeypatch.setattr(policy, name, value)
    poor = lasso_cv(X, y, cv=3)
    assert solved[len(usual_work) :] != usual_work
    np.testing.assert_allclose(poor.cv_error_, usual.cv_error_, rtol=1e-8)
    np.testing.assert_allclose(poor.coef_path_.toarray(), usual.coef_path_.toarray(), atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_leap_to_a_penalty_that_saturates_the_fit(seed):
    X, y = linear(n=100, p=1000, seed=seed)
    path = lasso_cv(X, y, cv=3, penalties=[0.005])
    pull = np.abs((y - X @ path.coef_ - path.intercept_) @ standardised(X)) / 100
    assert 80 < np.count_nonzero(path.coef_) < 100 and pull.max() == pytest.approx(0.005, rel=1e-6)


def test_the_elastic_nets_path_for_a_response_in_the_millions():
    X, y = linear(n=100, p=20)
    path = lasso_cv(X, 1e7 * y, penalty="elastic-net", penalties=[1e7, 1e6], standardize=False)
    truth = ElasticNet(alpha=1e7, **EXACT).fit(X, 1e7 * y).coef_
    assert truth.any()
    np.testing.assert_allclose(path.coef_path_.toarray()[0], truth, atol=1e-4)


def test_the_summary_of_residuals_is_a_safe_bound():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=400) + np.cumsum(0.005 * rng.normal(size=(30, 400)), axis=0)
    penalties, Z = np.geomspace(0.5, 0.15, 30), standardised(np.diff(residuals, axis=0).T)
    summary = summarise_residuals(residuals.copy(), 400, penalties, 0.15)
    bound = np.abs(summary["weights"] @ summary["vectors"] @ Z) + summary["slack"][:, None]
    assert len(summary["vectors"]) < 8
    assert (np.abs(residuals @ Z) / 400 / penalties[:, None] <= bound).all()


def test_the_units_of_unstandardised_features_cost_no_passes():
    X, y = linear(n=120)
    small, large = (lasso_cv(X * unit, y, cv=3, standardize=False) for unit in (1, 0.955**-100))
    np.testing.assert_allclose(large.cv_error_, small.cv_error_, rtol=1e-8)
    assert large.passes_ == small.passes_


def test_unpenalised_features_that_would_fit_every_sample_are_refused():
    with pytest.raises(InputError, match="31 features unpenalised.*32 training samples"):
        lasso_cv(*linear(n=40, p=100), cv=5, penalty_factors=np.arange(100) > 30)


def test_failure_to_converge_is_reported(monkeypatch):
    monkeypatch.setattr(descent, "MAX_SWEEPS", 1)
    with pytest.warns(DasksirWarning, match="did not converge"):
        lasso_cv(*linear(p=50), penalty="elastic-net")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cv": ShuffleSplit(3)}, "exactly once"),
        ({"cv": None}, "needs a number"),
        ({"cv": 500}, "too few for 500 folds"),
        ({"alpha": -1}, "positive number"),
        ({"penalty": "group-lasso"}, "go together"),
        ({"penalty_factors": [1, 2]}, "one a feature"),
        ({"groups": np.arange(200) % 3}, "3 groups are too few"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        lasso_cv(*linear(p=10), **options)


@pytest.mark.parametrize("alpha", [0.1, "min"])
def test_a_response_that_is_not_finite_ends_the_solver(alpha, monkeypatch):
    def spoiled(candidates, responses, tuning):
        return solve(candidates, responses * np.nan, tuning)

    monkeypatch.setattr("dasksir.lasso.regression.solve", spoiled)
    with pytest.raises(RunError, match="not finite"):
        lasso_cv(*linear(), alpha=alpha)


def few_features(first_scale=1):
    X = (rng := np.random.default_rng(5)).normal(size=(200, 50))
    y = X[:, 1:6].sum(axis=1) + rng.normal(size=200)
    X[:, 0] *= first_scale
    return X, y


@pytest.mark.parametrize(
    ("scales", "options"),
    [
        (1, {"penalties": np.logspace(2, -3, 100)}),
        (1, {"penalty_factors": np.r_[0.01, np.ones(49)]}),
        (np.where(np.arange(50) < 20, 1, 100), {"standardize": False}),
    ],
    ids=["own grid", "factors", "scales"],
)
def test_a_path_waits_for_the_features_that_enter_late(scales, options):
    X, y = few_features()
    early, whole = (lasso_cv(X * scales, y, early_stopping=each, **options) for each in (1, 0))
    assert early.penalty_ == whole.penalty_ and early.coef_[1:6].min() > 0.5
    assert len(early.penalties_) < len(whole.penalties_)


def test_a_grid_that_cannot_reach_them_warns():
    with pytest.warns(DasksirWarning, match="differ greatly in scale"):
        lasso_cv(*few_features(1e6), standardize=False)


@pytest.mark.parametrize("room", [20, 1000], ids=["blocks", "one block"])
def test_a_group_of_mixed_scales_is_optimal(monkeypatch, room):
    monkeypatch.setattr(Setup, "room", room)
    (X, y), groups = few_features(1e5), np.arange(50) // 5
    how = {"penalty": "group-lasso", "feature_groups": groups, "standardize": False}
    coef = lasso_cv(X, y, alpha=0.1, cv=None, **how).coef_
    X -= X.mean(axis=0)
    gradient = X[:, :5].T @ (y - y.mean() - X @ coef) / len(y)
    pull = 0.1 * np.sqrt(5) * coef[:5] / np.linalg.norm(coef[:5])
    np.testing.assert_allclose(gradient, pull, atol=1e-6)


def test_unpenalised_blocks_reach_least_squares(monkeypatch, recwarn):
    monkeypatch.setattr(Setup, "room", 20)
    X, y = few_features()
    path = lasso_cv(X, y, cv=3, penalty_factors=np.zeros(50))
    truth = np.linalg.lstsq(X - X.mean(axis=0), y)[0]
    np.testing.assert_allclose(path.coef_, truth, atol=1e-9)
    assert not recwarn


def test_idle_candidates_that_stayed_may_enter_later(monkeypatch):
    monkeypatch.setattr(policy, "ONE_BLOCK", 450)
    monkeypatch.setattr(policy, "CHEAP_GRAM", 0)
    X, shared = (rng := np.random.default_rng(0)).normal(size=(1500, 2500)), rng.normal(size=1500)
    strong = X[:, :33].sum(axis=1)
    X[:, -5:] += 0.015 * strong[:, None]
    y = 10 * strong + X[:, -5:].sum(axis=1) / 2 + 2 * shared + 0.3 * rng.normal(size=1500)
    y -= y.mean()
    hidden = shared[:, None] + 0.5 * rng.normal(size=(1500, 1000))
    X[:, 1000:2000] = hidden - np.outer(y, y @ hidden) / (y @ y)
    for alpha in (0.5, 0.3):
        coef, Z = scaled_coef(lasso_cv(X, y, cv=None, alpha=alpha), X), standardised(X)
        assert np.abs(Z.T @ (y - Z @ coef)).max() / 1500 == pytest.approx(alpha)
