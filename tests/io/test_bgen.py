"""BGEN files from plink2 and from the bgen package."""

import shutil

import numpy as np
import pandas as pd
import pytest
from bgen import BgenReader
from helpers import read_tsv, run_plink, weighted, write_bgen, write_calls_as_bgen

from dasksir import InputError, open_matrix
from dasksir.io.formats import bgen
from dasksir.io.formats.store import write_store
from dasksir.model.matching import match_features

NAN = np.nan


@pytest.fixture(scope="module")
def export(cohort, plink2, tmp_path_factory):
    def write(*modifiers):
        stem = tmp_path_factory.mktemp("bgen") / "c"
        source = "--bfile", cohort.bed.with_suffix("")
        run_plink(plink2, *source, "--export", *modifiers, "--out", stem)
        return stem.with_suffix(".bgen")

    return write


@pytest.fixture(scope="module")
def exported(export):
    return export("bgen-1.2", "bits=8")


@pytest.fixture
def copy(exported, tmp_path):
    return shutil.copytree(exported.parent, tmp_path / "copy") / exported.name


@pytest.mark.parametrize(
    "modifiers, layer",
    [
        (["bgen-1.2", "bits=8"], None),
        (["bgen-1.3"], None),
        (["bgen-1.2", "ref-first"], "ref-first"),
    ],
)
def test_hard_calls_equal_the_bed(cohort, export, modifiers, layer):
    matrix, bed = open_matrix(export(*modifiers), layer=layer), open_matrix(cohort.bed)
    assert matrix.dtype == np.int8
    np.testing.assert_array_equal(np.asarray(matrix), cohort.genotypes)
    pd.testing.assert_frame_equal(matrix.features, bed.features)
    pd.testing.assert_frame_equal(matrix.samples[["FID", "IID"]], bed.samples[["FID", "IID"]])


def test_scores_equal_plinks_whichever_allele_comes_first(
    dasksir, cohort, export, plink2, tmp_path
):
    dasksir(*cohort.fit(fit := tmp_path / "fit", data=export("bgen-1.2")))
    turned, expected = export("bgen-1.2", "ref-first"), read_tsv(fit / "scores.tsv").iloc[:, -1]
    for k, data in enumerate((cohort.bed, turned)):
        dasksir("transform", fit, data, "--out", out := tmp_path / f"{k}.tsv")
        np.testing.assert_allclose(read_tsv(out).iloc[:, -1], expected, atol=1e-6)
    source = "--bgen", turned, "ref-first", "--sample", turned.with_suffix(".sample")
    score = "--score", fit / "directions.tsv", "header", "cols=scoresums"
    run_plink(plink2, *source, *score, "--out", tmp_path / "plink")
    theirs = read_tsv(tmp_path / "plink.sscore").iloc[:, -1]
    np.testing.assert_allclose(theirs - theirs.mean(), expected - expected.mean(), atol=1e-4)


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize("bits, compression", [(8, "zlib"), (16, "zstd"), (11, None), (32, "zlib")])
def test_dosages_equal_those_of_the_bgen_package(tmp_path, bits, compression, phased):
    rng = np.random.default_rng(bits)
    chances = rng.dirichlet([1, 1], (5, 9, 2)) if phased else rng.dirichlet([1, 1, 1], (5, 9))
    chances = chances.reshape(5, 9, -1)
    chances[2, 4] = NAN
    variants, names = [("AG", each) for each in chances], list("abcdefghi")
    path = write_bgen(
        tmp_path / "a.bgen", variants, names, compression, phased=phased, bit_depth=bits
    )
    with BgenReader(str(path)) as file:
        stored = np.array([variant.probabilities for variant in file])
    first = (stored @ ([1, 0, 1, 0] if phased else [2, 1, 0])).T
    for layer, allele, expected in ((None, "A", first), ("ref-first", "G", 2 - first)):
        matrix = open_matrix(path, layer=layer)
        assert set(matrix.features["effect_allele"]) == {allele}
        assert list(matrix.sample_ids) == names and np.isnan(expected).sum() == 1
        np.testing.assert_allclose(np.asarray(matrix), expected, atol=1e-6)
        np.testing.assert_allclose(matrix.to_dask()[3:6, 1:4], expected[3:6, 1:4], atol=1e-6)


def test_a_fraction_in_the_last_variant_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(bgen, "SCANNED_VALUES", 2)
    variants = [("AG", [[1, 0, 0], [0, 1, 0]])] * 5 + [("AG", [[0.2, 0, 0.8], [0, 0, 1]])]
    matrix = open_matrix(write_bgen(tmp_path / "a.bgen", variants, ["a", "b"]))
    np.testing.assert_allclose(np.asarray(matrix), [[2] * 5 + [0.4], [1] * 5 + [0]], atol=1e-6)


def test_haploid_calls_count_twice_as_in_plink(plink2, tmp_path):
    chances = [[1, 0, NAN], [0.2, 0.8, NAN], [0, 1, 0], [NAN] * 3]
    ploidy = np.array([1, 1, 2, 1], np.uint8)
    path = write_bgen(tmp_path / "a.bgen", [("AG", chances)], list("abcd"), ploidy=ploidy)
    run_plink(plink2, "--bgen", path, "ref-last", "--make-pgen", "--out", tmp_path / "b")
    for each in (path, tmp_path / "b.pgen"):
        np.testing.assert_allclose(np.asarray(open_matrix(each)).T, [[2, 0.4, 1, NAN]], atol=1e-4)


@pytest.mark.parametrize("phased", [False, True])
def test_all_alternates_of_a_multiallelic_variant_are_counted(tmp_path, phased):
    genotypes = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)]
    chances = np.eye(3)[genotypes].reshape(6, 6) if phased else np.eye(6)
    path = write_bgen(tmp_path / "a.bgen", [("ACT", chances)], list("abcdef"), phased=phased)
    matrix = open_matrix(path)
    assert list(np.asarray(matrix)[:, 0]) == [0, 1, 2, 1, 2, 2]
    assert list(matrix.features.loc[0, ["effect_allele", "other_allele"]]) == ["C,T", "A"]


def test_ids_and_traits_from_the_sample_file(tmp_path):
    path = write_bgen(tmp_path / "a.bgen", [("AG", np.eye(3))])
    with pytest.raises(InputError, match="no sample IDs.*a.sample"):
        open_matrix(path)
    lines = [
        "ID_1 ID_2 missing site bmi",
        "0 0 0 D P",
        "f 007 0 1 20.5",
        "f 8 0 2 NA",
        "g 9 0 NA 31",
    ]
    path.with_suffix(".sample").write_text("\r\n".join(lines))
    for name in ("a", "a.sample", "a.*"):
        samples = open_matrix(tmp_path / name).samples
        assert list(samples) == ["FID", "IID", "site", "bmi"]
        assert list(samples["IID"]) == ["007", "8", "9"]
        assert list(samples["site"].cat.categories) == ["1", "2"]


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda lines: lines[:-1], "lists 299 samples"),
        (lambda lines: lines[:2] + lines[:1:-1], "different places"),
        (lambda lines: lines[:1] + lines[2:], "second line"),
    ],
)
def test_a_sample_file_that_does_not_fit_is_refused(copy, change, message):
    sample = copy.with_suffix(".sample")
    sample.write_text("".join(change(sample.read_text().splitlines(keepends=True))))
    with pytest.raises(InputError, match=message):
        open_matrix(copy)


@pytest.mark.parametrize("kept", [0, 10, 100, 50_000, -1])
def test_a_truncated_file_is_refused(copy, kept):
    copy.write_bytes(copy.read_bytes()[:kept])
    with pytest.raises(InputError, match="c.bgen.*truncated"):
        open_matrix(copy)


def test_a_damaged_block_is_named(copy):
    content = bytearray(copy.read_bytes())
    content[-20] ^= 0xFF
    copy.write_bytes(content)
    with pytest.raises(InputError, match="variant 1500 is truncated or corrupt"):
        open_matrix(copy)


def test_version_1_1_is_refused_with_the_remedy(export):
    with pytest.raises(InputError, match="BGEN 1.1; convert"):
        open_matrix(export("bgen-1.1"))


@pytest.mark.parametrize("is_imported", [False, True])
def test_a_swapped_indel_is_found(tmp_path, is_imported):
    path = write_calls_as_bgen(
        tmp_path / "g.bgen", np.ones((1, 3), int), ["s"], alleles={1: ["A", "AT"]}
    )
    ours = open_matrix(path, layer="ref-first").features
    if is_imported:
        write_store(open_matrix(path), path := tmp_path / "g.zarr")
    match = match_features(weighted(ours, has_reference=True), open_matrix(path))
    assert list(match.columns) == [0, 1, 2] and match.swapped.all()
