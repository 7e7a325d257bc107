"""The link alone, on true indices."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import spearmanr
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.survfunc import SurvfuncRight

from dasksir.files import plain
from dasksir.link.accuracy import accuracy, concordance
from dasksir.link.link import Link
from dasksir.sir.censoring import kaplan_meier
from dasksir.study.response import Response

N = 1000
Z = np.random.default_rng(5).normal(size=(6 * N, 12))
z, w, age, e = Z[:, :4].T
NONE, AGE = pd.DataFrame(index=range(len(Z))), pd.DataFrame({"age": 50 + 10 * age})


def fitted(indices, y, covariates=NONE, n=N, classes=None, events=None):
    """The link of the first n samples, and the terms of all after the first N."""
    response = Response(y.astype(float), classes, events).of(np.arange(n))
    link = Link.fit(indices[:n], covariates[:n], response)
    return link, link.at(indices[N:], covariates[N:])


def covered(link, terms, y):
    low, high = link.interval(terms).T
    return (low <= y[N:]) & (y[N:] <= high)


@pytest.mark.parametrize(
    "d, covariates, mean",
    [
        (1, NONE, np.exp(z)),
        (1, NONE, np.sin(2 * z)),
        (2, NONE, z * w),
        (2, NONE, (z + w) * np.exp((z - w) / 3)),
        (10, NONE, z * w + Z[:, 4:10].sum(axis=1)),
        (1, AGE, np.exp((z + age) / 2)),
        (1, AGE, np.sin(z + age)),
        (1, AGE, np.exp(z / 2) + age**2 / 2),
        (0, AGE, age),
    ],
)
def test_the_error_is_near_the_noise(d, covariates, mean):
    y = mean + mean.std() / 2 * e
    link, terms = fitted(np.delete(Z, [2, 3], axis=1)[:, :d], y, covariates)
    assert np.mean((link.predict(terms) - y[N:]) ** 2) < 1.12 * np.mean((mean - y)[N:] ** 2)
    assert 0.87 < covered(link, terms, y).mean() < 0.93


@pytest.mark.parametrize(
    "y, mean",
    [
        (np.exp(z + e), np.exp(z + 0.5)),
        (-np.exp(z + e), -np.exp(z + 0.5)),
        (z + np.exp(z / 2) * e, z),
        (z + np.tan(np.pi * (ndtr(e) - 0.5)) / 3, z),
    ],
)
def test_skewed_uneven_and_heavy_noise(y, mean):
    link, terms = fitted(Z[:, :1], y)
    assert np.abs(link.predict(terms) - mean[N:]).mean() < 0.12 * np.abs(mean).mean()
    for part in (z[N:] < -0.7, z[N:] > 0.7):
        assert 0.86 < covered(link, terms, y)[part].mean() < 0.94


def test_far_outside_the_training_range():
    y = np.exp(z + e / 2)
    link, _ = fitted(Z[:, :1], y)
    terms = link.at(np.array([[-1e9], [-6], [2], [6], [1e9]]), NONE[:5])
    values = np.column_stack([link.predict(terms), link.interval(terms)])
    assert (values >= 0).all() and (values < 2.1 * y[:N].max()).all()
    assert (values[0] <= values[2]).all() and (values[2] <= values[4]).all()


def test_a_rare_disease_is_calibrated():
    risk = ndtr((0.6 * z - 1.645) / 0.8)
    link, terms = fitted(Z[:, :1], ndtr(e) < risk, n=len(Z), classes=["well", "ill"])
    stated, tenths = link.probabilities(terms)[:, 1], (10 * ndtr(z[N:])).astype(int)
    assert np.abs(np.bincount(tenths, stated - risk[N:]) / np.bincount(tenths)).max() < 0.015


def test_many_classes_do_as_well_as_logistic_regression():
    y = (2 * Z[:, :10] + np.random.default_rng(0).gumbel(size=(len(Z), 10))).argmax(axis=1)
    link, terms = fitted(Z[:, :10], y, classes=list(range(10)))
    theirs = LogisticRegression().fit(Z[:N, :10], y[:N]).predict_proba(Z[N:, :10])
    ours = link.probabilities(terms)
    assert metrics.log_loss(y[N:], ours) < metrics.log_loss(y[N:], theirs) + 0.01
    figures = accuracy(link, terms, Response(y[N:].astype(float), list(range(10))))
    assert figures["accuracy"] == metrics.accuracy_score(y[N:], ours.argmax(axis=1))
    assert figures["auc"] == pytest.approx(metrics.roc_auc_score(y[N:], ours, multi_class="ovr"))


def test_classes_with_a_curved_boundary():
    link, terms = fitted(Z[:, :2], z * w > 0, classes=[False, True])
    assert np.mean(link.predict(terms) == (z * w > 0)[N:]) > 0.95


@pytest.mark.parametrize("noise", [e / 2, np.log(-np.log(ndtr(e)))], ids=["normal", "Weibull"])
def test_censored_times_give_medians(noise):
    times, limits = np.exp(z + age / 2 + noise), np.exp(z / 2 + w)
    link, terms = fitted(Z[:, :1], np.minimum(times, limits), AGE, events=times <= limits)
    errors = np.log(link.predict(terms)) - (z + age / 2 + np.median(noise))[N:]
    assert np.abs(errors).mean() < 0.12 and 0.86 < covered(link, terms, times).mean() < 0.94


def test_survival_figures_against_their_definitions():
    times, events, predicted = np.exp(z[:300]).round(1), w[:300] > 0, (z + e)[:300].round(1)
    outlasts = (times > times[:, None]) | ((times == times[:, None]) & ~events)
    agreement = (1 + np.sign(predicted - predicted[:, None])) / 2
    expected = agreement[outlasts & events[:, None]].mean()
    assert concordance(times, events, predicted) == pytest.approx(expected)
    np.testing.assert_allclose(
        kaplan_meier(times, events)[2], SurvfuncRight(times, events).surv_prob, atol=1e-12
    )


def test_numeric_figures_against_scipy_and_scikit_learn():
    link, terms = fitted(Z[:, :1], y := (z + e).round())
    figures, predicted = accuracy(link, terms, Response(y[N:])), link.predict(terms)
    assert figures["r2"] == pytest.approx(metrics.r2_score(y[N:], predicted))
    assert figures["rank_correlation"] == pytest.approx(spearmanr(y[N:], predicted)[0])


@pytest.mark.parametrize("d", [0, 1, 2])
@pytest.mark.parametrize(
    "y, more",
    [
        (np.exp(z + age + e), {}),
        (np.digitize(z + e, [-1, 1]), {"classes": ["a", "b", "c"]}),
        (np.exp(z + e).round(1), {"events": w > 0}),
    ],
)
def test_row_order_and_storing_change_nothing(d, y, more):
    covariates = AGE.assign(site=np.where(Z[:, 5] > 0, "north", "south"))
    link, terms = fitted(Z[:, :d], y, covariates, **more)
    rows = np.random.default_rng(0).permutation(N)
    other = Link.fit(Z[rows, :d], covariates.iloc[rows], Response(y * 1.0, **more).of(rows))
    text = json.dumps(plain(other))
    other = Link.from_plain(json.loads(text), d)
    output = Link.probabilities if link.labels else Link.interval
    again = output(other, other.at(Z[N:, :d], covariates[N:]))
    np.testing.assert_allclose(again, output(link, terms), rtol=1e-6, atol=1e-8)
    extremes = y[:N].max(), covariates["age"][:N].max(), covariates["age"][:N].min()
    assert not any(str(value) in text for value in extremes if len(str(value)) > 8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n, d", [(4, 3), (9, 1), (300, 2)])
def test_degenerate_data_give_finite_numbers(n, d):
    steps, flat = np.arange(len(Z)) % 3 * 1.0, pd.DataFrame({"same": np.full(len(Z), 0.1)})
    for indices in (np.tile(steps[:, None], d), np.zeros((len(Z), d)), np.exp(4 * Z[:, :d])):
        for y in (steps, 1e12 + steps, 1e-12 * e, np.where(np.arange(len(Z)) < 2, e, 0), steps > 0):
            for events in (None, np.arange(len(Z)) == 1):
                link, terms = fitted(indices, np.abs(y), flat, n, events=events)
                assert np.isfinite(
                    [link.predict(terms[:, :9]), *link.interval(terms[:, :9]).T]
                ).all()


@pytest.mark.parametrize(
    "y, expected",
    [
        (z + np.exp(w / 2) * e, ["mean", "spread"]),
        (z + np.exp(z / 2 + w / 2) * e / 2, ["mean", "spread"]),
        (np.exp(z + w + e), ["mean", "mean"]),
        (z * w + e, ["mean", "mean"]),
    ],
)
def test_what_a_feature_acts_on_survives_rotation(y, expected):
    directions = np.array([[0.6, 0.8], [-8, 6]])
    link, _ = fitted(Z[:, :2] @ directions.T, y)
    assert link.effects.acts_on(directions).tolist() == expected
