"""Calls and dosages have one value in every variant format, and valid files are read."""

import gzip
import shutil

import numpy as np
import pytest
import zarr
import zstandard
from bio2zarr import vcf as vcf2zarr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from test_sources import run, write_vcf

from dasksir import InputError, LassoSIR, open_matrix
from dasksir.io.tables.table_file import TableFile
from dasksir.pipeline.cohort import sample_names

DS = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n'
HEADER = """##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=X>
##contig=<ID=Y>
##contig=<ID=MT>
##INFO=<ID=END,Number=1,Type=Integer,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
{}#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def vcf(tmp_path):
    def write(*records, declared=DS, name="a.vcf"):
        return write_vcf(tmp_path / name, HEADER.format(declared) + "\n".join(records))

    return write


@pytest.fixture
def plink(plink2):
    return lambda *flags: run(plink2, "--threads", 1, "--memory", 640, *flags)


def values(source, layer=None):
    return np.asarray(open_matrix(source, layer=layer)).T


def compressed(path):
    run(shutil.which("bgzip") or pytest.skip("tabix is not installed"), "--keep", path)
    return f"{path}.gz"


def as_zarr(path):
    vcf2zarr.convert([path], store := path.with_suffix(".vcz"), worker_processes=0)
    return store


def test_dosages_on_every_chromosome_are_plinks_and_round_to_the_calls(vcf, plink, tmp_path):
    path = vcf(
        "1 5 mixed A G . . . GT:DS 0/0:0.04 0/1 1/1:. ./.:.",
        "1 6 typed A G . . . GT 0/0 0/1 1/1 ./.",
        "X 5000000 x A G . . . GT:DS 0:0.02 1:0.98 0/1:1.03 1/1:2",
        "X 5000001 x2 A G . . . GT:DS 1 1:0.97 0/0:0.01 0/1",
        "Y 5000000 y A G . . . GT:DS 0:0.01 1:0.99 . .",
        "MT 50 m A G . . . GT:DS 1:1 0:0.03 1:0.96 0:0",
    )
    (tmp_path / "sex").write_text("#IID SEX\na 1\nb 1\nc 2\nd 2\n")
    plink("--vcf", path, "dosage=DS", "--update-sex", "sex", "--make-pgen", "--out", "p")
    plink("--pfile", "p", "--export", "vcf", "vcf-dosage=DS", "--out", "exported")
    plink("--pfile", "p", "--export", "bcf", "vcf-dosage=DS-force", "--out", "exported")
    plink("--pfile", "p", "--make-bed", "--out", "calls")
    plink("--pfile", "p", "--export", "Av", "--out", "exported")
    plink("--pfile", "p", "--export", "bgen-1.2", "ref-first", "--out", "exported")
    expected = [
        [0.04, 1, 2, nan],
        [0, 1, 2, nan],
        [0.04, 1.96, 1.03, 2],
        [2, 1.94, 0.01, 1],
        [0.02, 1.98, nan, nan],
        [2, 0.06, 1.92, 0],
    ]
    assert_allclose(values("p.pgen"), expected, atol=1e-3)
    assert_allclose(values("exported.bgen", "ref-first"), expected, atol=1e-3)
    assert_allclose(2 - values("exported.traw"), expected, atol=1e-3)
    assert_array_equal(values("calls.bed"), np.round(expected))
    run("tabix", compressed(path))
    for source in (path, as_zarr(tmp_path / "a.vcf.gz"), "exported.vcf", "exported.bcf"):
        assert_allclose(values(source, "DS"), expected, atol=1e-3, err_msg=str(source))
        assert_array_equal(values(source), np.round(expected))
    notes = " ".join(open_matrix(path, layer="DS").notes)
    assert "7 calls have no DS" in notes and "are doubled" in notes


def test_haploid_dosages_that_reach_two_are_not_doubled_again(vcf):
    path = vcf(
        "X 1 x A G . . . GT:DS 0:0.2 0:0 0/1:1 1/1:2", "X 2 y A G . . . GT:DS 0:0 1:1.9 0/1:1 0/0:0"
    )
    assert_allclose(values(path, "DS"), [[0.2, 0, 1, 2], [0, 1.9, 1, 0]], atol=1e-6)


@pytest.mark.parametrize("declared", [DS.replace("Float", "Integer"), ""])
def test_integer_and_undeclared_dosages(vcf, declared):
    records = "1 1 a A G . . . DS 0 1 2 .", "1 2 b A G,T . . . DS 0,0 1,1 0,1 ."
    found = values(vcf(*records, declared=declared), "DS")
    assert_array_equal(found, [[0, 1, 2, nan], [0, 2, 1, nan]])


def test_absent_or_wordy_dosages_are_named(vcf):
    with pytest.raises(InputError, match="DS at 1:7 is not a number"):
        values(vcf("1 7 a A G . . . DS 0 1 two .", declared=""), "DS")
    with pytest.raises(InputError, match="no DS in any record"):
        values(vcf("1 7 a A G . . . GT 0/0 0/1 0/1 0/0", declared=""), "DS")


def test_a_record_without_calls_and_a_leading_phase(vcf):
    path = vcf("1 1 a A G . . . DP 3 4 5 6", "1 2 b A G . . . GT |0|1 /1/1 |1 0/0")
    assert_array_equal(values(path), [[nan] * 4, [1, 2, 2, 0]])
    assert "1 records have no GT" in open_matrix(path).notes[0]
    with pytest.raises(InputError, match="line 11 has 'A/G' for the genotype of sample b"):
        values(vcf("1 1 a A G . . . GT 0/0 A/G 0/0 0/0"))


@pytest.mark.parametrize("end", ["\n\n\n", "  \n", "\n \n", "\r\n\r\n"])
def test_blank_lines_and_trailing_spaces(vcf, end):
    path = vcf("1 1 a A G . . . GT 0/0 0/1 0/0 1/1;1 2 b A G . . . GT 0/0 0/1 1/1 0/1;")
    path.write_bytes(path.read_bytes().replace(b";", end.encode()))
    assert_array_equal(values(path), [[0, 1, 0, 2], [0, 1, 2, 1]])


def test_reference_blocks_and_placeholder_alleles(vcf):
    path = vcf(
        "1 10 . A <NON_REF> . . END=19 GT 0/0 0/0 ./. 0/0",
        "1 20 v A G,<NON_REF> . . . GT 0/1 1/1 0/2 0/0",
        "1 30 . C <*> . . . GT 0/0 0/0 0/0 0/0",
    )
    for matrix in map(open_matrix, (path, as_zarr(path))):
        assert_array_equal(np.asarray(matrix).T, [[0, 0, nan, 0], [1, 2, nan, 0], [0] * 4])
        assert list(matrix.features["effect_allele"]) == ["<NON_REF>", "G", "<NON_REF>"]
        assert list(matrix.features["end"]) == [19, 20, 30]
        assert "multi-allelic" not in " ".join(matrix.notes)
    joined = open_matrix([vcf("X 7 w A G . . . GT 0/1 1/1 0/0 0/0", name="b.vcf"), path])
    assert list(joined.features["end"]) == [7, 19, 20, 30]


def test_vcf_zarr_with_text_as_bytes():
    group = zarr.open_group("g.vcz", mode="w", zarr_format=2)
    group.attrs["contigs"] = ["7"]
    arrays = {
        "call_genotype": np.array([[[0, 1], [1, 1]]], np.int8),
        "variant_position": np.array([5]),
        "variant_contig": np.array([0]),
        "variant_allele": np.array([["G", "A", ""]], "S1"),
        "sample_id": np.array(["s", "t"], "S1"),
    }
    for key, data in arrays.items():
        group.create_array(key, data=data)
    matrix = open_matrix("g.vcz")
    assert matrix.features.iloc[0].tolist() == ["7:5:G:A", "A", "G", "7", 5]
    assert list(matrix.sample_ids) == ["s", "t"] and np.asarray(matrix).tolist() == [[1], [2]]


@pytest.fixture
def pgen(vcf, plink, tmp_path):
    path = vcf("1 5 v A G . . . DS 0.25 1 1.5 2", "1 6 w C T . . . DS 0 0.75 1 2")
    plink("--vcf", path, "dosage=DS", "--make-pgen", "vzs", "--out", "p")
    return tmp_path / "p.pgen"


def test_a_compressed_pvar_whole_in_two_frames_and_cut(pgen):
    packed = (pvar := pgen.with_suffix(".pvar.zst")).read_bytes()
    text = zstandard.ZstdDecompressor().decompressobj().decompress(packed)
    for content in (packed, zstandard.compress(text[:-5]) + zstandard.compress(text[-5:])):
        pvar.write_bytes(content)
        assert open_matrix(pgen).features.iloc[1].tolist() == ["w", "T", "C", "1", 6]
    pvar.write_bytes(packed[:-4])
    with pytest.raises(InputError, match="p.pvar.zst is truncated"):
        open_matrix(pgen)


def test_dosages_of_a_pgen_with_an_external_index(pgen, plink):
    whole = pgen.read_bytes()
    first_record = int.from_bytes(whole[12:20], "little")
    index = whole[:2] + b"\x30" + whole[3:12] + (3).to_bytes(8, "little") + whole[20:first_record]
    pgen.write_bytes(whole[:2] + b"\x20" + whole[first_record:])
    with pytest.raises(InputError, match="p.pgen.pgi"):
        open_matrix(pgen)
    pgen.with_suffix(".pgen.pgi").write_bytes(index)
    plink("--pfile", "p", "vzs", "--freq", "--out", "valid")
    assert_array_equal(values(pgen), [[0.25, 1, 1.5, 2], [0, 0.75, 1, 2]])


@pytest.mark.parametrize(
    "text",
    [
        "# made by hand\n#IID\tSEX\na\t1\nb\t1\nc\t2\nd\t2\n",
        "#IID\tSEX\na\t1\tx\nb\t1\nc\t2\tx y\nd\t2\n",
        "#FID IID SID SEX\r\nf a 1 1\r\nf b 1 1\r\nf c 1 2\r\nf d 1 2\r\n",
    ],
)
def test_psam_files_that_plink_reads(pgen, plink, text):
    pgen.with_suffix(".psam").write_bytes(text.encode())
    plink("--pfile", "p", "vzs", "--freq", "--out", "valid")
    samples = open_matrix(pgen).samples
    assert list(samples["IID"]) == list("abcd") and list(samples["SEX"]) == list("1122")


def test_samples_of_one_individual_are_matched_by_sid(pgen):
    pgen.with_suffix(".psam").write_text("#IID SID\na 1\na 2\nb 1\nb 2\n")
    (pheno := pgen.with_name("y")).write_text("#IID SID y\nb 2 4\na 2 2\nb 1 3\na 1 1\n")
    table = TableFile(pheno).matched(matrix := open_matrix(pgen), False)
    assert table.values("y").sort_index().astype(int).tolist() == [1, 2, 3, 4]
    assert sample_names(matrix).to_dict("list") == {"sample": list("aabb"), "SID": list("1212")}


def test_a_short_psam_line_is_named(pgen):
    pgen.with_suffix(".psam").write_bytes(gzip.compress(b"#IID SEX\na 1\nb\nc 2\nd 2\n"))
    with pytest.raises(InputError, match="p.psam, line 3: 1 fields instead of 2"):
        open_matrix(pgen)


def test_frequencies_are_over_the_ploidy(tmp_path):
    counts = (rng := np.random.default_rng(0)).binomial(4, [0.7, 0.07, 0.3, 0.5], (200, 4))
    lines = [
        "##fileformat=VCFv4.2",
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *map(str, range(200))]),
    ]
    for j, column in enumerate(counts.T):
        calls = ("/".join("0" * (4 - k) + "1" * k) for k in column)
        lines.append("\t".join([f"1\t{j + 1}\tv{j}\tA\tG\t.\t.\t.\tGT", *calls]))
    (path := tmp_path / "g.vcf").write_text("\n".join(lines) + "\n")
    y = counts.sum(axis=1) + 0.1 * rng.normal(size=200)
    model = LassoSIR(refine=False, min_maf=0.1, n_directions=1).fit(open_matrix(path), y)
    assert list(np.flatnonzero(model.directions_[0])) == [0, 2, 3]
