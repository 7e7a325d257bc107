"""Which column stands for which of a model's features, and what is said about it."""

import time
import warnings
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import weighted

from dasksir import SIR, DasksirWarning, InputError
from dasksir.io.formats.variants import variant_table
from dasksir.matrix.arrays import as_matrix
from dasksir.matrix.engine import Engine
from dasksir.model.matching import match_features
from dasksir.model.scoring import score

MEAN = 1
"""Of every feature of a `weighted` model, so it marks one that was not found."""


def variants(*records):
    """From "ID position REF ALT", on chromosome 1."""
    ids, positions, references, alternates = zip(*map(str.split, records), strict=True)
    return variant_table(ids, alternates, references, ["1"] * len(ids), list(map(int, positions)))


def source(features, values, is_bed=False):
    samples = pd.DataFrame({"IID": ["s"]} | ({"FID": ["f"], "PAT": ["0"]} if is_bed else {}))
    return replace(as_matrix(np.array([values], float)), features=features, samples=samples)


def counts(ours, matrix, has_reference=True, **options):
    """The value that is scored for each of our variants, and the warnings."""
    model = weighted(ours, has_reference=has_reference)
    match = match_features(model, matrix, min_overlap=0, **options)
    each = replace(model, directions=np.eye(len(ours)))
    values = score(each, matrix, match, Engine(here=True))[0] + MEAN
    return values.tolist(), " ".join(match.warnings)


@pytest.mark.parametrize("is_bed", [False, True])
@pytest.mark.parametrize("name", ["rs1", "1:10", "."])
def test_an_insertion_is_not_the_deletion_with_its_strings(name, is_bed):
    ours = variants(f"{name} 10 G GT", "rs2 20 A C")
    data = source(variants(f"{name} 10 GT G", "rs2 20 A C"), [2, 2], is_bed)
    values, said = counts(ours, data)
    assert values == [MEAN, 2] and "an insertion is not the deletion" in said
    both = source(variants(f"{name} 10 GT G", f"{name} 10 G GT", "rs2 20 A C"), [2, 0, 2], is_bed)
    assert counts(ours, both) == ([0, 2], "")


def test_an_indel_is_swapped_only_in_a_file_that_reorders_alleles():
    ours, theirs = variants("rs1 10 G GT", "rs2 20 A C"), variants("rs1 10 GT G", "rs2 20 C A")
    values, said = counts(ours, source(theirs, [2, 2], is_bed=True))
    assert values == [0, 0] and "taken as swapped" in said
    assert counts(ours, source(theirs, [2, 2]))[0] == [MEAN, 0]


@pytest.mark.parametrize(
    ("record", "expected"),
    [
        ("rs1 10 G 0", 0),
        ("rs1 10 A 0", 2),
        ("other 10 A 0", 2),
        ("rs1 10 C 0", MEAN),
        ("rs1 10 0 0", MEAN),
    ],
)
def test_an_unknown_counted_allele_is_resolved_or_absent(record, expected):
    values, said = counts(variants("rs1 10 G A"), source(variants(record), [0], is_bed=True))
    assert values == [expected] and ("counted allele is unknown" in said) == (expected == MEAN)


def test_a_raw_column_of_allele_0_is_absent():
    ours = pd.DataFrame({"feature": ["rs1"], "effect_allele": "A", "other_allele": ""})
    values, said = counts(ours, source(ours.assign(effect_allele="0"), [0]))
    assert values == [MEAN] and "counted allele is unknown" in said


def test_a_monomorphic_record_in_a_bed_is_no_reference_call():
    data = source(variants("rs1 10 G 0"), [0], is_bed=True)
    assert counts(variants("rs1 10 GT G"), data)[0] == [MEAN]


@pytest.mark.parametrize("labels", [("rs3", "HET"), ("rs3_HET", "")])
def test_a_heterozygote_indicator_is_no_allele(labels):
    def raw(*columns):
        return pd.DataFrame(columns, columns=["feature", "effect_allele"]).assign(other_allele="")

    ours = raw(("rs3", "A"), labels)
    values, said = counts(ours, source(raw(("rs3", "A")), [2]))
    assert values == [2, MEAN] and "--export AD" in said
    assert counts(ours, source(raw(("rs3", "G"), ("rs3_HET", "")), [0, 0])) == ([2, 0], "")


def test_reference_calls_and_blocks_count_0():
    ours = variants("a 10 G A", "b 20 GT G", "c 35 C T", "d 38 C T", "e 55 C T", "f 70 C T")
    calls = ["a 10 G <NON_REF>", "b 20 G <*>", ". 30 A <NON_REF>", ". 38 C T", ". 50 A <NON_REF>"]
    theirs = variants(*calls).assign(end=[10, 21, 37, 38, 60])
    values, said = counts(ours, data := source(theirs, [0, 0, 0, 2, np.nan]))
    assert values == [0, 0, 0, 2, MEAN, MEAN] and "--absent-as-reference" in said
    assert counts(ours, data, absent_as_reference=True) == ([0, 0, 0, 2, MEAN, 0], "")


def test_absent_as_reference_says_when_the_reference_is_in_doubt():
    ours, option = variants("a 10 G A", "b 20 C T"), {"absent_as_reference": True}
    values, said = counts(ours, source(variants("a 10 G A"), [2]), False, **option)
    assert values == [2, 0] and "is taken for the reference" in said
    values, said = counts(ours, source(variants("a 10 A G"), [2]), False, **option)
    assert values == [0, MEAN] and "cannot be read as reference" in said
    assert "builds agree" in counts(ours, source(variants("z 99 A G"), [2]), **option)[1]
    with pytest.raises(InputError, match="needs variants with alleles"):
        counts(ours, source(pd.DataFrame({"feature": ["a"]}), [2]), **option)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"effect_allele": "T", "other_allele": "C"}, "other strand"),
        ({"position": [47, 57]}, "genome builds may differ"),
        ({"chromosome": "NC_000001.11"}, "name them alike"),
    ],
)
def test_too_little_overlap_names_its_cause(changes, cause):
    ours = variants("a 10 G A", "b 20 G A")
    with pytest.raises(InputError, match=cause) as error:
        match_features(weighted(ours), source(ours.assign(feature=["x", "y"], **changes), [0, 0]))
    assert "--min-overlap" not in str(error.value)


def test_variants_with_one_id_are_told_apart_by_place():
    ours = variants("a 10 G A", "a 20 G A")
    assert counts(ours, source(variants("a 20 G A", "a 10 G A"), [0, 2]))[0] == [2, 0]
    assert counts(ours, source(variants("a 20 G A"), [0]))[0] == [MEAN, 0]


@pytest.fixture(scope="module")
def genes():
    values = np.random.default_rng(0).normal(5, 1, (200, 4))
    return pd.DataFrame(values, columns=list("abcd")), values[:, 2] + values[:, 3]


def test_equal_names_give_the_right_one_or_an_error(genes):
    X = genes[0].set_axis(["a", "twin", "twin", "d"], axis=1)
    with pytest.warns(DasksirWarning, match="repeated feature names .1: 'twin'"):
        model = SIR(n_directions=1).fit(X, genes[1])
    shifted = pd.concat([X["a"].rename("extra"), X], axis=1)
    np.testing.assert_allclose(model.transform(shifted), model.transform(X.to_numpy()))
    for columns in ([0, 1, 3], [0, 2, 3], [3, 2, 1, 0]):
        with pytest.raises(InputError, match="'twin' stood more than once"):
            model.transform(X.iloc[:, columns])
    with pytest.raises(InputError, match="'d' more than once"):
        model.transform(X.iloc[:, [0, 1, 2, 3, 3]])


@pytest.mark.parametrize("quantile_normalize", [False, True])
def test_other_units_are_warned_of(genes, quantile_normalize):
    X, y = genes
    model = SIR(n_directions=1, quantile_normalize=quantile_normalize).fit(X, y)
    for other in (np.exp(X), np.exp(X[:1]), X - 5, 5 + (X - 5) / 10, da.from_array(2**X.values)):
        with pytest.warns(DasksirWarning, match="far from their training means"):
            np.asarray(model.transform(other))
    with warnings.catch_warnings():
        warnings.simplefilter("error", DasksirWarning)
        for same in (X, X[:1], X[y > np.quantile(y, 0.9)]):
            model.transform(same)


def test_a_model_of_50_000_variants_is_matched_at_once():
    rng, p = np.random.default_rng(0), 200_000
    theirs = variant_table([f"rs{j}" for j in range(p)], ["A"] * p, ["G"] * p, ["1"] * p, range(p))
    columns, swapped = 1 + rng.permutation(p - 1)[:50_000], rng.random(50_000) < 0.3
    ours = theirs.iloc[columns].reset_index(drop=True)
    ours.loc[swapped, ["effect_allele", "other_allele"]] = ["G", "A"]
    ours.loc[::2, "feature"] += "_renamed"
    model, start = weighted(ours), time.process_time()
    match = match_features(model, source(theirs, np.zeros(p)))
    assert time.process_time() - start < 5
    np.testing.assert_array_equal(match.columns, columns)
    np.testing.assert_array_equal(match.swapped, swapped)
