"""What the default fit finds, and what it must not take for a finding."""

import warnings

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from helpers import linked, standardised, summary
from sklearn.linear_model import Ridge

from dasksir import DasksirWarning, LassoSIR, load_model, open_matrix
from dasksir.io.simulation import subspace_error
from dasksir.posterior import proxies


def sets_of(model):
    return sorted(map(sorted, model.credible_sets_.groupby("set")["column"].agg(list)))


def said(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DasksirWarning)
        LassoSIR().fit(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("link", [np.exp, lambda t: t > 1], ids=["exp", "threshold"])
def test_sets_hold_the_causal_variants_and_their_distant_twins(link):
    X, rng = linked(1500, 6000, 1)
    X[:, 5990], X[:, 5000] = X[:, 100], 2 - X[:, 100]
    age = rng.normal(size=1500) + X[:, 4000]
    y = link(standardised(X[:, [100, 2500]]) @ [0.5, -0.5] + age / 2 + rng.normal(size=1500))
    model = LassoSIR().fit(X, y, covariates=age)
    assert sets_of(model) == [[100, 5000, 5990], [2500]]
    np.testing.assert_allclose(model.inclusion_[[100, 5000, 5990]], 1 / 3, atol=0.02)
    assert np.delete(model.inclusion_, sum(sets_of(model), [])).max() < 0.3
    assert model.heritability_ == pytest.approx(1 / 3, abs=0.07)


@pytest.mark.parametrize("n", [300, 1000])
def test_many_small_effects_are_predicted_as_well_as_by_ridge(n):
    X, rng = linked(1400, 2000, 2)
    Z = standardised(X)
    value = Z @ rng.normal(size=2000)
    y = value / value.std() + rng.normal(size=1400) * 0.7
    model = LassoSIR().fit(X[:n], y[:n])
    best = np.corrcoef(Ridge(1000).fit(Z[:n], y[:n]).predict(Z[1000:]), value[1000:])[0, 1]
    assert np.corrcoef(model.transform(X[1000:])[:, 0], value[1000:])[0, 1] > best - 0.03
    assert len(model.selected_) <= 200 < model.support_.sum()
    assert len(sets_of(model)) <= 2 and model.heritability_ == pytest.approx(0.67, abs=0.15)


def test_an_effect_that_can_be_found_is_never_left_to_the_dense_part():
    rng = np.random.default_rng(0)
    X, effects = rng.normal(size=(3000, 40)), rng.normal(size=40) / 6
    model = LassoSIR().fit(X, X @ effects + rng.normal(size=3000))
    assert model.inclusion_[np.abs(effects) > 0.13].min() > 0.95


def test_correlated_features_in_a_small_sample_get_the_elastic_net():
    X, rng = linked(250, 800, 3, keep=0.5)
    model = LassoSIR().fit(X, standardised(X[:, :10]).sum(axis=1) / 4 + rng.normal(size=250))
    assert model._result.estimate.blend["elastic net"] > 0.5
    assert subspace_error(model.directions_, np.ones((1, 10))) < 0.7


@pytest.mark.parametrize("n", [120, 700])
def test_a_fold_is_predicted_without_its_own_responses(n):
    X, rng = linked(n, 2500, 4)
    y, folds = X[:, 7] + rng.normal(size=n), np.arange(n) % 4
    shuffled = y.copy()
    shuffled[folds == 0] = rng.permutation(y[folds == 0])
    index = LassoSIR(cv=folds, n_directions=1).fit(X, shuffled).oof_indices_[folds == 0, 0]
    assert np.corrcoef(index, X[folds == 0, 7])[0, 1] > 0.6
    assert np.corrcoef(index, shuffled[folds == 0])[0, 1] < 3 / np.sqrt(n / 4)


def test_a_feature_that_a_covariate_nearly_repeats_is_still_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 200))
    covariates = np.column_stack([X[:, 0] + rng.normal(size=1000) / 5, X[:, 1]])
    model = LassoSIR().fit(X, 2 * X[:, 0] + X[:, 1] + rng.normal(size=1000), covariates)
    assert sets_of(model) == [[0]] and not model.support_[1]


TRAITS = {
    "few cases": lambda t, rng: t > np.quantile(t, 0.98),
    "grades": lambda t, rng: np.digitize(t, np.quantile(t, [0.9, 0.97])),
    "classes": lambda t, rng: np.array(["b", "c", "a"])[
        np.digitize(t, np.quantile(t, [0.9, 0.97]))
    ],
    "zeros": lambda t, rng: np.maximum(t - np.quantile(t, 0.9), 0),
    "outliers": lambda t, rng: np.where(rng.random(len(t)) < 0.02, 50, t),
}


@pytest.mark.parametrize("trait", TRAITS)
def test_rare_variants_do_not_pass_for_effects(trait):
    rng, n = np.random.default_rng(5), 1500
    frequencies = np.append(rng.uniform(0.2, 0.5, 100), np.geomspace(0.5 / n, 0.004, 1500))
    X = rng.binomial(2, frequencies, (n, len(frequencies))).astype(np.int8)
    model = LassoSIR().fit(X, TRAITS[trait](1.5 * X[:, 0] + rng.normal(size=n), rng))
    assert sets_of(model) == [[0]] and model.inclusion_[1:].max() < 0.8


@pytest.mark.parametrize(
    "link", [lambda t: t, lambda t: np.exp(t) * (t > 1)], ids=["plain", "mostly zero"]
)
def test_large_effects_of_rare_variants_make_one_direction(link):
    """Every function of y is then nearly linear in those variants, each with other weights."""
    rng = np.random.default_rng(3)
    X = (rng.random((1200, 300)) < rng.uniform(0.005, 0.04, 300)).astype(np.int8)
    index = X[:, :12] @ rng.normal(0, 3, 12)
    model = LassoSIR().fit(X, link(index + rng.normal(size=1200)))
    assert model.n_directions_ == 1
    is_seen = link(index) != 0
    assert np.corrcoef(model.transform(X)[is_seen, 0], index[is_seen])[0, 1] > 0.95


def test_a_set_is_whole_or_a_warning_says_that_it_is_not(monkeypatch):
    X, rng = linked(400, 900, 6, keep=0)
    X[:, 200:700] = X[:, [200]]
    y = X[:, 600] + rng.normal(size=400)
    assert sets_of(LassoSIR().fit(X, y)) == [list(range(200, 700))]
    assert "incomplete" not in said(X, y)
    monkeypatch.setattr(proxies, "MOST_CLOSE", 450)
    assert "sets of 1 effect(s) may be incomplete" in said(X, y)
    assert "likeliest effects" not in said(X, y)
    monkeypatch.setattr(proxies, "MOST_LEADS", 1)
    assert "likeliest effects were followed up" in said(X, y + X[:, 0])


@pytest.mark.parametrize("is_stated", [True, False])
def test_sex_is_warned_of_until_it_is_a_covariate(is_stated, tmp_path):
    X, rng = linked(400, 120, 7, keep=0)
    is_male = np.arange(400) % 2 == 1
    X[is_male, 80:] = 2 * (rng.random((200, 40)) < 0.3)
    labels = {"sex": is_stated * (2 - is_male), "chromosome": ["1"] * 80 + ["X"] * 40}
    to_bed(tmp_path / "c.bed", X, labels)
    matrix, y = open_matrix(tmp_path / "c.bed"), is_male + rng.normal(size=400)
    assert ("file gives" if is_stated else "heterozygosity") in said(matrix, y)
    assert "sexes" not in said(matrix, y, is_male) + said(matrix, y - is_male)


def test_repeated_individuals_are_warned_of_until_they_are_grouped():
    X, rng = linked(300, 600, 8, keep=0)
    X, people = X.astype(float), np.arange(300)
    assert "near-identical" not in said(X, y := X[:, 0] + rng.normal(size=300) / 2)
    X[280:], people[280:] = X[:20], people[:20]
    X[rng.random(X.shape) < 0.01] = np.nan
    assert "40 samples are near-identical to another, such as rows 0 and 280" in said(X, y)
    assert "near-identical" not in said(X, y, groups=people)


@pytest.mark.parametrize(("haplotypes", "is_warned"), [(12, False), (600, True)])
def test_in_one_region_repeats_are_warned_of_unless_linkage_explains_them(
    haplotypes, is_warned, tmp_path
):
    rng = np.random.default_rng(8)
    alleles = rng.random((haplotypes, 600)) < 0.4
    X = alleles[rng.integers(haplotypes, size=(2, 300))].sum(axis=0).astype(float)
    X[280:] = X[:20]
    to_bed(tmp_path / "c.bed", X, {"chromosome": ["1"] * 600, "bp_position": 1000 * np.arange(600)})
    matrix, y = open_matrix(tmp_path / "c.bed"), X[:, 0] + rng.normal(size=300) / 2
    assert ("near-identical" in said(matrix, y)) == is_warned
    assert "near-identical" in said(X, y)


def test_after_components_predictions_follow_the_trait_within_populations():
    rng, population = np.random.default_rng(9), np.arange(1600) % 2
    frequencies = rng.uniform(0.15, 0.85, (2, 600))
    frequencies[:, :5] = [[0.35], [0.65]]
    X = rng.binomial(2, frequencies[population])
    y = 0.35 * X[:, :5].sum(axis=1) - 2 * population + rng.normal(size=1600)
    model, new = LassoSIR(n_pcs=2).fit(X[:800], y[:800]), slice(800, None, 2)
    slope = np.polyfit(model.predict(X[new]), 0.35 * X[new, :5].sum(axis=1), 1)[0]
    assert slope == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("link", [np.exp, lambda t: t > 1], ids=["exp", "threshold"])
def test_doubt_about_many_covariates_is_not_heritability(link):
    rng = np.random.default_rng(11)
    X, batches = rng.binomial(2, 0.3, (400, 100)), np.eye(50)[rng.permutation(400) % 50]
    model = LassoSIR().fit(X, link(rng.normal(size=400)), covariates=batches)
    assert model.heritability_ < (0.08 if link is np.exp else 0.3)


def test_heritability_is_saved_and_reported(dasksir, cohort, tmp_path):
    dasksir(*cohort.fit(out := tmp_path / "fit"))
    heritability = summary(out)["heritability"]
    assert 0 < heritability < 1 and load_model(out).heritability_ == heritability
    assert f"Heritability {heritability:.2f}" in (out / "report.html").read_text()
    classes = pd.qcut(cohort.table["height"], 3).astype(str)
    assert np.isnan(LassoSIR(cv=3).fit(cohort.genotypes, classes).heritability_)
