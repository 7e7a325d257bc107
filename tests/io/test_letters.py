"""Genotypes as letters."""

import numpy as np
import pandas as pd
import pytest
from helpers import read_tsv

from dasksir import InputError, open_matrix
from dasksir.io import spool

NAN = np.nan
HAPMAP = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
IUPAC = {"AG": "R", "CT": "Y", "AT": "W", "GT": "K"}


@pytest.fixture(scope="module")
def calls(cohort):
    """Samples × markers, and the markers' labels."""
    features = open_matrix(cohort.bed).features
    first, second = features["effect_allele"].to_numpy(), features["other_allele"].to_numpy()
    spellings = np.array([second + second, first + second, first + first, ["NN"] * len(first)])
    cells = np.take_along_axis(spellings, np.nan_to_num(cohort.genotypes, nan=3).astype(int), 0)
    return pd.DataFrame(cells, cohort.table["IID"], features["feature"]), features


def write_hapmap(path, table, features):
    alleles = features["other_allele"] + "/" + features["effect_allele"]
    labels = features["feature"], alleles, features["chromosome"], features["position"], "+"
    front = pd.DataFrame(dict(zip(HAPMAP.split(), (*labels, *["NA"] * 6), strict=True)))
    front.join(table.T.reset_index(drop=True)).to_csv(path, sep="\t", index=False)
    return path


def read(tmp_path, *lines, **options):
    (path := tmp_path / "calls.txt").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    return open_matrix(path, **options)


def alleles(matrix):
    return list(matrix.features["effect_allele"] + "/" + matrix.features["other_allele"])


@pytest.mark.parametrize("single", [False, True])
def test_hapmap_equals_the_bed(cohort, calls, tmp_path, single):
    table, features = calls
    table = table.map(lambda pair: IUPAC.get(pair, pair[0])) if single else table
    matrix = open_matrix(write_hapmap(tmp_path / "c.hmp.txt", table, features))
    assert matrix.dtype == np.int8 and list(matrix.sample_ids) == list(cohort.table["IID"])
    np.testing.assert_array_equal(np.asarray(matrix), cohort.genotypes)
    pd.testing.assert_frame_equal(matrix.features, features)


@pytest.mark.parametrize("turned", [False, True])
def test_a_table_counts_the_rarer_allele_either_way_round(
    cohort, calls, tmp_path, turned, monkeypatch
):
    monkeypatch.setattr(spool, "BATCH_BYTES", 50_000)
    table, features = calls
    (table.T if turned else table).to_csv(tmp_path / "c.csv", index_label="")
    matrix = open_matrix(tmp_path / "c.csv")
    assert list(matrix.sample_ids) == list(table.index) and list(matrix.feature_ids) == list(table)
    is_same = (matrix.features["effect_allele"] == features["effect_allele"]).to_numpy()
    expected = np.where(is_same, cohort.genotypes, 2 - cohort.genotypes)
    np.testing.assert_array_equal(np.asarray(matrix), expected)
    assert np.nanmean(expected, axis=0).max() <= 1 and not is_same.all()


def test_scores_equal_those_from_the_bed(dasksir, cohort, calls, tmp_path):
    table, features = calls
    dasksir(*cohort.fit(fit := tmp_path / "fit", data=write_hapmap(tmp_path / "c.hmp", *calls)))
    expected = read_tsv(fit / "scores.tsv").iloc[:, -1]
    # One sample is homozygous at many markers, whose other allele is then unknown.
    table.to_csv(tmp_path / "all.csv")
    table[:1].to_csv(tmp_path / "one.csv")
    for data, n in ((cohort.bed, 300), (tmp_path / "all.csv", 300), (tmp_path / "one.csv", 1)):
        dasksir("transform", fit, data, "--out", out := tmp_path / "s.tsv", "--overwrite")
        np.testing.assert_allclose(read_tsv(out).iloc[:, -1], expected[:n], atol=1e-6)


def test_spellings_and_unknown_alleles(tmp_path):
    matrix = read(
        tmp_path,
        "sample group mono none three indel yield",
        "s1 A G/G -- AA II 1.5",
        "s2 B gg NA A|C DI 2.5",
        "s3 A G:G 00 CT II 3",
        "s4 C GN ./. AA NN 4",
    )
    assert alleles(matrix) == ["0/G", "0/0", "C,T/A", "D/I"]
    expected = [[0, NAN, 0, 0], [0, NAN, 1, 1], [0, NAN, 2, 0], [NAN, NAN, 0, NAN]]
    np.testing.assert_array_equal(np.asarray(matrix), expected)
    assert list(matrix.samples) == ["IID", "group", "yield"]


def test_hapmaps_declared_alleles(tmp_path):
    rest = "NA NA NA NA NA NA"
    matrix = read(
        tmp_path,
        f"{HAPMAP} a b c",
        f"declared A/G 1 1e+05 + {rest} GG GG --",
        f"alone A 1 2 + {rest} A A N",
        f"gap +/- 1 3 + {rest} + 0 -",
        f"other A/G 1 NA - {rest} CC CT CC",
    )
    assert alleles(matrix) == ["G/A", "0/A", "-/+", "T/C"]
    expected = [[2, 2, NAN], [0, 0, NAN], [0, 1, 2], [0, 1, 0]]
    np.testing.assert_array_equal(np.asarray(matrix).T, expected)
    assert list(matrix.features["position"]) == [100_000, 2, 3, 0]
    assert "1 markers are not of their declared" in matrix.notes[0] and "'-'" in matrix.notes[1]


def test_labels_beside_markers_are_no_samples(tmp_path):
    header = "chr pos name REF ALT a b c"
    matrix = read(tmp_path, header, "1 5 m1 A G G G R", "2 9 m2 C T C N C")
    assert list(matrix.sample_ids) == ["a", "b", "c"] and list(matrix.feature_ids) == ["m1", "m2"]
    assert alleles(matrix) == ["G/A", "T/C"]
    np.testing.assert_array_equal(np.asarray(matrix).T, [[2, 2, 1], [0, NAN, 0]])


def test_a_genetic_map_gives_no_positions(tmp_path):
    matrix = read(tmp_path, "marker chr pos a b c", "m1 1.0 12 AA AG GG", "m2 1.0 12.5 CC CT CC")
    assert matrix.features[["chromosome", "position"]].to_numpy().tolist() == [["1", 0]] * 2


def test_a_b_coding_counts_b(tmp_path):
    matrix = read(tmp_path, "line m1 m2 m3", "x A B H", "y A B A", "z A H B")
    assert alleles(matrix) == ["B/A"] * 3
    np.testing.assert_array_equal(np.asarray(matrix), [[0, 2, 1], [0, 2, 0], [0, 1, 2]])


@pytest.mark.parametrize(
    "lines, message",
    [
        (["id a b c d", "x AA AG GG AA", "y AA AG GG AG", "z AA AX GG AA"], "line 4, column 'b'"),
        (["id a b c", "x A B H", "y A C H"], "mixes A/B coding"),
        (["f x 0 0 1 -9 A A C C G T", "f y 0 0 2 -9 A G C C T T"], "need a header"),
    ],
)
def test_what_cannot_be_counted_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, *lines)


def test_groups_beside_numbers_are_no_genotypes(tmp_path):
    matrix = read(tmp_path, "sample arm site x y", "a A C 1 0", "b B C 0 2", "c A D 2 1")
    np.testing.assert_array_equal(np.asarray(matrix), [[1, 0], [0, 2], [2, 1]])


def test_hapmap_indels_and_missing_calls(tmp_path):
    labels = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
    markers = [("A/-", "A 0 - X"), ("NA", "AA A- -- AA"), ("A/G", "AA AG XX A-")]
    rows = [f"m{j} {x} 1 {j + 1} + {'NA ' * 6}{calls}" for j, (x, calls) in enumerate(markers)]
    matrix = read(tmp_path, f"{labels} a b c d", *rows)
    expected = [[0, 1, 2, np.nan], [0, 1, 2, 0], [0, 1, np.nan, np.nan]]
    np.testing.assert_array_equal(np.asarray(matrix).T, expected)
    assert list(matrix.features["effect_allele"]) == ["-", "-", "G"]
    assert "1 calls that name only one allele" in str(matrix.notes)
