"""`import` loses nothing: whatever the format, the store is the same matrix as its source."""

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray
from bio2zarr import vcf as vcf2zarr
from helpers import assert_same_results
from scipy import sparse
from test_sources import run, write_vcf
from test_tenx import write_folder, write_h5

from dasksir import LassoSIR, open_matrix
from dasksir.io.formats.store import write_store
from dasksir.matrix.arrays import as_matrix

N, P = 80, 12
RNG = np.random.default_rng(3)
G = RNG.binomial(2, 0.4, (N, P)).astype(float)
NOISE = 0.2 * RNG.normal(size=N)
Y = G[:, 1] - G[:, 4] + NOISE
G[RNG.random(G.shape) < 0.03] = np.nan
FRAME = pd.DataFrame(G).add_prefix("v").rename(index="{:03d}".format).rename_axis("IID")
GRADES = pd.qcut(Y, 3, labels=["mild", "grave", "fatal"])
PLINK_OUTPUTS = (
    ["--make-bed"],
    ["--make-pgen", "vzs"],
    ["--export", "bcf", "vcf-dosage=DS"],
    ["--export", "bgen-1.2", "ref-first"],
    ["--export", "A"],
    ["--export", "Av"],
)
SOURCES = [
    *("g.vcf", "g.vcf DS", "g.vcz", "g.vcz DS", "g.bcf DS", "g.bed", "g.pgen", "g.raw", "g.traw"),
    *("cells.h5ad", "cells.h5ad dense", "cells.zarr", "cells.zarr by_columns"),
    *("g.bgen", "g.bgen ref-first", "tenx", "tenx.h5"),
    *("x.parquet", "genes.bed.gz", "g.hmp.txt", "letters.csv", "GSE1_series_matrix.txt"),
    *("x.npy", "x.npz", "x.csv", "x.xlsx", "x.zarr"),
]


def write_variants(folder, plink2):
    lines = [
        "##fileformat=VCFv4.2\n##contig=<ID=1>",
        '##INFO=<ID=END,Number=1,Type=Integer,Description="">',
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">',
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(FRAME.index),
    ]
    fields = {0: "0/0:0.0625", 1: "0/1:1", 2: "1/1:1.9375"}
    for j, name in enumerate(FRAME):
        calls = " ".join(fields.get(count, "./.:.") for count in G[:, j])
        lines.append(f"1 {j + 1} {name} A G . . . GT:DS {calls}")
    start = plink2, "--threads", 1, "--memory", 640, "--out", folder / "g"
    path = write_vcf(folder / "g.vcf", "\n".join(lines))
    for output in PLINK_OUTPUTS:
        run(*start, "--vcf", path, "dosage=DS", *output)
    write_vcf(path, "\n".join([*lines, "1 50 . A <NON_REF> . . END=90 GT" + " 0/0" * N]))
    vcf2zarr.convert([path], folder / "g.vcz", worker_processes=0)


def write_arrays(folder):
    obs = pd.DataFrame(
        {
            "grade": GRADES,
            "batch": pd.Categorical(np.arange(N) % 3, [2, 0, 1, 9]),
            "treated": Y > 0,
            "dose": np.where(Y > 1, np.inf, Y).astype(np.float32),
            "visits": pd.array([None, 3] * (N // 2)),
        },
        FRAME.index.rename(None),
    )
    layers = {"dense": G, "by_columns": sparse.csc_matrix(G)}
    cells = anndata.AnnData(sparse.csr_matrix(G), obs, layers=layers)
    cells.write_h5ad(folder / "cells.h5ad")
    cells.write_zarr(folder / "cells.zarr")
    np.save(folder / "x.npy", G)
    np.savez(folder / "x.npz", X=G, born=np.arange(N).astype("datetime64[D]"), y=Y)
    table = FRAME.rename(index="s{}".format).assign(grade=GRADES)
    table.to_csv(folder / "x.csv")
    table.to_parquet(folder / "x.parquet")
    table.to_excel(folder / "x.xlsx")
    encoding = {"X": {"dtype": "int8", "_FillValue": -1}}
    xarray.Dataset({"X": (("s", "f"), G)}).to_zarr(folder / "x.zarr", encoding=encoding)


def write_tables(folder):
    numbers, starts = FRAME.rename(index="s{}".format), np.arange(P) + 1
    letters = numbers.map({0: "AA", 1: "AG", 2: "GG"}.get).fillna("NN")
    letters.to_csv(folder / "letters.csv")
    sites = {"rs#": FRAME.columns, "alleles": "A/G", "chrom": 1, "pos": starts, "strand": "+"}
    unused = ("assembly#", "center", "protLSID", "assayLSID", "panelLSID", "QCcode")
    genes = {"#chr": "chr1", "start": starts, "end": starts + 1, "gene_id": FRAME.columns}
    for name, labels, values in (
        ("g.hmp.txt", sites | dict.fromkeys(unused), letters),
        ("genes.bed.gz", genes, numbers),
    ):
        table = pd.DataFrame(labels, FRAME.columns).join(values.T)
        table.to_csv(folder / name, sep="\t", index=False, na_rep="NA")
    grades = "\t".join(f'"grade: {grade}"' for grade in GRADES)
    body = numbers.T.to_csv(sep="\t", index_label="ID_REF", na_rep="null")
    (folder / "GSE1_series_matrix.txt").write_text(
        f'!Series_title\t"a"\n!Sample_characteristics_ch1\t{grades}\n'
        f"!series_matrix_table_begin\n{body}!series_matrix_table_end\n"
    )


@pytest.fixture(scope="module")
def sources(tmp_path_factory, plink2):
    write_variants(folder := tmp_path_factory.mktemp("sources"), plink2)
    write_arrays(folder)
    write_tables(folder)
    write_folder(folder / "tenx")
    write_h5(folder / "tenx.h5")
    return folder


def assert_same_matrix(copy, source):
    np.testing.assert_array_equal(copy, source)
    assert copy.notes == source.notes
    for ours, theirs in ((copy.samples, source.samples), (copy.features, source.features)):
        assert (ours is None) == (theirs is None)
        if ours is not None:
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


@pytest.mark.parametrize("name", SOURCES)
def test_the_store_has_the_values_labels_notes_and_scores_of_its_source(sources, tmp_path, name):
    file, _, layer = name.partition(" ")
    write_store(source := open_matrix(sources / file, layer=layer or None), tmp_path / "s.zarr")
    assert_same_matrix(copy := open_matrix(tmp_path / "s.zarr"), source)
    first, second = np.nan_to_num(np.asarray(source)[:, [1, 4]]).T
    y = first - second + NOISE[: len(source)]
    model, other = (LassoSIR(cv=3).fit(matrix, y) for matrix in (source, copy))
    assert len(model.selected_) >= 2
    pd.testing.assert_frame_equal(other.selected_, model.selected_)
    np.testing.assert_allclose(model.transform(copy), model.transform(source), atol=1e-9)


def test_every_type_of_column_comes_back(tmp_path):
    matrix = as_matrix(np.eye(3))
    matrix.samples = pd.DataFrame(
        {
            "IID": ["007", "NA", "é"],
            "numbers as text": ["1", None, "inf"],
            "nothing": [np.nan] * 3,
            "large": np.array([2**63 + 1, 0, 1], np.uint64),
            "flag": pd.array([True, None, False]),
            "count": pd.array([2**60 + 1, None, 0]),
            "text": pd.array(["a", None, ""], "string"),
            "seen": pd.to_datetime(["2020-02-01", None, "2021-01-02"], utc=True),
            "waited": pd.to_timedelta([1.5, None, 40], "h"),
            "level": pd.Categorical([0.5, None, np.inf], [np.inf, 0.5], ordered=True),
            "answer": pd.Categorical([True, False, None], [True, False]),
        }
    ).rename(columns={"text": "flag"})
    write_store(matrix, tmp_path / "s.zarr")
    assert_same_matrix(open_matrix(tmp_path / "s.zarr"), matrix)


def test_a_fit_of_ordered_classes_is_the_same_from_the_store(dasksir, sources, tmp_path):
    dasksir("import", source := sources / "cells.h5ad", copy := tmp_path / "s.zarr")
    for data, out in ((source, "a"), (copy, "b")):
        dasksir("fit", data, "--trait", "grade", "--out", tmp_path / out)
    assert_same_results(tmp_path / "a", tmp_path / "b")
