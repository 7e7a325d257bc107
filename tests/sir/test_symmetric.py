"""Symmetric links, interactions, spread and censored times in the default fit."""

import numpy as np
import pytest
from helpers import standardised
from scipy import stats

from dasksir import LassoSIR
from dasksir.io.simulation import subspace_error
from dasksir.sir.censoring import censored_ranks, censored_scores
from dasksir.sir.second_moments import passing_z, term_statistics
from dasksir.sir.surface import Surface

TRUTH = np.array([[1, -1, 0.7, 0, 0], [0, 0, 0, 1, 1]])
LINKS = {
    "square": (1, lambda z: z[0] ** 2),
    "cosine": (1, lambda z: np.cos(z[0])),
    "line and square": (2, lambda z: z[0] + z[1] ** 2),
    "product": (2, lambda z: z[0] * z[1]),
}


def draw(kind, seed, n=1000, p=1600):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) if kind == "normal" else rng.binomial(2, 0.35, (n, p)).astype("i1")
    z = TRUTH @ (X[:, :5] - X[:, :5].mean(axis=0)).T
    return X, z / z.std(axis=1, keepdims=True), rng


@pytest.mark.parametrize(
    "link, kind", [*zip(LINKS, ["genotypes", "normal"] * 2, strict=True), ("product", "genotypes")]
)
def test_the_directions_and_their_features_are_found(link, kind):
    (X, z, rng), (d, function) = draw(kind, 0), LINKS[link]
    y = function(z) + 0.4 * function(z).std() * rng.normal(size=len(X))
    model = LassoSIR().fit(X, y)
    assert model.n_directions_ == d and subspace_error(model.directions_, TRUTH[:d]) < 0.25
    assert set(model.credible_sets_["column"]) == set(np.flatnonzero(TRUTH[:d].any(axis=0)))


def spread_over_five(seed):
    """Two indices of five features each, so that no one feature shows much of its direction."""
    rng, truth = np.random.default_rng(seed), np.kron(np.eye(2), np.ones(5))
    X = rng.normal(size=(1000, 2000))
    return X, truth, truth @ X[:, :10].T / np.sqrt(5), rng.normal(size=1000)


def test_a_modifier_of_several_features_is_found():
    for seed in range(3):
        X, truth, z, noise = spread_over_five(seed)
        model = LassoSIR().fit(X, z[0] * np.exp(z[1] / 2) + 0.65 * noise)
        assert subspace_error(model.directions_, truth) < 0.35


def test_a_modifier_that_moves_neither_mean_nor_spread_is_found():
    """With two equally common values, it shows only in the slope along the known index."""
    X, _, z, noise = spread_over_five(0)
    X[:, 1500] = np.sign(X[:, 1500])
    model = LassoSIR().fit(X, z[0] + 0.4 * (z[0] - z[0].mean()) * X[:, 1500] + noise)
    assert model.n_directions_ == 2 and np.abs(model.directions_[1]).argmax() == 1500


def test_an_index_of_both_mean_and_spread_is_one_direction():
    X, truth, z, noise = spread_over_five(0)
    model = LassoSIR().fit(X, z[0] / 4 + noise * np.exp(z[0] / 2))
    assert model.n_directions_ == 1 and subspace_error(model.directions_, truth[:1]) < 0.35


def test_a_link_that_turns_back_is_followed():
    X, truth, z, noise = spread_over_five(0)
    model = LassoSIR().fit(X, np.sin(1.6 * z[0]) + 0.25 * noise)
    assert subspace_error(model.directions_, truth[:1]) < 0.05


def test_the_proxies_of_one_locus_do_not_hide_an_interaction():
    X, z, rng = draw("genotypes", 4, 2000)
    X[:, 1001:1300] = np.where(rng.random((2000, 299)) < 0.97, X[:, [1000]], X[:, 1001:1300])
    model = LassoSIR().fit(X, X[:, 1000] + z[0] * z[1] + rng.normal(size=2000) / 2)
    assert model.inclusion_[[0, 1, 2, 3, 4, 1000]].min() > 0.9


def test_row_order_leaves_a_symmetric_link_be():
    X, z, rng = draw("genotypes", 1, 600, 200)
    y, order = z[0] * z[1] + 0.3 * rng.normal(size=600), rng.permutation(600)
    one, other = LassoSIR().fit(X, y), LassoSIR().fit(X[order].astype(float), y[order])
    assert one.n_directions_ == 2
    np.testing.assert_allclose(one.directions_, other.directions_, atol=1e-7)


@pytest.mark.parametrize("spread", [lambda x: np.exp(x / 2) / 2, np.abs], ids=["rising", "even"])
@pytest.mark.parametrize("seed", [3, 5])
def test_a_feature_of_the_spread_is_found_and_comes_second(spread, seed):
    X, _, rng = draw("normal", seed, p=300)
    model = LassoSIR().fit(X, X[:, 0] + spread(X[:, 1]) * rng.normal(size=len(X)))
    assert np.abs(model.directions_).argmax(axis=1).tolist() == [0, 1]
    assert model.selected_.set_index("feature").loc[[0, 1], "acts_on"].tolist() == [
        "mean",
        "spread",
    ]


def test_rare_variants_without_a_case_are_no_evidence():
    rng = np.random.default_rng(0)
    values = standardised(rng.binomial(2, 0.05, (10_000, 60))).T
    residuals = standardised(rng.random((10_000, 2)) < 0.02)
    assert term_statistics(values, 0, residuals, None).max() < passing_z(60, 0, 60)


def test_a_penalty_that_keeps_all_out_gives_no_direction():
    X, _, rng = draw("normal", 0, 150, 25)
    model = LassoSIR(alpha=50.0, n_directions=1).fit(X, X[:, 0] + rng.normal(size=150) / 2)
    assert model.n_directions_ == 0


def test_the_surface_has_the_slopes_of_its_function():
    z = standardised(np.random.default_rng(0).uniform(size=(3000, 2)))
    slopes = Surface(z, (z[:, 0] * z[:, 1] + z[:, 0])[:, None]).slopes()[:, 0]
    assert np.abs(slopes - (z[:, ::-1] + [1, 0])).mean() < 0.03


def test_censored_scores_follow_scipys_kaplan_meier_curve():
    rng = np.random.default_rng(0)
    times, events = rng.integers(1, 30, 200), rng.random(200) < 0.6
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~events)).cdf
    bounds = stats.norm.ppf(curve.evaluate(times[~events]))
    scores, (lower, upper) = censored_scores(times, events), censored_ranks(times, events)
    np.testing.assert_allclose(scores[~events], stats.truncnorm.mean(bounds, np.inf), atol=1e-9)
    np.testing.assert_allclose(lower[~events], curve.evaluate(times[~events]))
    np.testing.assert_allclose(upper[events], curve.evaluate(times[events]))
    assert (upper[~events] == 1).all() and abs(scores.mean()) < 1e-9


def test_a_feature_of_the_censoring_is_not_taken_for_one_of_the_time():
    X, z, rng = draw("normal", 3)
    age = rng.normal(size=len(X))
    time, limit = np.exp([z[0] + age / 2, X[:, 9]]) * rng.exponential(size=(2, len(X)))
    model = LassoSIR().fit(X, np.minimum(time, limit), age, event=time <= limit)
    assert subspace_error(model.directions_[:, :10], TRUTH[:1]) < 0.25
    assert model.inclusion_[:3].min() > 0.99 and model.inclusion_[9] < 0.1
    assert LassoSIR().fit(X, np.minimum(time, limit), age).inclusion_[9] > 0.9
