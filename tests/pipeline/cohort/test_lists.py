"""Lists of samples and features, and the names that features go by."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_calls_as_bgen
from small_study import IDS, TABLE, N, X, load, needs_plink, notes, plink, write_bed, written

from dasksir import InputError
from dasksir.pipeline.features import feature_groups


def test_repeated_feature_names_are_noted():
    assert "repeated" not in notes(load())
    X.rename(columns={"g2": "g1"}).to_csv("X.csv")
    assert "repeated feature names (1: 'g1')" in notes(load())


@needs_plink
@pytest.mark.parametrize(
    "samples, variants",
    [
        ("1 3\n", "g1\n"),
        ("1 99\n2 4\n2 4\n1 5\n", "g1 g2\nabsent\ng4 g1 g5\n"),
        ("1 99\n", "absent\n"),
        ("2 3\n", "g2\tg3\n"),
        ("#FID\tIID\tnote\n1\t7\tleft\n", "g0\n\ng3\n"),
        ("", ""),
    ],
)
def test_remove_and_exclude_mean_what_they_do_in_plink(samples, variants):
    ids = pd.Index(range(1, N + 1), name="IID")
    write_bed([1, 2] * 20, ids)
    TABLE.set_axis(ids).to_csv("p.csv")
    lists = {
        "remove": written("r", samples),
        "exclude": written("e", variants),
        "keep": written("k", "".join(f"{2 - i % 2} {i}\n" for i in ids[:-2])),
        "extract": written("x", "g0\ng1\ng2\ng3\ng4\n"),
    }
    flags = [word for name, path in lists.items() for word in (f"--{name}", path)]
    plink("--bfile", "g", *flags, "--write-samples", "--write-snplist")
    cohort = load("g.bed", **lists)
    expected = pd.read_csv("out.id", sep="\t", dtype=str)["IID"]
    assert list(cohort.matrix.sample_ids[cohort.studies[0].rows]) == list(expected)
    assert (
        list(cohort.matrix.feature_ids[cohort.columns]) == Path("out.snplist").read_text().split()
    )


def test_a_list_that_removes_nothing_is_noted():
    cohort = load(remove=written("r", "other\n"), exclude=written("e", "a|b\n"))
    assert len(cohort.studies[0].rows) == N and len(cohort.columns) == 6
    assert "no sample in common" in notes(cohort) and "names none of the features" in notes(cohort)
    with pytest.raises(InputError, match="leaves no features"):
        load(exclude=written("e", " ".join(X)))


@needs_plink
def test_a_heterozygote_column_counts_no_allele_and_goes_with_its_variant():
    write_bed(IDS)
    plink("--bfile", "g", "--export", "AD")
    cohort = load("out.raw", extract=written("x", "g1"))
    features = cohort.matrix.features.iloc[cohort.columns]
    assert list(features["feature"]) == ["g1", "g1_HET"]
    assert features["effect_allele"].iloc[1] == ""
    np.testing.assert_array_equal(np.asarray(cohort.matrix)[:, 3], X["g1"] == 1)


def test_samples_are_left_out_before_they_are_checked():
    spoilt = {"age": np.r_[-5, TABLE.age[1:]], "dead": ["withdrew", *[0, 1, 1] * 13]}
    TABLE.assign(**spoilt, y=["withdrew", *TABLE.y[1:]]).to_csv("p.csv")
    cohort = load(trait="age", event="dead", covar_name="y", remove=written("gone", "s0\n"))
    assert cohort.studies[0].dropped == {"in --remove": 1}


def test_variants_go_by_any_of_their_names():
    write_calls_as_bgen("g.bgen", X.to_numpy(), IDS, "01")
    names = written("names", "rs01_0 Affx-01-1 chr1:300 1:400:G:A 1:500:A:T 2:600\n")
    assert list(load("g.bgen", extract=names).columns) == [0, 1, 2, 3]
    assert list(load("g.bgen", exclude=names, covar_name="1:600").columns) == [4]


def test_genes_go_by_their_symbols():
    genes = X.T.rename_axis("gene_id")
    genes.insert(0, "symbol", ["TP53", "g0", "MYC", "CD4", "CD8A", "ACTB"])
    genes.to_csv("genes.csv")
    cohort = load("genes.csv", trait="CD4", exclude=written("names", "MYC\ng0\n"))
    assert list(cohort.columns) == [1, 4, 5]
    groups = feature_groups(cohort.matrix, Path(written("groups", "TP53 a\ng1 a\nACTB b\n")))
    assert list(pd.Series(groups).fillna("")) == ["a", "a", "", "", "", "b"]


def test_a_column_of_symbols_beside_ids_does_not_widen_a_list():
    X.T.rename_axis("transcript_id").assign(symbol=list("AABBCC")).to_csv("genes.csv")
    listed = written("listed.csv", "g0,A\ng2,B\n")
    assert list(load("genes.csv", extract=listed).columns) == [0, 2]
    TABLE.assign(a=TABLE.age).to_csv("p.csv")
    assert len(load("genes.csv", covar_name="a").columns) == 6
