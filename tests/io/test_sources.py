"""Each format, written by the tool that owns it."""

import gzip
import shutil
import subprocess

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from bio2zarr import vcf as vcf2zarr
from helpers import linear
from scipy import sparse

from dasksir import InputError, LassoSIR, open_matrix
from dasksir.io import spool
from dasksir.io.formats import annotated, store

VCF = """##fileformat=VCFv4.2
##contig=<ID=1>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d
1 5 rs1 A G . . . GT:DS 0/0:0.25 0|1:1 1/1:1.75 ./.:.
1 7 . A C,T . . . GT:DS 0/2:0,1 1/2:1,1 0/0:0,0 ./1:1,0
1 9 rs3 C T . . . GT:DS 0:0 1:2 0/1:1 .:.
"""
COUNTS = [[0, 1, 0], [1, 2, 2], [2, 0, 1], [np.nan] * 3]


def run(*command):
    subprocess.run([str(part) for part in command], check=True, capture_output=True)


def write_vcf(path, text=VCF):
    lines = [line if line[:2] == "##" else line.replace(" ", "\t") for line in text.splitlines()]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture(scope="module")
def exports(cohort, plink2, tmp_path_factory):
    stem = tmp_path_factory.mktemp("exports") / "c"
    start = plink2, "--bfile", cohort.bed.with_suffix(""), "--threads", 1, "--memory", 640
    for output in (
        ["--make-pgen"],
        ["--export", "A"],
        ["--export", "vcf", "bgz", "id-paste=iid"],
        ["--export", "bcf", "id-paste=iid"],
    ):
        run(*start, *output, "--out", stem)
    for chromosome in (1, 2, 10):
        run(*start, "--chr", chromosome, "--make-bed", "--out", stem.with_name(f"chr{chromosome}"))
    run(shutil.which("tabix") or pytest.skip("tabix is not installed"), f"{stem}.vcf.gz")
    vcf2zarr.convert([f"{stem}.vcf.gz"], f"{stem}.vcz", variants_chunk_size=400, worker_processes=0)
    return stem.parent


@pytest.mark.parametrize("name", ["c.pgen", "c.raw", "c.vcf.gz", "c.bcf", "c.vcz", "chr*.bed"])
def test_one_cohort_gives_one_model_in_every_format(cohort, exports, name):
    y, bed, other = (
        cohort.table["height"] > 1.3,
        open_matrix(cohort.bed),
        open_matrix(exports / name),
    )
    expected, model = LassoSIR(cv=4).fit(bed, y), LassoSIR(cv=4).fit(other, y)
    assert other.dtype == np.int8 and list(other.sample_ids) == list(cohort.table["IID"])
    assert list(model.selected_["feature"]) == list(expected.selected_["feature"]) != []
    for scorer, data in ((model, other), (model, bed), (expected, other)):
        np.testing.assert_allclose(scorer.transform(data), expected.transform(bed), atol=1e-7)


def test_multiallelic_haploid_and_missing_calls(tmp_path):
    vcf2zarr.convert(
        [path := write_vcf(tmp_path / "a.vcf")], tmp_path / "a.vcz", worker_processes=0
    )
    for matrix in map(open_matrix, (path, tmp_path / "a.vcz")):
        np.testing.assert_array_equal(np.asarray(matrix), COUNTS)
        assert list(matrix.feature_ids) == ["rs1", "1:7:A:C,T", "rs3"]
    np.testing.assert_array_equal(
        np.asarray(open_matrix(path, layer="DS"))[:, 0], [0.25, 1, 1.75, np.nan]
    )


def test_pgen_with_multiallelic_sites_and_with_dosages(tmp_path, plink2):
    run(
        plink2,
        "--vcf",
        write_vcf(tmp_path / "a.vcf"),
        "--vcf-half-call",
        "m",
        "--make-pgen",
        "--out",
        tmp_path / "a",
    )
    np.testing.assert_array_equal(np.asarray(open_matrix(tmp_path / "a.pgen")), COUNTS)
    first = write_vcf(tmp_path / "b.vcf", VCF[: VCF.index("1 7")])
    run(plink2, "--vcf", first, "dosage=DS", "--make-pgen", "--out", tmp_path / "b")
    np.testing.assert_array_equal(
        np.asarray(open_matrix(tmp_path / "b.pgen"))[:, 0], [0.25, 1, 1.75, np.nan]
    )


@pytest.mark.parametrize("name", ["c.pgen", "c.raw", "c.vcf.gz", "c.bcf", "chr1.bed"])
def test_a_truncated_file_is_refused(exports, tmp_path, name):
    path = shutil.copytree(exports, tmp_path / "copy") / name
    path.write_bytes(path.read_bytes()[:-501])
    with pytest.raises(InputError, match=f"{name}.*truncated"):
        open_matrix(path)


@pytest.mark.parametrize("cut", [3, 9, 30])
def test_a_plain_vcf_cut_in_a_line_is_refused(tmp_path, cut):
    path = write_vcf(tmp_path / "a.vcf")
    path.write_bytes(path.read_bytes()[: -cut - 2])
    with pytest.raises(InputError, match="a.vcf"):
        open_matrix(path)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("name", ["a.h5ad", "a.zarr"])
def test_anndata(tmp_path, form, name, monkeypatch):
    X = sparse.random(40, 30, 0.3, random_state=0, dtype=np.float32).toarray()
    obs = pd.DataFrame(
        {"kind": pd.Categorical(["x", "y", None, "x"] * 10), "n": pd.array([1, None] * 20)}
    )
    data = anndata.AnnData(
        form(X), obs.set_axis([f"c{i}" for i in range(40)]), layers={"twice": form(2 * X)}
    )
    (data.write_h5ad if name == "a.h5ad" else data.write_zarr)(tmp_path / name)
    matrix = open_matrix(tmp_path / name)
    np.testing.assert_array_equal(matrix.to_dask()[5:9, 3:20].compute(), X[5:9, 3:20])
    assert matrix.sample_ids[1] == "c1" and matrix.samples[["kind", "n"]].isna().sum().tolist() == [
        10,
        20,
    ]
    monkeypatch.setattr(annotated, "WIDEST_CSR", 10)
    np.testing.assert_array_equal(np.asarray(open_matrix(tmp_path / name, layer="twice")), 2 * X)
    with pytest.raises(InputError, match="'twice'"):
        open_matrix(tmp_path / name, layer="counts")


def test_one_expression_matrix_as_h5ad_csv_and_transpose(dasksir, tmp_path):
    X, y = linear(n=80, p=120)
    frame = pd.DataFrame(X).add_prefix("g").rename(index="s{}".format)
    anndata.AnnData(frame).write_h5ad(tmp_path / "x.h5ad")
    frame.to_csv(tmp_path / "x.csv")
    frame.T.to_csv(tmp_path / "t.csv.gz")
    pd.Series(y, frame.index, name="y").to_csv(tmp_path / "y.csv")
    tables = set()
    for name in ("x.h5ad", "x.csv", "t.csv.gz"):
        dasksir(
            "fit", tmp_path / name, "--pheno", tmp_path / "y.csv", "--out", tmp_path / f"{name}.out"
        )
        tables.add(pd.read_csv(tmp_path / f"{name}.out/directions.tsv", sep="\t").round(8).to_csv())
    assert len(tables) == 1 and "g3" in tables.pop()


@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, order):
    np.save(tmp_path / "x.npy", X := np.asarray(np.arange(-9, 591).reshape(200, 3), order=order))
    np.testing.assert_array_equal(open_matrix(tmp_path / "x.npy").to_dask()[70:, 1:], X[70:, 1:])
    turned = np.asarray(open_matrix(tmp_path / "x.npy", samples_in="columns", missing=-9))
    np.testing.assert_array_equal(turned, np.where(X == -9, np.nan, X).T)


def test_text_whose_type_widens_part_way(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "BATCH_BYTES", 40)
    X = np.array([[0, np.nan, 2]] * 4 + [[-127, 300, 0.5]] * 2 + [[0.1, 1, 1]])
    np.savetxt(tmp_path / "x.txt", X)
    np.testing.assert_array_equal(np.asarray(open_matrix(tmp_path / "x.txt")), X)


def test_import_keeps_everything_and_plain_zarr_reads_it(dasksir, cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "TALLEST", 128)
    dasksir("import", cohort.bed, out := tmp_path / "c.zarr")
    source, copy = open_matrix(cohort.bed), open_matrix(out)
    np.testing.assert_array_equal(np.asarray(copy), cohort.genotypes)
    pd.testing.assert_frame_equal(copy.features, source.features, check_dtype=False)
    pd.testing.assert_frame_equal(copy.samples, source.samples, check_dtype=False)
    for plain in (zarr.open(out)[:], da.from_zarr(out).compute()):
        np.testing.assert_array_equal(plain, np.nan_to_num(cohort.genotypes, nan=-127))
    assert "1500 ('rs0'" in dasksir("info", out)
    assert "already exists" in dasksir("import", cohort.bed, out, status=2)


def test_a_failed_import_leaves_nothing(dasksir, tmp_path):
    np.save(tmp_path / "x.npy", [[1, 2], [3, np.inf]])
    assert "row 1, column 1" in dasksir("import", tmp_path / "x.npy", tmp_path / "x.zarr", status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["x.npy"]


@pytest.mark.parametrize("damage", ["absent", "corrupt"])
def test_a_damaged_chunk_is_an_error(dasksir, cohort, tmp_path, damage):
    dasksir("import", cohort.bed, out := tmp_path / "c.zarr")
    content = bytearray((chunk := out / "c/0/0").read_bytes())
    content[500] ^= 1
    chunk.unlink() if damage == "absent" else chunk.write_bytes(content)
    assert damage in dasksir(*cohort.fit(tmp_path / "out", data=out), status=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name, shape, n_missing",
    [
        ("arcene/arcene_train.data.gz", (100, 10000), 0),
        ("arcene/arcene_valid.data.gz", (100, 10000), 0),
        ("mice/mice.bed", (1814, 10346), 0),
        ("mice_gemma/mouse_hs1940.bed.gz", (1940, 12226), 0),
        ("expression/riboflavin.npz", (71, 4088), 0),
        ("expression/genevar_cct8.npz", (210, 3220), 0),
        ("expression/rat_eye_trim32.csv.gz", (120, 18975 + 1), 0),
        ("formats/pbmc68k_reduced.h5ad", (700, 765), 0),
        ("formats/freebayes.vcf", (7, 104), 11),
        ("formats/1kg.vcf.gz", (629, 381), None),
        ("formats/GSE19161_series_matrix.txt.gz", (61, 658), 0),
        ("formats/GSE51280_series_matrix.txt.gz", (24, 123), 29),
        ("formats/mice_plink19.raw", (60, 100), 0),
        ("formats/mice_plink2.raw", (60, 100), 0),
    ],
)
def test_public_data(shared, name, shape, n_missing):
    values = np.asarray(open_matrix(shared / name))
    if n_missing is None:
        n_missing = gzip.decompress((shared / name).read_bytes()).count(b"\t./.")
    assert values.shape == shape and np.isnan(values).sum() == n_missing


@pytest.mark.thorough
def test_a_parquet_footer_beyond_arrows_default_limit(tmp_path):
    table = pa.table({"IID": ["a", "b"], "x": [1.0, 2.0]}).replace_schema_metadata(
        {"k": "_" * 101_000_000}
    )
    pq.write_table(table, tmp_path / "wide.parquet")
    assert open_matrix(tmp_path / "wide.parquet").shape == (2, 1)


def test_partitions_of_a_parquet_folder_are_a_column(tmp_path):
    table = pd.DataFrame({"IID": list("abcd"), "site": ["n/e", "s"] * 2, "x": [1, 2, 3, 4]})
    table.to_parquet(tmp_path / "parts", partition_cols=["site"], index=False)
    matrix = open_matrix(tmp_path / "parts")
    assert matrix.samples.to_numpy().tolist() == [
        ["a", "n/e"],
        ["c", "n/e"],
        ["b", "s"],
        ["d", "s"],
    ]
    assert np.asarray(matrix).ravel().tolist() == [1, 3, 2, 4]
    table[["IID"]].to_parquet(tmp_path / "parts" / "site=s" / "other.parquet", index=False)
    with pytest.raises(InputError, match="not Parquet parts of one table.*'x'"):
        open_matrix(tmp_path / "parts")
