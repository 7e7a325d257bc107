"""Parquet matrices, and the BED of molecular phenotypes."""

import numpy as np
import pandas as pd
import pytest

from dasksir import SIR, InputError, open_matrix
from dasksir.io.formats import parquet
from dasksir.io.options import ReadOptions
from dasksir.io.sources import open_sources, source_files

VALUES = np.random.default_rng(0).normal(size=(30, 7))
VALUES[3, 2] = np.nan
FRAME = pd.DataFrame(VALUES, [f"{i:03d}" for i in range(30)], [f"g.{j}" for j in range(7)])
PLACES = {"#chr": [f"chr{j}" for j in range(7)], "start": range(7), "end": range(1, 8)}
TENSORQTL = PLACES | {"phenotype_id": list(FRAME)}
QTLTOOLS = PLACES | {"pid": list(FRAME), "gid": range(100, 107), "strand": list("+-+-+-.")}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_CELLS", 100)


def assert_frame(matrix):
    assert list(matrix.sample_ids) == list(FRAME.index) and list(matrix.feature_ids) == list(FRAME)
    np.testing.assert_array_equal(np.asarray(matrix), VALUES)


def bed_of(labels):
    return pd.DataFrame(labels).join(FRAME.T.reset_index(drop=True))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.reset_index(names="sample"),
        FRAME.T.rename_axis("gene"),
        FRAME.T.rename_axis("gene_id").assign(start=range(7)),
        bed_of(TENSORQTL),
        bed_of(QTLTOOLS),
    ],
)
def test_parquet_in_each_layout(tmp_path, frame):
    frame.to_parquet(tmp_path / "x.parquet", row_group_size=4)
    assert_frame(open_matrix(tmp_path / "x.parquet"))


def test_known_samples_tell_which_way_round_parquet_is(tmp_path):
    FRAME.T.to_parquet(path := tmp_path / "no_suffix")
    assert_frame(open_sources([path], ReadOptions(known_samples=set(FRAME.index))))
    assert_frame(open_matrix(path, samples_in="columns"))
    assert "--samples-in columns" in open_matrix(path).notes[0]


def test_parquet_keeps_types(tmp_path):
    columns = {
        "calls": np.array([0, -127, 2], np.int8),
        "gaps": pd.array([1, None, 300]),
        "flag": pd.array([True, None, False]),
        "stage": pd.Categorical(["late", "early", None], ["late", "early"]),
    }
    pd.DataFrame(columns, pd.Index([17, 4, 9], name="accession")).to_parquet(tmp_path / "x.pq")
    matrix = open_matrix(tmp_path / "x.pq")
    expected = [[0, 1, 1], [-127, np.nan, np.nan], [2, 300, 0]]
    np.testing.assert_array_equal(np.asarray(matrix), expected)
    assert list(matrix.sample_ids) == ["17", "4", "9"]
    assert list(matrix.samples["stage"].cat.categories) == ["late", "early"]


def test_bad_parquet_is_refused(tmp_path):
    FRAME.fillna(np.inf).to_parquet(path := tmp_path / "x.parquet")
    with pytest.raises(InputError, match="row 4, column 'g.2'.*infinite"):
        open_matrix(path)
    path.write_bytes(path.read_bytes()[:-10])
    with pytest.raises(InputError, match="x.parquet is not a whole Parquet file"):
        open_matrix(path)


@pytest.mark.parametrize("labels", [TENSORQTL, QTLTOOLS])
@pytest.mark.parametrize("name", ["x.bed", "x.bed.gz", "x.txt"])
def test_a_bed_of_phenotypes(tmp_path, labels, name):
    bed_of(labels).to_csv(path := tmp_path / name, sep="\t", index=False, na_rep="NA")
    assert_frame(open_matrix(path))
    assert source_files([path]) == [str(path)]


def test_positions_as_r_writes_them(tmp_path):
    bed_of(TENSORQTL).assign(start="1e+05").to_csv(tmp_path / "x.bed", sep="\t", index=False)
    assert_frame(open_matrix(tmp_path / "x.bed"))


def test_scores_equal_those_from_a_csv(tmp_path):
    FRAME.to_csv(tmp_path / "x.csv", index_label="sample")
    FRAME.to_parquet(tmp_path / "x.parquet")
    bed_of(QTLTOOLS).to_csv(tmp_path / "x.bed", sep="\t", index=False)
    first, *others = (open_matrix(tmp_path / name) for name in ("x.csv", "x.parquet", "x.bed"))
    model = SIR(n_directions=1).fit(first, VALUES[:, 0] > 0)
    for matrix in others:
        np.testing.assert_allclose(model.transform(matrix), model.transform(first))


def test_a_bed_of_regions_is_not_taken_for_plinks(tmp_path):
    (tmp_path / "x.bed").write_text("chr1\t5\t9\tpeak1\t3\nchr1\t15\t19\tpeak2\t4\n")
    with pytest.raises(InputError, match="BED of regions"):
        open_matrix(tmp_path / "x.bed")
