"""10x Genomics output, written by SciPy and h5py in Cell Ranger's layouts."""

import gzip

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from dasksir import SIR, InputError, open_matrix
from dasksir.io.formats import tenx
from dasksir.io.options import ReadOptions
from dasksir.io.sources import open_sources

COUNTS = np.random.default_rng(0).poisson(0.3, (60, 25)) * (np.arange(60) % 7 > 0)[:, None]
CELLS = [f"AAAC{i}-1" for i in range(60)]
GENES, SYMBOLS = [f"ENSG{j}" for j in range(25)], [f"MARCH{j}" for j in range(25)]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(tenx, "BATCH_ENTRIES", 100)


def write_folder(folder, version=3, packed=False, prefix="", layout=sparse.csc_array):
    folder.mkdir()
    io.mmwrite(folder / f"{prefix}matrix.mtx", layout(COUNTS.T), comment="metadata_json: {}")
    kind, name = ("\tGene Expression", "features") if version == 3 else ("", "genes")
    lines = (f"{gene}\t{symbol}{kind}\n" for gene, symbol in zip(GENES, SYMBOLS, strict=True))
    (folder / f"{prefix}{name}.tsv").write_text("".join(lines))
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(CELLS) + "\n")
    for path in list(folder.iterdir()) * packed:
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return folder


def write_h5(path, groups=("matrix",)):
    stored = sparse.csc_array(COUNTS.T)
    with h5py.File(path, "w") as file:
        for factor, name in enumerate(groups, 1):
            ids = ("features/id", "features/name") if name == "matrix" else ("genes", "gene_names")
            texts = zip(("barcodes", *ids), (CELLS, GENES, SYMBOLS), strict=True)
            arrays = {key: np.array(values, "S") for key, values in texts}
            arrays |= {"indices": stored.indices, "indptr": stored.indptr, "shape": stored.shape}
            for key, values in (arrays | {"data": factor * stored.data}).items():
                file[f"{name}/{key}"] = values
    return path


def assert_counts(matrix, expected=COUNTS):
    assert list(matrix.sample_ids) == CELLS and list(matrix.feature_ids) == GENES
    np.testing.assert_array_equal(np.asarray(matrix), expected)
    block = matrix.reader.read(slice(13, 41), slice(4, 19))
    assert sparse.issparse(block)
    np.testing.assert_array_equal(block.toarray(), expected[13:41, 4:19])


@pytest.mark.parametrize("layout", [sparse.csc_array, sparse.csr_array])
@pytest.mark.parametrize("version, packed", [(2, False), (2, True), (3, False), (3, True)])
def test_a_matrix_market_folder(tmp_path, version, packed, layout):
    assert_counts(open_matrix(write_folder(tmp_path / "out", version, packed, layout=layout)))


@pytest.mark.parametrize("name", ["", "GSM1_", "GSM1", "GSM1_matrix.mtx.gz", "*"])
def test_files_with_a_prefix_as_geo_keeps_them(tmp_path, name):
    assert_counts(open_matrix(write_folder(tmp_path / "out", 3, True, "GSM1_") / name))


def test_h5_of_both_versions(tmp_path):
    assert_counts(open_matrix(write_h5(tmp_path / "new.h5")))
    assert_counts(open_matrix(write_h5(tmp_path / "old.h5", ["hg19"])))
    two = write_h5(tmp_path / "two.h5", ["hg19", "mm10"])
    assert_counts(open_matrix(two, layer="mm10"), 2 * COUNTS)
    with pytest.raises(InputError, match="--layer among 'hg19', 'mm10'"):
        open_matrix(two)


def test_scores_equal_those_from_anndata(tmp_path):
    frame = pd.DataFrame(COUNTS.astype(np.float32), CELLS, GENES)
    anndata.AnnData(frame).write_h5ad(tmp_path / "a.h5ad")
    known, y = open_matrix(tmp_path / "a.h5ad"), COUNTS[:, :3].sum(axis=1) > 0
    expected = SIR(n_directions=1).fit(known, y).transform(known)
    for matrix in map(open_matrix, (write_folder(tmp_path / "out"), write_h5(tmp_path / "a.h5"))):
        scores = SIR(n_directions=1).fit(matrix, y).transform(matrix)
        np.testing.assert_allclose(scores, expected, atol=1e-5)


def test_a_model_that_knows_symbols_finds_them(tmp_path):
    matrix = open_sources([write_h5(tmp_path / "a.h5")], ReadOptions(known_features={"MARCH3"}))
    assert list(matrix.feature_ids) == SYMBOLS


@pytest.mark.parametrize(
    "name, change, message",
    [
        ("matrix.mtx", lambda text: text[: text.rindex("\n", 0, -1) + 1], "truncated.*entries"),
        ("matrix.mtx", lambda text: text[:-3], "truncated"),
        ("matrix.mtx", lambda text: text + "26 1 1\n", "outside the matrix"),
        ("matrix.mtx", lambda text: text.replace("general", "symmetric"), "must start with"),
        ("barcodes.tsv", lambda text: "barcode\n" + text, "barcodes.tsv has 61"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, change, message):
    path = write_folder(tmp_path / "out") / name
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=message):
        open_matrix(path.parent)


def test_a_damaged_h5_is_refused(tmp_path):
    with h5py.File(path := write_h5(tmp_path / "a.h5"), "r+") as file:
        file["matrix/indices"][5] = 25
    with pytest.raises(InputError, match="a.h5 is truncated or corrupt"):
        open_matrix(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="a.h5 is truncated or corrupt"):
        open_matrix(path)


def test_a_genome_of_a_later_file(tmp_path):
    with h5py.File(path := write_h5(tmp_path / "counts.h5"), "a") as file:
        file["matrix/features/genome"] = np.array(["GRCh38", "mm10"] * 12 + [""], "S")
    np.testing.assert_array_equal(np.asarray(open_matrix(path, layer="mm10")), COUNTS[:, 1::2])
    assert "--layer picks one genome" in open_matrix(path).notes[0]


def test_peaks(tmp_path):
    (write_folder(folder := tmp_path / "atac") / "features.tsv").unlink()
    (folder / "peaks.bed").write_text("".join(f"chr1\t{j}00\t{j}50\n" for j in range(1, 26)))
    assert list(open_matrix(folder).feature_ids[:2]) == ["chr1:100-150", "chr1:200-250"]


def test_a_file_that_this_process_has_open(tmp_path):
    with h5py.File(path := write_h5(tmp_path / "counts.h5")):
        assert open_matrix(path).shape == COUNTS.shape


def test_reading_ends_after_the_promised_entries(tmp_path):
    header = "%%MatrixMarket matrix coordinate integer general\n25 60 5\n"
    (write_folder(tmp_path / "c") / "matrix.mtx").write_text(header + "1 1 1\n" * 500 + "broken")
    with pytest.raises(InputError, match="more than its 5 entries"):
        open_matrix(tmp_path / "c")
