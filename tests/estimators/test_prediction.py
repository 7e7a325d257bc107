"""Predictions through the estimators and the command."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import STORED, linear, read_tsv, summary
from sklearn import metrics
from sklearn.model_selection import cross_val_predict, cross_validate
from threadpoolctl import threadpool_info, threadpool_limits

from dasksir import SIR, DasksirWarning, InputError, LassoSIR, load_model, open_matrix
from dasksir.link.link import Link


@pytest.fixture(scope="module")
def adjusted():
    """Features that follow a covariate, so that indices net of it differ from raw ones."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(size=1500), "site": rng.choice(["a", "b"], 1500)})
    X = rng.normal(size=(1500, 20)) + table[["age"]].to_numpy()
    mean = X[:, 0] + X[:, 1] - table["age"] + 2 * (table["site"] == "a")
    y = mean.to_numpy() + rng.normal(size=1500) / 2
    return LassoSIR().fit(X[:500], y[:500], table[:500]), X[500:], y[500:], table[500:]


def test_predictions_with_covariates(adjusted, tmp_path):
    model, X, y, table = adjusted
    predicted = model.predict(X, table)
    assert np.mean((predicted - y) ** 2) < 0.3
    assert model.score(X, y, table) == pytest.approx(metrics.r2_score(y, predicted))
    low, high = model.predict_interval(X, table, 0.8).T
    assert np.mean((low < y) & (y < high)) == pytest.approx(0.8, abs=0.05)
    model.save(tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json").set_output(transform="pandas")
    for same in (table.iloc[:, ::-1].assign(other=1), table.to_numpy()):
        np.testing.assert_allclose(loaded.predict(X, same), predicted)
    np.testing.assert_allclose(model.predict(da.from_array(X), table), predicted)
    np.testing.assert_allclose(model.predict(X[:1], table[:1]), predicted[:1])
    frame = pd.DataFrame(X, table.index)
    np.testing.assert_allclose(model.predict(frame, table[::-1], align=True), predicted)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m, X, t: m.predict(X), "needs 'age', 'site'"),
        (lambda m, X, t: m.predict(X, t[["site"]]), "needs 'age'"),
        (lambda m, X, t: m.predict(X, t.assign(site="c")), "site has the level.s. 'c'"),
        (lambda m, X, t: m.predict(X, t.assign(age="old")), "age was a number.*'old'"),
        (lambda m, X, t: m.predict(X, t.assign(age=t["age"].shift())), "age is missing for 1 "),
        (lambda m, X, t: m.predict_interval(X, t, 90), "between 0 and 1"),
        (lambda m, X, t: m.predict_proba(X, t), "for classes"),
        (lambda m, X, t: m.score(X, X[:, 0], t, event=X[:, 0] > 0), "not of censored times"),
    ],
)
def test_bad_input(adjusted, call, message):
    model, X, _, table = adjusted
    with pytest.raises(InputError, match=message):
        call(model, X, table)


def test_a_damaged_link_is_refused(adjusted, tmp_path):
    content = json.loads(adjusted[0]._model.to_json())
    content["link"]["distribution"]["location"].pop()
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="not a whole dasksir model"):
        load_model(tmp_path)


def test_the_link_is_fitted_on_one_thread(monkeypatch):
    fit, threads = Link.fit, set()

    def watched(*arguments):
        threads.update(pool["num_threads"] for pool in threadpool_info())
        return fit(*arguments)

    monkeypatch.setattr(Link, "fit", watched)
    with threadpool_limits(2):
        before = threadpool_info()
        SIR().fit(*linear(p=10))
        assert threads == {1} and threadpool_info() == before


def test_without_a_direction_the_mean_is_predicted():
    X, y = linear(p=10)
    model = SIR().fit(X, y[::-1])
    assert model.n_directions_ == 0
    with pytest.warns(DasksirWarning, match="without covariates"):
        np.testing.assert_allclose(model.predict(X[:3], y[:3]), y.mean(), atol=0.02)


@pytest.mark.parametrize(
    "coded, scorers",
    [
        (lambda y: y, ["r2"]),
        (lambda y: (y > 0).astype(int), ["roc_auc"]),
        (
            lambda y: pd.Series(pd.Categorical.from_codes((y > 0) * 1, ["well", "ill"])),
            ["roc_auc", "accuracy"],
        ),
        (lambda y: np.array(["c", "a", "b"])[np.digitize(y, [-1, 1])], ["roc_auc_ovr"]),
    ],
)
def test_scikit_learn_scorers(coded, scorers):
    X, y = linear(p=6)
    results = cross_validate(SIR(), X, coded(y), scoring=scorers, cv=2, error_score="raise")
    assert all(results[f"test_{name}"].min() > 0.85 for name in scorers)


def test_cross_val_predict():
    X, y = linear(p=6)
    labels = np.array(["c", "a", "b"])[np.digitize(y, [-1, 1])]
    model = SIR(categorical=True)
    chances = cross_val_predict(model, X, labels, cv=2, method="predict_proba")
    predicted = cross_val_predict(model, X, labels, cv=2)
    assert (np.array(["a", "b", "c"])[chances.argmax(axis=1)] == predicted).all()
    assert np.mean(predicted == labels) > 0.8


def test_a_feature_that_only_changes_the_spread():
    X = np.random.default_rng(0).normal(size=(2000, 11))
    X, e = X[:, :10], X[:, 10]
    for y, expected in (
        (X[:, 0] + np.exp(X[:, 1] / 2) * e, ["mean", "spread"]),
        (np.exp(X[:, 0] / 2) * e, ["spread"]),
        (np.exp(X[:, 0] + e), ["mean"]),
    ):
        model = LassoSIR().fit(X, y)
        assert model.selected_["acts_on"][: len(expected)].tolist() == expected
        assert model.evidence_["acts_on"].iloc[0] == expected[0]


def test_a_model_without_a_link_says_to_fit_again():
    old, store = load_model(STORED / "model-1.json"), open_matrix(STORED / "store-1.zarr")
    for method in (old.predict, old.predict_proba, old.predict_interval):
        with pytest.raises(InputError, match="fit again"):
            method(store)


def test_the_command_on_a_numeric_trait(dasksir, cohort, tmp_path):
    dasksir(*cohort.fit(fit := tmp_path / "fit", "--covar-name", "age,site"))
    command = "predict", fit, cohort.bed, "--overwrite", "--out", (out := tmp_path / "out.tsv")
    printed = dasksir(*command, "--pheno", cohort.pheno, "--trait", "height", "--level", 0.5)
    table, model, matrix = read_tsv(out), load_model(fit), open_matrix(cohort.bed)
    assert list(table)[:5] == ["sample", "prediction", "lower", "upper", "index_1"]
    np.testing.assert_allclose(table["prediction"], model.predict(matrix, cohort.table))
    np.testing.assert_allclose(
        table.iloc[:, 2:4], model.predict_interval(matrix, cohort.table, 0.5)
    )
    r2 = metrics.r2_score(cohort.table["height"], table["prediction"])
    assert f"R² {r2:.3f}" in " ".join(printed.split())
    assert r2 - 0.15 < summary(fit)["out_of_fold_accuracy"]["r2"] < r2
    assert set(read_tsv(fit / "evidence.tsv")["acts_on"]) == {"mean"}

    assert "needs the covariate age" in dasksir(*command, status=2)
    cohort.table[1:].to_csv(covar := tmp_path / "covar.csv", index=False)
    assert "age is missing for 1 sample(s), such as '000'" in dasksir(
        *command, "--covar", covar, status=2
    )
    (gone := tmp_path / "gone.txt").write_text("fam0 000\n")
    dasksir(*command, "--covar", covar, "--remove", gone)
    np.testing.assert_allclose(read_tsv(out)["prediction"], table["prediction"][1:])
    assert "choose another --out" in dasksir(*command[:-1], covar, "--covar", covar, status=2)


def test_long_numbers_keep_a_probability_each(dasksir, tmp_path):
    X, y = linear(p=6)
    np.save(data := tmp_path / "x.npy", X)
    model = SIR().fit(X, 20240101 + (y > 0))
    model.save(tmp_path / "model.json")
    dasksir("predict", tmp_path / "model.json", data, "--out", out := tmp_path / "out.tsv")
    chances = read_tsv(out)[["probability_20240101", "probability_20240102"]]
    np.testing.assert_allclose(chances, model.predict_proba(X), atol=1e-12)


def test_the_command_on_a_disease_and_on_censored_times(dasksir, cohort, tmp_path):
    table = cohort.table.assign(dead=np.arange(300) % 3 > 0)
    table["code"] = table["status"].map({"well": 1, "ill": 2}).fillna(0).astype(int)
    table.to_csv(pheno := tmp_path / "pheno.csv", index=False)
    fit, data = tmp_path / "fit", (cohort.bed, "--pheno", pheno, "--overwrite", "--out")
    dasksir("fit", *data, fit, "--trait", "code", "--trait-type", "case-control")
    printed = dasksir("predict", fit, *data, out := tmp_path / "out.tsv", "--trait", "code")
    auc = metrics.roc_auc_score(table["code"][20:], read_tsv(out)["probability_case"][20:])
    assert f"AUC {auc:.3f}" in " ".join(printed.split()) and "the 280 samples" in printed
    assert "model predicts" in dasksir("predict", fit, *data, out, "--trait", "site", status=2)

    dasksir("fit", *data, fit, "--trait", "height", "--event", "dead")
    command = "predict", fit, *data, out, "--trait", "height"
    assert "--event" in dasksir(*command, status=2)
    score = load_model(fit).score(open_matrix(cohort.bed), table["height"], event=table["dead"])
    assert score > 0.75
    assert f"concordance {score:.3f}" in " ".join(dasksir(*command, "--event", "dead").split())
    assert "fit again" in dasksir("predict", STORED / "run-1", *data, out, status=2)


def test_cases_that_are_coded_otherwise_than_in_the_fit_are_refused(dasksir, cohort, tmp_path):
    is_ill = (cohort.table["status"] == "ill").astype(int)
    cohort.table[["IID"]].assign(old=is_ill + 1, new=is_ill).to_csv(pheno := tmp_path / "p.csv")
    flags = cohort.bed, "--pheno", pheno, "--trait"
    dasksir("fit", *flags, "old", "--no-refine", "--out", tmp_path / "fit")
    said = dasksir("predict", tmp_path / "fit", *flags, "new", "--out", tmp_path / "r", status=2)
    assert "coded '0', '1', but the model was fitted on '1', '2'" in said
