"""What earlier releases wrote still opens. Never regenerate the files in stored/."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import STORED, read_tsv
from scipy import sparse

from dasksir import load_model, open_matrix

SECOND = STORED / "cb84365"
"""Files and predictions as that commit wrote them, with the optional fields that it added."""


def test_store_1():
    matrix = open_matrix(STORED / "store-1.zarr")
    assert matrix.shape == (60, 6) and matrix.dtype == np.int8
    np.testing.assert_array_equal(np.asarray(matrix)[0], [1, np.nan, 0, 0, 1, 2])
    assert matrix.samples.loc[1, ["IID", "PHENO1"]].tolist() == ["001", "-0.26"]
    assert matrix.features.iloc[5].tolist() == ["rs5", "A", "G", "1", 6]


def test_model_1():
    model = load_model(STORED / "model-1.json")
    indices = model.transform(open_matrix(STORED / "store-1.zarr"))
    assert model.quantile_normalize and len(model.evidence_) == 1
    np.testing.assert_allclose(indices[:3, 0], [-0.2941785, 0.0000118, -1.9878863], atol=1e-7)


def test_run_folder_1(dasksir, tmp_path):
    store, run = STORED / "store-1.zarr", shutil.copytree(STORED / "run-1", tmp_path / "run")
    assert "nothing to do" in dasksir("fit", store, "--out", run)
    dasksir("transform", run, store, "--out", tmp_path / "scores.tsv")
    pd.testing.assert_frame_equal(read_tsv(tmp_path / "scores.tsv"), read_tsv(run / "scores.tsv"))


def test_model_1_with_a_link():
    model, store = load_model(STORED / "model-1-link.json"), open_matrix(STORED / "store-1.zarr")
    sites = pd.DataFrame({"site": ["a", "b"] * 30})
    predicted, bounds = model.predict(store, sites), model.predict_interval(store, sites)
    np.testing.assert_allclose(predicted[:3], [-0.222695, 0.00975, -1.862375], atol=1e-6)
    np.testing.assert_allclose(bounds[0], [-0.661337, 0.287281], atol=1e-6)


def test_model_1_with_credible_sets():
    model = load_model(STORED / "model-1-sets.json")
    sets = model.credible_sets_
    assert list(sets) == ["set", "feature", "column", "probability", "purity"]
    members = sorted(sorted(each) for _, each in sets.groupby("set")["feature"])
    assert members == [["rs1", "twin"], ["rs4"]]
    np.testing.assert_array_equal(sets["probability"], model.inclusion_[sets["column"]])
    np.testing.assert_allclose(
        model.inclusion_, [0.155, 0.656, 0.282, 0.182, 1.0, 0.155, 0.656], atol=1e-3
    )
    store = open_matrix(STORED / "store-1.zarr")
    frame = pd.DataFrame(np.asarray(store), columns=store.feature_ids)
    indices = model.transform(frame.assign(twin=frame["rs1"]))
    np.testing.assert_allclose(indices[:3, 0], [-0.1313278, -0.1328558, -1.6884996], atol=1e-6)


def test_the_stores_of_the_second_release():
    matrix = open_matrix(SECOND / "store.zarr")
    assert matrix.shape == (100, 8) and np.isnan(np.asarray(matrix)[0, 2])
    assert matrix.sample_ids[7] == "007"
    assert matrix.features.iloc[5].tolist() == ["rs5", "A", "G", "1", 6]
    counts = open_matrix(SECOND / "sparse.zarr")
    assert sparse.issparse(counts.reader.read(slice(0, 6), slice(0, 5)))
    np.testing.assert_array_equal(np.asarray(counts), np.eye(6, 5) * np.arange(1, 6))


def test_the_run_folder_of_the_second_release(dasksir, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SECOND, tmp_path / "study"))
    command = "fit store.zarr --pheno pheno.tsv --trait height --covar-name site --pcs 1 --out run"
    assert "nothing to do" in dasksir(*command.split())
    dasksir("transform", "run", "store.zarr", "--out", "scores.tsv")
    pd.testing.assert_frame_equal(read_tsv("scores.tsv"), read_tsv("run/scores.tsv"))
    sets = load_model("run").credible_sets_
    pd.testing.assert_frame_equal(sets, read_tsv("run/credible_sets.tsv")[list(sets)])


@pytest.mark.parametrize(
    "model, trait", [("run", "height"), ("status.json", "status"), ("time.json", "time")]
)
def test_the_predictions_of_the_second_release(dasksir, tmp_path, model, trait):
    flags = "--covar", SECOND / "pheno.tsv", "--out", tmp_path / "p.tsv"
    dasksir("predict", SECOND / model, SECOND / "store.zarr", *flags)
    pd.testing.assert_frame_equal(read_tsv(tmp_path / "p.tsv"), read_tsv(SECOND / f"{trait}.tsv"))
