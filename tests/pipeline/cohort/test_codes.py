"""What the cells of a trait or a covariate mean."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_calls_as_bgen
from small_study import IDS, TABLE, N, X, assert_adjusts_for, load, notes, written

from dasksir import InputError
from dasksir.io.options import ReadOptions
from dasksir.pipeline.cohort import Inputs, load_cohort
from dasksir.sir.options import Options


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"])
def test_dates_are_numbers_with_a_note(form):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE["age"], "D")
    TABLE.assign(day=days.dt.strftime(form)).to_csv("t")
    cohort = load(pheno="t", covar_name="day")
    assert_adjusts_for(cohort.studies[0], TABLE["age"])
    assert "dates are read as numbers" in notes(cohort)


@pytest.mark.parametrize(
    "cells, message",
    [
        (["01/02/2024", "03/04/2024"], "day or the month first"),
        (["13/02/24", "03/04/24"], "two digits"),
        (["2024-01-02", "2024-02-30"], "line 3, column v: '2024-02-30' is not a date"),
        (["<0.5", "<0.5", "<0.5", "0.7"], "'<0.5' is not a number.*limit of detection"),
        (["1.5", ">100", "2.5", "0.7"], "line 3, column v: '>100' .*limit of detection"),
        (["1.5", "2024-03-01", "2.5", "0.7"], "'2024-03-01' is not a number"),
        (["NA"], "missing for every sample"),
    ],
)
def test_doubtful_values_are_refused_with_their_cause(cells, message):
    TABLE.assign(v=cells * (N // len(cells))).to_csv("t")
    with pytest.raises(InputError, match=message):
        load(pheno="t", covar_name="v")


@pytest.mark.parametrize("save", ["to_csv", "to_parquet"])
def test_odd_spaces_make_no_further_class(save):
    wings = ["north\xa0wing", "south  wing\u200b", *["north wing", "south wing"] * 19]
    getattr(TABLE.assign(wing=pd.Categorical(wings)), save)("t")
    response = load(pheno="t", trait="wing").studies[0].response
    assert response.classes == ["north wing", "south wing"] and list(response.values) == [0, 1] * 20


def test_an_error_names_the_trait_that_causes_it():
    TABLE.assign(scarce=TABLE["y"][:4]).to_csv("t")
    with pytest.raises(InputError, match="trait scarce, .* 4 of 40 samples.*out of --trait"):
        load(pheno="t", trait="y,scarce")


@pytest.mark.parametrize(("codes", "n_used"), [("01", N), ("0122", 30)])
def test_sex_in_a_sample_file_reads_alike_beside_the_genotypes(codes, n_used):
    write_calls_as_bgen("g.bgen", X.to_numpy())
    rows = "".join(f"{i} NA {codes[k % len(codes)]} {TABLE.y[i]}\n" for k, i in enumerate(IDS))
    written("g.sample", f"ID_1 ID_2 sex y\n0 0 D P\n{rows}")
    for pheno in (Path("g.sample"), None):
        inputs = Inputs(["g.bgen"], pheno, "y", covar_name="sex")
        assert len(load_cohort(inputs, ReadOptions(), Options()).studies[0].rows) == n_used


def test_columns_beside_letters_have_no_plink_codes():
    calls = X.map(["AA", "AG", "GG"].__getitem__)
    calls.assign(score=np.arange(N) % 3, SEX=np.arange(N) % 2).to_csv("letters.csv")
    inputs = Inputs(["letters.csv"], trait="score", covar_name="SEX")
    (study,) = load_cohort(inputs, ReadOptions(), Options()).studies
    assert len(study.rows) == N and study.response.classes is None


@pytest.mark.parametrize(
    ("spread", "flag", "n_used"), [(1, None, N - 3), (1, "value", N), (900, None, N)]
)
def test_a_missing_code_lies_far_from_the_other_values(spread, flag, n_used):
    TABLE.assign(y=np.r_[[-999] * 3, spread * TABLE.y[3:]]).to_csv("p.csv")
    cohort = load(minus_nine=flag)
    assert len(cohort.studies[0].rows) == n_used
    assert ("-999 is read as missing, 3 times" in notes(cohort)) == (n_used < N)


def test_codes_are_stated_with_their_counts():
    TABLE.assign(ill=1 + (np.arange(N) < 9), CNSR=1 * (np.arange(N) < 13)).to_csv("p.csv")
    assert "2 is read as case, 9 times, and 1 as control, 31" in notes(load(trait="ill"))
    said = notes(load(trait="age", event="CNSR"))
    assert "'1' is read as an event, 13 times, and '0' as a censored time, 27" in said
