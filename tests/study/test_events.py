"""Censored times, from the user's codes to the study."""

import numpy as np
import pandas as pd
import pytest
from helpers import linear

from dasksir import DTSIR, SIR, DasksirWarning, InputError, LassoSIR
from dasksir.io.options import ReadOptions
from dasksir.pipeline.cohort import Inputs, load_cohort
from dasksir.sir.options import Options
from dasksir.study.response import Response, with_events


@pytest.mark.parametrize(
    "codes",
    [
        [0, 1, None, 1],
        np.array([1, 2, np.nan, 2]),
        pd.array([False, True, None, True]),
        ["FALSE", "true", None, " T"],
        pd.Categorical(["0", "1.0", None, "1"]),
    ],
)
def test_codes(codes):
    response, is_missing = with_events(Response(np.arange(4.0)), codes)
    assert is_missing.tolist() == [False, False, True, False]
    assert response.of(np.array([3, 0, 1])).events.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "estimator, change, message",
    [
        (LassoSIR(), lambda t, e: (np.r_[t[1:], -2.5], e), "negative time -2.5 at row 199"),
        (LassoSIR(), lambda t, e: (t, np.r_[e[1:], 3]), "the value '3'"),
        (LassoSIR(), lambda t, e: (t, [*e[1:], "dead"]), "the value 'dead'"),
        (LassoSIR(), lambda t, e: (t, np.r_[e[1:], 2]), "both 0 and 2"),
        (LassoSIR(), lambda t, e: (t, 0 * e), "no event"),
        (LassoSIR(), lambda t, e: (t, e[1:]), "event has 199 values"),
        (LassoSIR(), lambda t, e: (t > 1, e), "times, not classes"),
        (LassoSIR(refine=False), lambda t, e: (t, e), "default method.*refine=False"),
        (DTSIR(), lambda t, e: (t, e), "default method.*dt-sir"),
        (SIR(), lambda t, e: (t, e), "default method"),
    ],
)
def test_bad_input(estimator, change, message):
    X, y = linear(p=10)
    times, event = change(np.exp(y), np.arange(200) % 2)
    with pytest.raises(InputError, match=message):
        estimator.fit(X, times, event=event)


def test_events_are_aligned_and_missing_ones_counted():
    X, y = linear(p=10)
    event = pd.Series(np.arange(200) % 3 > 0)[:4:-1]
    with pytest.warns(DasksirWarning, match="5 samples with a missing event"):
        model = LassoSIR().fit(pd.DataFrame(X), np.exp(y), event=event, align=True)
    assert model._result.study.response.events.tolist() == (np.arange(5, 200) % 3 > 0).tolist()


def test_an_event_column_is_neither_a_feature_nor_a_covariate(tmp_path):
    X, y = linear(p=5)
    table = pd.DataFrame(X).add_prefix("x").assign(time=np.exp(y), dead=1 + np.arange(200) % 2)
    table.loc[:2, "dead"] = -9
    table.index = pd.Index([f"s{i}" for i in range(200)], name="IID")
    table.to_csv(data := tmp_path / "data.csv")
    table[["time", "dead", "x0"]].to_csv(pheno := tmp_path / "pheno.csv")
    inputs = Inputs([str(data)], pheno, "time", covar=pheno, event="dead")
    cohort = load_cohort(inputs, ReadOptions(), Options())
    (study,) = cohort.studies
    assert study.dropped == {"missing event": 3} and study.covariate_names == ["x0"]
    assert cohort.columns.tolist() == [1, 2, 3, 4]
    assert study.response.events.tolist() == (np.arange(3, 200) % 2 == 1).tolist()


def test_times_that_put_no_samples_in_order_are_refused():
    X, y = linear()
    times = 1.0 + (y > 0) + (y > 1)
    with pytest.raises(InputError, match="events only at its last time, 3"):
        LassoSIR().fit(X, times, event=times == 3)
    # Whoever outlasts the only time with events has the same score, whenever they are censored.
    with pytest.raises(InputError, match="the covariates explain y exactly"):
        LassoSIR().fit(X, times, event=times == 1, covariates=times == 1)
