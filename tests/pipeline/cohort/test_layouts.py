"""Tables of traits and covariates, in each layout."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_study import (
    IDS,
    TABLE,
    N,
    X,
    assert_adjusts_for,
    assert_is_the_table,
    load,
    needs_plink,
    notes,
    plink,
    write_bed,
    written,
)

from dasksir import InputError
from dasksir.io.tables.sheets import TextSheet
from dasksir.io.tables.turned import bed_labels
from dasksir.io.text.cells import as_cell

SHUFFLED = TABLE.sample(frac=1, random_state=0)


LAYOUTS = {
    "parquet": lambda path: SHUFFLED.reset_index().to_parquet(path),
    "parquet with an index": lambda path: SHUFFLED.rename_axis(None).to_parquet(path),
    "turned parquet": lambda path: SHUFFLED.T.astype(str).to_parquet(path),
    "QTLtools": lambda path: SHUFFLED.T.to_csv(path, sep=" ", index_label="id"),
    "tensorQTL": lambda path: SHUFFLED.T.to_csv(path, sep="\t"),
    "turned capitals": lambda path: SHUFFLED.rename(index=str.upper).T.to_csv(path),
    "turned by R": lambda path: SHUFFLED.T.to_csv(path, sep="\t", index_label=False),
    "IDs last": lambda path: SHUFFLED.assign(animal=SHUFFLED.index).to_csv(path, index=False),
    "Oxford": lambda path: written(
        path,
        "ID_1 ID_2 missing y age site\n0 0 0 P C D\n"
        + "".join(f"{i} {i} 0 {y} {a} {ord(s)}\n" for i, y, a, s in SHUFFLED.itertuples()),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_trait_and_covariates(layout):
    LAYOUTS[layout]("t")
    assert_is_the_table(load(pheno="t", covar_name="age,site"))
    assert_is_the_table(load(pheno="t", covar="t"))
    assert_is_the_table(load(covar="t", covar_name="site,age"))


def test_covariates_in_columns_are_recognised_by_numeric_ids():
    ids = pd.Index(range(1, N + 1), name="IID")
    X.set_axis(ids).to_csv("X.csv")
    (table := TABLE.set_axis(ids)).to_csv("p.csv")
    table[["site", "age"]][::-1].T.to_csv("c", sep="\t")
    assert_is_the_table(load(covar="c"))


def test_numbered_fields_are_not_taken_for_samples():
    ids = pd.Index(range(1, N + 1), name="eid")
    X.set_axis(ids).to_csv("X.csv")
    table = TABLE.assign(**{str(k): 1.5 for k in range(2, 50)}).set_axis(ids)
    table.to_csv("p.csv")
    assert_is_the_table(load(covar_name="age,site"))


@pytest.mark.parametrize("names", ["#chr start end phenotype_id", "#Chr start end pid gid strand"])
def test_a_trait_comes_from_a_bed_of_molecular_phenotypes(names):
    rows = [[*names.split(), *SHUFFLED.index]]
    for k in range(300):
        labels = ["1", f"{k}e+05", f"{k + 1}e+05", f"exon{k}", "gene", "+"][: len(names.split())]
        rows.append([*labels, *(SHUFFLED["y"] if k == 250 else range(N))])
    text = "\n".join("\t".join(map(str, row)) for row in rows)
    Path("e.bed.gz").write_bytes(gzip.compress(text.encode()))
    X.T.rename_axis(None).to_csv("X.csv")  # only the BED's IDs tell which way round this is
    cohort = load(pheno="e.bed.gz", trait="exon250")
    np.testing.assert_array_equal(cohort.studies[0].response.values, TABLE["y"])
    assert cohort.n_unmatched == 0
    with pytest.raises(InputError, match="has no row 'absent'; it has 'exon0'"):
        load(pheno="e.bed.gz", trait="absent")


def test_samples_after_a_single_position_make_no_bed():
    sheet = TextSheet(Path(written("t", "chr pos a b c\n1 5 0 1 2\n")), is_list=False)
    assert not bed_labels(sheet.first, sheet.head)


def test_parquet_keeps_classes_dates_and_whole_ids():
    ids = pd.Index(range(2**53, 2**53 + N), name="IID")
    X.set_axis(ids).to_csv("X.csv")
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE["age"], "D")
    grade = pd.Categorical(["low", "high"] * 20, ["low", "high"])
    TABLE.assign(day=days, grade=grade).set_axis(ids).to_parquet("t")
    study = load(pheno="t", trait="grade", covar_name="day").studies[0]
    assert study.response.classes == ["low", "high"] and len(study.rows) == N
    assert_adjusts_for(study, TABLE["age"])
    Path("t").write_bytes(Path("t").read_bytes()[:-20])
    with pytest.raises(InputError, match="t is not a whole Parquet file"):
        load(pheno="t")


def test_memory_follows_the_columns_that_are_used():
    others = ("\t" + "note " * 20) * 40
    rows = (f"s{i}\t{TABLE['y'].iloc[i % N]}{others}\n" for i in range(4000))
    written("wide", "IID\ty" + "".join(f"\tc{j}" for j in range(40)) + "\n" + "".join(rows))
    tracemalloc.start()
    cohort = load(pheno="wide")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(cohort.studies[0].response.values, TABLE["y"])
    assert peak < Path("wide").stat().st_size


def test_a_column_that_is_not_used_still_shows_the_decimal_mark():
    table = TABLE.assign(z=0.5, w=[f"1,{100 + i}" for i in range(N)])[["age", "site", "z", "w"]]
    table.to_csv("t", sep="\t", decimal=",")
    values = load(pheno="t", trait="w").studies[0].response.values
    np.testing.assert_allclose(values, 1.1 + np.arange(N) / 1000)


def test_covariates_without_a_header_are_called_covar():
    TABLE[["age", "site"]].to_csv("c", header=False)
    cohort = load(covar="c")
    assert_is_the_table(cohort)
    assert "'IID', 'COVAR1', 'COVAR2'" in notes(cohort) and "PHENO" not in notes(cohort)


def test_escaped_names_read_back_as_themselves():
    ids, names = ["=2+2", "-7", "'=3", "'tis", *IDS[4:]], ["=1+1", "@a", "(-)-b", "+c", "e", "f"]
    np.savez("X.npz", X=X.to_numpy(float), samples=ids, features=names)
    table = TABLE.set_axis(list(map(as_cell, ids))).rename(columns={"y": as_cell("=y")})
    table.to_csv("t", sep="\t", index_label="sample")
    lists = {"remove": written("r", as_cell("=2+2")), "exclude": written("e", as_cell("@a"))}
    cohort = load("X.npz", pheno="t", trait="=y", **lists)
    np.testing.assert_array_equal(cohort.studies[0].response.values, TABLE["y"][1:])
    assert list(cohort.columns) == [0, 2, 3, 4, 5]


@needs_plink
def test_plinks_sample_file_is_a_table():
    write_bed(IDS)
    TABLE.assign(FID=IDS).reset_index()[["FID", "IID", *TABLE]].to_csv("t", sep=" ", index=False)
    plink("--bfile", "g", "--pheno", "t", "--export", "bgen-1.2")
    assert_is_the_table(load("g.bed", pheno="out.sample", covar_name="age,site"))


def test_a_discrete_covariate_of_a_sample_file_with_any_first_name():
    rows = "".join(f"{i} {k % 3 + 1} {TABLE.y[i]}\n" for k, i in enumerate(IDS))
    cohort = load(pheno=written("p.txt", f"sample_id centre y\n0 D P\n{rows}"), covar_name="centre")
    assert_adjusts_for(cohort.studies[0], np.arange(N) % 3 == 0, np.arange(N) % 3 == 1)


def test_sample_zero_with_a_grade_is_no_row_of_types():
    X.set_axis(pd.RangeIndex(N, name="IID")).to_csv("numbered.csv")
    rows = "".join(f"{k},{'DC'[k % 2]}\n" for k in range(N))
    assert (
        len(load("numbered.csv", pheno=written("p.txt", f"pupil,y\n{rows}")).studies[0].rows) == N
    )


@pytest.mark.parametrize("name", ["genes.bed.parquet", "genes.csv"])
def test_a_bed_with_a_pandas_index(name):
    places = pd.DataFrame(
        {"#chr": "chr1", "start": [9, 2, 5], "end": 10, "phenotype_id": list("abc")}
    )
    genes = places.join(pd.DataFrame(np.outer([1, 2, 3], TABLE.y), columns=IDS)).sort_values(
        "start"
    )
    (genes.to_csv if name.endswith("csv") else genes.to_parquet)(name)
    np.testing.assert_allclose(load(pheno=name, trait="b").studies[0].response.values, 2 * TABLE.y)
    assert load(name).matrix.shape == (N, 3)


def test_a_header_that_lacks_two_names_is_no_title():
    rows = "".join(f"1\t5\t6\tgene{k}\t.\t+" + f"\t{k}.5" * N + "\n" for k in range(4))
    bed = written("genes.bed", "\t".join(["#chr", "start", "end", "id", *IDS]) + "\n" + rows)
    with pytest.raises(InputError, match="line 1: the header has 44 names, but the rows have 46"):
        load(pheno=bed, trait="gene1")
