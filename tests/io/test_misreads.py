"""Files that could pass for something else are read rightly, with a note, or refused."""

import os
import zipfile

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import read_tsv, summary

from dasksir import InputError, open_matrix
from dasksir.cli.main import main
from dasksir.io.formats.bed import BED_MAGIC

N = 120
IDS = [f"S{i:03d}" for i in range(N)]
RNG = np.random.default_rng(0)
G = pd.DataFrame(RNG.binomial(2, 0.4, (N, 8)), IDS).add_prefix("rs").rename_axis("sample")
Y = (G["rs3"] - G["rs5"] + 0.3 * RNG.normal(size=N)).round(3).rename("y")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    G.to_csv("g.csv")
    Y.to_csv("y.csv")


def write(name, header, row, rows=range(N)):
    lines = [row.format(i=i, id=IDS[i], y=Y.iloc[i], k=i % 40) for i in rows]
    with open(name, "w") as file:
        file.write("\n".join([header, *lines]) + "\n")
    return name


def assert_scores_as_fitted(dasksir, data):
    log = dasksir("transform", "out", data, "--out", "new.tsv", "--overwrite")
    assert len((fitted := read_tsv("out/scores.tsv")).columns) == 2
    pd.testing.assert_frame_equal(read_tsv("new.tsv"), fitted)
    return log


@pytest.mark.parametrize(
    "header, row, status, message",
    [
        ("mouse y", "{id} {y} {k}", 0, "read as a row name"),
        ("IID y", "{id} {y} {k}", 2, "one name fewer"),
        ("IID,y", "{id},{k}%", 2, "a number with a unit"),
        ("IID,y,note", '{id},{y},"open\n{id}b,1,a\n{id}c,1,b', 2, "line 2: a quote is never"),
        ('IID\ty\tnote\nS\t1\t"open', "{id}\t{y}\ta", 2, "line 2: a quote is never closed"),
        ("IID,y,note", '{id},{y},"two\nlines, really"', 0, "120 samples matched"),
        ("IID y", "{id} {y}\n# next", 0, "120 samples matched"),
    ],
)
def test_phenotypes(dasksir, header, row, status, message):
    flags = "--pheno", write("p", header, row), "--trait", "y", "--out", "out"
    assert message in dasksir("fit", "g.csv", *flags, status=status)


def test_row_numbers_that_could_start_at_zero_or_one(dasksir):
    np.save("g.npy", G)
    command = "fit", "g.npy", "--out", "out", "--pheno"
    assert "from 0 or from 1" in dasksir(
        *command, write("p", ",y", "{i},{y}", range(1, N)), status=2
    )
    assert "1 direction" in dasksir(*command, write("p", ",y", "{i},{y}", range(N - 1)))


def test_a_pedigree_files_sex_is_a_covariate_and_absent_features_are_counted(dasksir, tmp_path):
    write("c", "FID IID PAT MAT SEX AGE", "f {id} 0 0 1 {k}")
    flags = "--covar", "c", "--extract", write("x", "rs3\nrs5", "other{i}", range(3))
    assert "3 IDs of x" in dasksir("fit", "g.csv", "--pheno", "y.csv", "--out", "out", *flags)
    assert summary(tmp_path / "out")["covariates"] == ["SEX", "AGE"]


def test_a_pipe_is_refused(dasksir):
    os.mkfifo("pipe")
    for inputs in (["pipe"], ["g.csv", "--pheno", "y.csv", "--keep", "pipe"]):
        assert "is a pipe" in dasksir("fit", *inputs, "--out", "out", status=2)


def test_a_refused_run_leaves_the_folder_as_it_was(tmp_path):
    for name in (".work", ".scratch"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine").touch()
    before = set(tmp_path.rglob("*"))
    assert main(["fit", "g.csv", "--pheno", "y.csv", "--out", "."]) == 2
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("scale", [1, 0.5])
def test_an_undeclared_missing_code_is_pointed_out_and_a_declared_one_remembered(dasksir, scale):
    (G * [scale, *[1] * 7]).mask(np.random.default_rng(0).random(G.shape) < 0.05, -9).to_csv("m")
    command = "fit", "m", "--pheno", "y.csv", "--out", "out", "--overwrite"
    assert "name it with missing=" in dasksir(*command)
    dasksir(*command, "--missing", -9)
    assert "as in the fit" in assert_scores_as_fitted(dasksir, "m")


def test_the_fits_layer_is_scored_and_missing_codes_in_obs_are_no_classes(dasksir, tmp_path):
    obs = pd.DataFrame({"y": Y.round(1).astype(str), "kind": np.where(Y > 0, "high", "low")})
    obs.iloc[:7] = "NA"
    anndata.AnnData(np.log1p(G), obs, layers={"counts": G.to_numpy()}).write_h5ad("a.h5ad")
    dasksir("fit", "a.h5ad", "--trait", "kind,y", "--out", "both")
    found = [summary(tmp_path / "both" / name) for name in ("kind", "y")]
    assert [(s["n_samples"], s["classes"]) for s in found] == [(113, ["high", "low"]), (113, None)]
    dasksir("fit", "a.h5ad", "--layer", "counts", "--pheno", "y.csv", "--out", "out")
    assert_scores_as_fitted(dasksir, "a.h5ad")
    assert "--layer counts is not used" in assert_scores_as_fitted(dasksir, "g.csv")


def test_raw_files_that_count_opposite_alleles_of_a_c_g_variant(dasksir):
    pedigree = pd.DataFrame({"FID": "f", "IID": IDS, "PAT": 0, "MAT": 0, "SEX": 1}, IDS)
    for allele, counts in (("C", G), ("G", 2 - G)):
        table = pedigree.assign(PHENOTYPE=Y).join(counts.add_suffix(f"_{allele}"))
        table.to_csv(f"{allele}.raw", sep=" ", index=False)
    dasksir("fit", "C.raw", "--out", "out")
    assert "strand-ambiguous" in assert_scores_as_fitted(dasksir, "G.raw")
    dasksir("fit", "g.csv", "--pheno", "y.csv", "--out", "out", "--overwrite")
    assert "had no alleles in the fit" in assert_scores_as_fitted(dasksir, "C.raw")


@pytest.mark.parametrize(
    "columns",
    [
        [*IDS, "gene"],
        ["", "gene", *IDS],
        ["#chr", "start", "gene_id", *IDS],
        ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *IDS],
    ],
    ids=lambda columns: columns[0] or "row numbers",
)
def test_feature_ids_among_annotations(columns):
    labels = dict.fromkeys(("gene", "gene_id", "SNP"), list(G)) | {"": range(1, 9)}
    labels |= {"#chr": "chr1", "CHR": 1, "start": range(8), "POS": range(8), "(C)M": 0}
    G.T.assign(**labels, COUNTED="A", ALT="G")[columns].to_csv("t", sep="\t", index=False)
    matrix = open_matrix("t")
    assert list(matrix.feature_ids) == list(G) and list(matrix.sample_ids) == IDS
    assert ("effect_allele" in matrix.features) == ("COUNTED" in columns)
    np.testing.assert_array_equal(matrix, G)


def test_a_header_in_a_fam_file_is_no_sample(cohort, tmp_path):
    for suffix in (".bed", ".bim"):
        (tmp_path / f"c{suffix}").symlink_to(cohort.bed.with_suffix(suffix))
    header = "FID IID PAT MAT SEX PHENO\n"
    (tmp_path / "c.fam").write_text(header + cohort.bed.with_suffix(".fam").read_text())
    assert list(open_matrix("c.bed").sample_ids) == list(cohort.table["IID"])


@pytest.fixture
def open_with_bim(tmp_path):
    """Opens a .bed of one sample and two variants."""
    (tmp_path / "c.bed").write_bytes(BED_MAGIC + bytes(2))
    (tmp_path / "c.fam").write_text("f s 0 0 0 -9\n")

    def opened(text):
        (tmp_path / "c.bim").write_text(text)
        return open_matrix("c.bed")

    return opened


@pytest.mark.parametrize(
    "text",
    [
        "1 a 0 100 A G\n\n2 b 0.5 2e2 C T\n",
        "# without CM\n1 a 100 A G\n2 b 200 C T",
        "##x\n#CHROM POS ID REF ALT INFO\n1 100 a G A two words\n2 200 b T C\n",
    ],
)
def test_each_layout_of_a_list_of_variants(open_with_bim, text):
    found = open_with_bim(text).features.to_numpy().tolist()
    assert found == [["a", "A", "G", "1", 100], ["b", "C", "T", "2", 200]]


@pytest.mark.parametrize(
    "text, message",
    [
        ("1 a 0 100 A G\n1 SNP 2 0 200 C T\n", "line 2: 7 fields instead of 6"),
        ("1 a 100 A G\n1 b 0 200 C T\n", "line 2: 6 fields instead of 5"),
        ("1 a 0 100 A G\n1 b 0 far C T\n", "line 2: expected the fields"),
        ("#CHROM POS ID REF\n1 100 a G\n1 200 b T\n", "line 1: the header lacks 'ALT'"),
    ],
)
def test_shifted_fields_are_not_taken_for_positions_and_alleles(open_with_bim, text, message):
    with pytest.raises(InputError, match=f"c.bim, {message}"):
        open_with_bim(text)


def test_a_lone_row_of_distinct_counts_is_a_sample():
    assert np.asarray(open_matrix(write("one", "5,3,9,7", "", ()))).tolist() == [[5, 3, 9, 7]]


def test_files_in_an_archive_that_are_no_arrays_are_passed_over():
    np.savez("g.npz", X=G)
    with zipfile.ZipFile("g.npz", "a") as archive:
        archive.writestr("README.txt", "Counts of alleles")
    np.testing.assert_array_equal(open_matrix("g.npz"), G)


def test_duplicate_ids_keep_files_from_being_put_in_one_order():
    np.savez("a.npz", X=np.eye(3), samples=["s", "s", "t"])
    np.savez("b.npz", X=np.eye(3), samples=["t", "s", "s"])
    with pytest.raises(InputError, match="a.npz, which has duplicate sample IDs: 's'"):
        open_matrix(["a.npz", "b.npz"])


def test_matrix_market_is_not_taken_for_a_table():
    write("m.mtx", "%%MatrixMarket matrix coordinate integer general", "{i} {k} 1")
    with pytest.raises(InputError, match="Matrix Market"):
        open_matrix("m.mtx")
