"""Zarr and HDF5 from elsewhere: their conventions, their damage, and their sparsity."""

import shutil
import sys

import anndata
import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from bio2zarr import vcf as vcf2zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from test_sources import write_vcf

from dasksir import InputError, open_matrix
from dasksir.io import compressed
from dasksir.io.formats import annotated, store
from dasksir.matrix.arrays import as_matrix

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(0)
COUNTS = (RNG.poisson(2, (40, 150)) * (RNG.random((40, 150)) < 0.3)).astype(np.float32)


def cells(form=sparse.csr_matrix, X=COUNTS):
    obs = pd.DataFrame({"age": np.arange(len(X)) + 1.0}).rename(index="c{}".format)
    return anndata.AnnData(form(X), obs)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -9999.0},
        {"_FillValue": 1e20, "dtype": "float32"},
        {"_FillValue": -1, "dtype": "int8"},
        {"_FillValue": -99, "dtype": "int16", "scale_factor": 0.5, "add_offset": 3.0},
        {},
    ],
)
def test_values_are_those_that_xarray_reads(tmp_path, version, encoding):
    X = np.array([[0, 1, np.nan], [2, np.nan, 7]])
    data, path = xarray.Dataset({"X": (("s", "f"), X)}), tmp_path / "x.zarr"
    data.to_zarr(path, zarr_format=version, encoding={"X": encoding})
    assert_array_equal(xarray.open_zarr(path)["X"], X)
    for matrix in (open_matrix(path), as_matrix(zarr.open(path)["X"])):
        assert_array_equal(matrix, X)


def test_a_zero_fill_value_is_a_value_and_absent_chunks_are_noted(tmp_path):
    X = np.array([[0, 0], [1, 0]], np.int8)
    zarr.create_array(path := tmp_path / "x.zarr", data=X, chunks=(1, 2), zarr_format=2)
    assert_array_equal(matrix := open_matrix(path), X)
    assert "absent, such as 0.0" in matrix.notes[0]


def test_h5ad_in_zstandard(tmp_path, monkeypatch):
    cells().write_h5ad(path := tmp_path / "z.h5ad", compression=hdf5plugin.FILTERS["zstd"])
    h5py.h5z.unregister_filter(hdf5plugin.ZSTD_ID)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match="z.h5ad uses a compressor.*'anndata' extra"):
        np.asarray(open_matrix(path))
    for name in [name for name in sys.modules if name.startswith("hdf5plugin")]:
        monkeypatch.delitem(sys.modules, name)  # as in a new process
    assert_array_equal(open_matrix(path), COUNTS)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    cells().write_zarr(folder / "cells")
    store.write_store(open_matrix(folder / "cells"), folder / "own")
    zarr.create_array(folder / "plain", data=COUNTS, chunks=(20, 150), zarr_format=2)
    vcf2zarr.convert([write_vcf(folder / "a.vcf")], folder / "calls", worker_processes=0)
    return folder


@pytest.mark.parametrize(
    "kind, file, damages",
    [
        ("own", "zarr.json", "absent cut"),
        ("own", "labels.json.gz", "absent cut"),
        ("own", "c/0/0", "absent"),
        ("own", "sparse/zarr.json", "absent cut"),
        ("own", "sparse/data/c/0", "absent cut"),
        ("plain", ".zarray", "absent cut"),
        ("plain", "1.0", "cut"),
        ("cells", "X/data/0", "absent cut"),
        ("cells", "X/indices/0", "absent cut"),
        ("cells", "X/indptr/0", "absent cut"),
        ("cells", "obs/_index/0", "absent cut"),
        ("cells", "obs/age/.zarray", "absent cut"),
        ("calls", "sample_id/0", "absent cut"),
        ("calls", "variant_position/0", "absent cut"),
        ("calls", "call_genotype/0.0.0", "cut"),
    ],
)
def test_a_damaged_store_is_named_with_the_file(stores, tmp_path, kind, file, damages):
    for damage in damages.split():
        path = shutil.copytree(stores / kind, tmp_path / f"{damage}.zarr") / file
        content = path.read_bytes()
        path.unlink() if damage == "absent" else path.write_bytes(content[: len(content) // 2])
        with pytest.raises(InputError, match=f"{damage}.zarr is a damaged or half-copied") as error:
            np.asarray(open_matrix(tmp_path / f"{damage}.zarr"))
        assert all(part in str(error.value) for part in file.rpartition("/"))


def test_a_zipped_store_whole_and_cut(stores, tmp_path):
    path = tmp_path / "own.zarr.zip"
    shutil.make_archive(path.with_suffix(""), "zip", stores / "own")
    assert_array_equal(open_matrix(path), COUNTS)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="half-copied"):
        open_matrix(path)


@pytest.mark.parametrize("X", [np.zeros((3, 2)), np.array([[1.0, 0], [2, 0], [3, 0]])])
def test_sound_sparse_stores_whose_chunks_of_zeros_are_left_out(tmp_path, X):
    cells(X=X).write_zarr(tmp_path / "a.zarr")
    store.write_store(open_matrix(tmp_path / "a.zarr"), tmp_path / "b.zarr")
    assert_array_equal(open_matrix(tmp_path / "b.zarr"), X)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("widest", [10, 1000])
def test_sparse_sources_give_sparse_blocks(tmp_path, monkeypatch, form, widest):
    monkeypatch.setattr(annotated, "WIDEST_CSR", widest)
    monkeypatch.setattr(compressed, "BATCH_ENTRIES", 400)
    monkeypatch.setattr(store, "SPARSE_CHUNK", 500)
    monkeypatch.setattr(store, "chunk_shape", lambda *_: (30, 64))
    cells(form).write_h5ad(first := tmp_path / "a.h5ad")
    cells(form)[::-1].copy().write_h5ad(second := tmp_path / "b.h5ad")
    expected = np.hstack([np.where(COUNTS == 3, np.nan, COUNTS)] * 2)
    joined = open_matrix([first, second], missing=3)
    store.write_store(joined, path := tmp_path / "s.zarr")
    assert_array_equal(zarr.open(path)[:], expected)
    for matrix in (joined, open_matrix(path), as_matrix(form(expected))):
        for place in (np.s_[0:40, 0:300], np.s_[7:33, 140:170], np.s_[39:40, 3:4]):
            assert sparse.issparse(block := matrix.reader.read(*place))
            assert_allclose(block.toarray(), expected[place])
