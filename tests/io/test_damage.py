"""A file that is cut short, or ends in zeros, is refused by name unless it is still a valid one."""

import gzip
import shutil
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from helpers import run_plink, write_calls_as_bgen
from scipy import io, sparse

from dasksir import InputError, open_matrix
from dasksir.io.formats.store import write_store
from dasksir.io.tables.table_file import TableFile
from dasksir.io.text import limits

N, P = 40, 30
G = np.random.default_rng(0).binomial(2, 0.5, (N, P))
IDS, NAMES = [f"s{i}" for i in range(N)], [f"v{j}" for j in range(P)]
TABLE = pd.DataFrame(G + 0.25, pd.Index(IDS, name="sample"), NAMES)
CALLS = np.array(["0/0", "0/1", "1/1"])[G.T]


def vcf(name):
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=1>"]
    lines.append('##FORMAT=<ID=GT,Number=1,Type=String,Description="call">')
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *IDS]))
    lines += ["\t".join([f"1\t{j + 1}\tv{j}\tA\tG\t.\t.\t.\tGT", *CALLS[j]]) for j in range(P)]
    Path(name).write_text("\n".join(lines) + "\n")


def by_plink(*flags):
    def write(name):
        vcf("plain.vcf")
        plink2 = shutil.which("plink2") or pytest.skip("plink2 is not installed")
        run_plink(plink2, "--vcf", "plain.vcf", *flags, "--out", "g")

    return write


def hapmap(name):
    labels = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
    calls = np.array(["AA", "AG", "GG"])[G.T]
    rows = [[f"v{j}", "A/G", 1, j + 1, "+", *["NA"] * 6, *calls[j]] for j in range(P)]
    pd.DataFrame(rows, columns=labels.split() + IDS).to_csv(name, sep="\t", index=False)


def matrix_market(name):
    io.mmwrite("matrix.mtx", sparse.coo_array(G.T))
    Path("barcodes.tsv").write_text("\n".join(IDS) + "\n")
    Path("features.tsv").write_text("\n".join(NAMES) + "\n")
    if name.endswith(".gz"):
        packed("matrix.mtx")


def packed(name):
    Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
    Path(name).unlink()


def tenx(last):
    def write(name):
        counts = sparse.csr_array(G)
        arrays = {key: getattr(counts, key) for key in ("data", "indices", "indptr")}
        arrays |= {"barcodes": np.array(IDS, "S"), "features/id": np.array(NAMES, "S")}
        arrays["shape"] = P, N
        with h5py.File(name, "w") as file:
            for key in sorted(arrays, key=last.__eq__):
                file[f"matrix/{key}"] = arrays[key]

    return write


def annotated(form):
    return anndata.AnnData(form(G + 0.0), pd.DataFrame(index=IDS), pd.DataFrame(index=NAMES))


def bed(name):
    to_bed("g.bed", G.astype("i1"), {"iid": IDS, "sid": NAMES})
    if name.endswith(".gz"):
        packed("g.bed")


def bgen(name):
    write_calls_as_bgen("g.bgen", G)
    Path("g.sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + "".join(f"{i} {i} 0\n" for i in IDS))


def store(name):
    TABLE.to_csv("t.csv")
    write_store(open_matrix("t.csv"), Path(name))


def parts(name):
    Path(name).mkdir()
    for k in (0, 1):
        TABLE[20 * k : 20 * k + 20].to_parquet(f"{name}/part-{k}.parquet")


def molecular(name):
    places = pd.DataFrame(
        {"#chr": 1, "start": range(P), "end": range(1, P + 1), "id": NAMES}, NAMES
    )
    places.join(TABLE.T).to_csv(name, sep="\t", index=False)


def geo(name):
    table = TABLE.T.rename_axis("ID_REF").to_csv(sep="\t")
    Path(name).write_text(f"!series_matrix_table_begin\n{table}!series_matrix_table_end\n")


# What is opened, how it is written, and the file that is damaged, if it is another.
FORMATS = [
    ("t.csv", TABLE.to_csv),
    ("t.csv.gz", TABLE.to_csv),
    ("t.xlsx", TABLE.to_excel),
    ("t.parquet", TABLE.to_parquet),
    ("parts", parts, "parts/part-1.parquet"),
    ("geo.txt", geo),
    ("genes.bed", molecular),
    ("g.hmp.txt", hapmap),
    ("x.npy", lambda name: np.save(name, TABLE)),
    ("x.npz", lambda name: np.savez(name, X=G)),
    ("g.vcf", vcf),
    ("g.vcf.gz", by_plink("--export", "vcf", "bgz")),
    ("g.bcf", by_plink("--export", "bcf")),
    ("g.raw", by_plink("--export", "A")),
    ("g.traw", by_plink("--export", "Av")),
    *(("g.pgen", by_plink("--make-pgen"), f"g.{end}") for end in ("pgen", "pvar", "psam")),
    *(("g.bed", bed, f"g.{end}") for end in ("bed", "bim", "fam")),
    ("g.bed.gz", bed),
    *(("g.bgen", bgen, f"g.{end}") for end in ("bgen", "sample")),
    *(("matrix.mtx", matrix_market, each) for each in ("matrix.mtx", "barcodes.tsv")),
    ("matrix.mtx.gz", matrix_market),
    *((f"{last}.h5", tenx(last)) for last in ("indptr", "indices", "barcodes")),
    ("dense.h5ad", annotated(np.asarray).write_h5ad),
    ("sparse.h5ad", annotated(sparse.csr_matrix).write_h5ad),
    *(("s.zarr", store, f"s.zarr/{each}") for each in ("c/0/0", "labels.json.gz", "zarr.json")),
]
ANY_BYTES_ARE_VALUES = ("g.bed", "g.pgen", "x.npy")
LINE_BY_LINE = ("t.csv", "genes.bed", "g.hmp.txt", "g.vcf", "g.raw", "g.traw")
"""Formats that state no length, so that a cut after any line, or in a last number, is valid."""


def damaged(content, rng):
    for lost in (*rng.integers(3, 60, 3), *rng.integers(60, len(content), 5)):
        yield content[:-lost], False
        yield content[:-lost] + bytes(lost), True


def is_start_of(values, whole):
    """All but the last value of the last line must be as they were."""
    n, p = values.shape
    return np.count_nonzero(values != whole[:n, :p]) <= 1 and (n == N or p == P)


@pytest.mark.parametrize("case", FORMATS, ids=lambda case: case[-1] if len(case) > 2 else case[0])
def test_a_matrix(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, write, *other = case
    write(name)
    whole, file, n_refused = open_matrix(name), Path(*other or [name]), 0
    values = np.asarray(whole)
    for content, is_zeroed in damaged(file.read_bytes(), np.random.default_rng(len(name))):
        file.write_bytes(content)
        try:
            found = np.asarray(matrix := open_matrix(name))
        except InputError as error:
            assert file.name in str(error) or name in str(error)
            n_refused += 1
            continue
        if str(file) in LINE_BY_LINE and (not is_zeroed or "zero bytes" in str(matrix.notes)):
            assert is_start_of(found, values)
        elif not (is_zeroed and str(file) in ANY_BYTES_ARE_VALUES):
            np.testing.assert_array_equal(found, values)
            is_last_label_cut = not is_zeroed and bool(other)
            for axis in ("sample_ids", "feature_ids"):
                own, before = (
                    np.ravel(getattr(each, axis))[: -is_last_label_cut or None]
                    for each in (matrix, whole)
                )
                np.testing.assert_array_equal(own, before)
    assert n_refused


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.xlsx", "t.parquet"])
def test_a_sample_table(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("X.csv")
    next(write for each, write, *_ in FORMATS if each == name)(name)
    for content, is_zeroed in damaged(Path(name).read_bytes(), np.random.default_rng(1)):
        Path(name).write_bytes(content)
        try:
            values = TableFile(Path(name), ["v3"]).matched(open_matrix("X.csv"), False).values("v3")
        except InputError as error:
            assert name in str(error)
        else:
            assert len(values) == N or (name == "t.csv" and not is_zeroed)
            np.testing.assert_array_equal(values.astype(float), TABLE["v3"][: len(values)])


@pytest.mark.parametrize(("name", "write"), [("g.bed.gz", bed), ("matrix.mtx.gz", matrix_market)])
def test_gzip_may_not_expand_without_limit(name, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(limits, "ANY_EXPANSION", 2**16)
    write(name)
    Path(name).write_bytes(gzip.compress(gzip.decompress(Path(name).read_bytes()) + b"\n" * 2**22))
    with pytest.raises(InputError, match="unpacks to more than 500 times"):
        open_matrix(name)
