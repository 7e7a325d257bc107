"""From the files of a run to its samples, features, traits and covariates."""

import gzip
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import write_calls_as_bgen

from dasksir import InputError
from dasksir.io.options import ReadOptions
from dasksir.io.tables.sheets import TextSheet
from dasksir.io.tables.turned import bed_labels
from dasksir.io.text.cells import as_cell
from dasksir.pipeline.cohort import Inputs, load_cohort
from dasksir.pipeline.features import feature_groups
from dasksir.sir.options import Options

N = 40
RNG = np.random.default_rng(0)
IDS = [f"s{i}" for i in range(N)]
X = pd.DataFrame(RNG.integers(0, 3, (N, 6)), pd.Index(IDS, name="IID"), [f"g{j}" for j in range(6)])
TABLE = pd.DataFrame(
    {"y": RNG.normal(size=N).round(3), "age": RNG.integers(20, 70, N), "site": ["a", "b"] * 20},
    X.index,
)
needs_plink = pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("X.csv")
    TABLE.to_csv("p.csv")


def load(data="X.csv", **flags):
    flags = {"pheno": "p.csv", "trait": "y"} | flags
    for name in {"pheno", "covar", "keep", "remove", "extract", "exclude"} & flags.keys():
        flags[name] = Path(flags[name])
    return load_cohort(Inputs([data], **flags), ReadOptions(), Options())


def notes(cohort):
    return "\n".join(cohort.notes[cohort.studies[0]])


def written(name, text):
    Path(name).write_text(text)
    return name


def assert_adjusts_for(study, *columns):
    design = np.column_stack([np.ones(N), *columns]).astype(float)
    expected = design @ np.linalg.pinv(design)
    np.testing.assert_allclose(study.covariates @ study.covariates.T, expected, atol=1e-8)


def assert_is_the_table(cohort):
    np.testing.assert_array_equal(cohort.studies[0].response.values, TABLE["y"])
    assert_adjusts_for(cohort.studies[0], TABLE["age"], TABLE["site"] == "b")


def plink(*words):
    flags = "--threads", "1", "--memory", "700", "--out", "out"
    subprocess.run(["plink2", *words, *flags], check=True, capture_output=True)


def write_bed(families, ids=IDS):
    calls = np.array(["A A", "A C", "C C"])[X]
    rows = (
        f"{f} {i} 0 0 1 -9 {' '.join(c)}\n" for f, i, c in zip(families, ids, calls, strict=True)
    )
    written("g.ped", "".join(rows))
    written("g.map", "".join(f"1 g{j} 0 {j + 1}\n" for j in range(6)))
    plink("--pedmap", "g", "--make-bed")
    for ending in (".bed", ".bim", ".fam"):
        Path("out" + ending).rename("g" + ending)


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


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"])
def test_dates_are_numbers_with_a_note(form):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(TABLE["age"], "D")
    TABLE.assign(day=days.dt.strftime(form)).to_csv("t")
    cohort = load(pheno="t", covar_name="day")
    assert_adjusts_for(cohort.studies[0], TABLE["age"])
    assert "dates are read as numbers" in notes(cohort)


@pytest.mark.parametrize(
    "cells, message",
    [
        (["01/02/2024", "03/04/2024"], "day or the month first"),
        (["13/02/24", "03/04/24"], "two digits"),
        (["2024-01-02", "2024-02-30"], "line 3, column v: '2024-02-30' is not a date"),
        (["<0.5", "<0.5", "<0.5", "0.7"], "'<0.5' is not a number.*limit of detection"),
        (["1.5", ">100", "2.5", "0.7"], "line 3, column v: '>100' .*limit of detection"),
        (["1.5", "2024-03-01", "2.5", "0.7"], "'2024-03-01' is not a number"),
        (["NA"], "missing for every sample"),
    ],
)
def test_doubtful_values_are_refused_with_their_cause(cells, message):
    TABLE.assign(v=cells * (N // len(cells))).to_csv("t")
    with pytest.raises(InputError, match=message):
        load(pheno="t", covar_name="v")


@pytest.mark.parametrize("save", ["to_csv", "to_parquet"])
def test_odd_spaces_make_no_further_class(save):
    wings = ["north\xa0wing", "south  wing\u200b", *["north wing", "south wing"] * 19]
    getattr(TABLE.assign(wing=pd.Categorical(wings)), save)("t")
    response = load(pheno="t", trait="wing").studies[0].response
    assert response.classes == ["north wing", "south wing"] and list(response.values) == [0, 1] * 20


def test_an_error_names_the_trait_that_causes_it():
    TABLE.assign(scarce=TABLE["y"][:4]).to_csv("t")
    with pytest.raises(InputError, match="trait scarce, .* 4 of 40 samples.*out of --trait"):
        load(pheno="t", trait="y,scarce")


def test_repeated_feature_names_are_noted():
    assert "repeated" not in notes(load())
    X.rename(columns={"g2": "g1"}).to_csv("X.csv")
    assert "repeated feature names (1: 'g1')" in notes(load())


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
@pytest.mark.parametrize(
    "samples, variants",
    [
        ("1 3\n", "g1\n"),
        ("1 99\n2 4\n2 4\n1 5\n", "g1 g2\nabsent\ng4 g1 g5\n"),
        ("1 99\n", "absent\n"),
        ("2 3\n", "g2\tg3\n"),
        ("#FID\tIID\tnote\n1\t7\tleft\n", "g0\n\ng3\n"),
        ("", ""),
    ],
)
def test_remove_and_exclude_mean_what_they_do_in_plink(samples, variants):
    ids = pd.Index(range(1, N + 1), name="IID")
    write_bed([1, 2] * 20, ids)
    TABLE.set_axis(ids).to_csv("p.csv")
    lists = {
        "remove": written("r", samples),
        "exclude": written("e", variants),
        "keep": written("k", "".join(f"{2 - i % 2} {i}\n" for i in ids[:-2])),
        "extract": written("x", "g0\ng1\ng2\ng3\ng4\n"),
    }
    flags = [word for name, path in lists.items() for word in (f"--{name}", path)]
    plink("--bfile", "g", *flags, "--write-samples", "--write-snplist")
    cohort = load("g.bed", **lists)
    expected = pd.read_csv("out.id", sep="\t", dtype=str)["IID"]
    assert list(cohort.matrix.sample_ids[cohort.studies[0].rows]) == list(expected)
    assert (
        list(cohort.matrix.feature_ids[cohort.columns]) == Path("out.snplist").read_text().split()
    )


def test_a_list_that_removes_nothing_is_noted():
    cohort = load(remove=written("r", "other\n"), exclude=written("e", "a|b\n"))
    assert len(cohort.studies[0].rows) == N and len(cohort.columns) == 6
    assert "no sample in common" in notes(cohort) and "names none of the features" in notes(cohort)
    with pytest.raises(InputError, match="leaves no features"):
        load(exclude=written("e", " ".join(X)))


@needs_plink
@pytest.mark.parametrize("families", [["0"] * N, IDS, ["fam"] * N, ["fam_a"] * N])
def test_the_samples_of_a_traw_file_are_matched(families):
    write_bed(families)
    plink("--bfile", "g", "--export", "Av")
    SHUFFLED.to_csv("p.csv")
    assert_is_the_table(load("out.traw", covar_name="age,site"))
    TABLE.assign(FID=families).to_csv("p.csv")
    assert_is_the_table(load("out.traw", covar_name="age,site"))


@needs_plink
def test_a_heterozygote_column_counts_no_allele_and_goes_with_its_variant():
    write_bed(IDS)
    plink("--bfile", "g", "--export", "AD")
    cohort = load("out.raw", extract=written("x", "g1"))
    features = cohort.matrix.features.iloc[cohort.columns]
    assert list(features["feature"]) == ["g1", "g1_HET"]
    assert features["effect_allele"].iloc[1] == ""
    np.testing.assert_array_equal(np.asarray(cohort.matrix)[:, 3], X["g1"] == 1)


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


@pytest.mark.parametrize(("codes", "n_used"), [("01", N), ("0122", 30)])
def test_sex_in_a_sample_file_reads_alike_beside_the_genotypes(codes, n_used):
    write_calls_as_bgen("g.bgen", X.to_numpy())
    rows = "".join(f"{i} NA {codes[k % len(codes)]} {TABLE.y[i]}\n" for k, i in enumerate(IDS))
    written("g.sample", f"ID_1 ID_2 sex y\n0 0 D P\n{rows}")
    for pheno in (Path("g.sample"), None):
        inputs = Inputs(["g.bgen"], pheno, "y", covar_name="sex")
        assert len(load_cohort(inputs, ReadOptions(), Options()).studies[0].rows) == n_used


def test_columns_beside_letters_have_no_plink_codes():
    calls = X.map(["AA", "AG", "GG"].__getitem__)
    calls.assign(score=np.arange(N) % 3, SEX=np.arange(N) % 2).to_csv("letters.csv")
    inputs = Inputs(["letters.csv"], trait="score", covar_name="SEX")
    (study,) = load_cohort(inputs, ReadOptions(), Options()).studies
    assert len(study.rows) == N and study.response.classes is None


@pytest.mark.parametrize(
    ("spread", "flag", "n_used"), [(1, None, N - 3), (1, "value", N), (900, None, N)]
)
def test_a_missing_code_lies_far_from_the_other_values(spread, flag, n_used):
    TABLE.assign(y=np.r_[[-999] * 3, spread * TABLE.y[3:]]).to_csv("p.csv")
    cohort = load(minus_nine=flag)
    assert len(cohort.studies[0].rows) == n_used
    assert ("-999 is read as missing, 3 times" in notes(cohort)) == (n_used < N)


def test_codes_are_stated_with_their_counts():
    TABLE.assign(ill=1 + (np.arange(N) < 9), CNSR=1 * (np.arange(N) < 13)).to_csv("p.csv")
    assert "2 is read as case, 9 times, and 1 as control, 31" in notes(load(trait="ill"))
    said = notes(load(trait="age", event="CNSR"))
    assert "'1' is read as an event, 13 times, and '0' as a censored time, 27" in said


def test_samples_are_left_out_before_they_are_checked():
    spoilt = {"age": np.r_[-5, TABLE.age[1:]], "dead": ["withdrew", *[0, 1, 1] * 13]}
    TABLE.assign(**spoilt, y=["withdrew", *TABLE.y[1:]]).to_csv("p.csv")
    cohort = load(trait="age", event="dead", covar_name="y", remove=written("gone", "s0\n"))
    assert cohort.studies[0].dropped == {"in --remove": 1}


def test_a_total_is_no_sample():
    np.save("X.npy", X)
    pd.concat([TABLE, TABLE[:1].set_axis(pd.Index(["Total"], name="IID"))]).to_csv("p.csv")
    cohort = load("X.npy")
    assert len(cohort.studies[0].rows) == N and "'Total', is no sample" in notes(cohort)
    X.rename(index={IDS[-1]: "Total"}).to_parquet("X.parquet")
    with pytest.raises(InputError, match="X.parquet, row 40: 'Total' is no ID"):
        load("X.parquet")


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


def test_variants_go_by_any_of_their_names():
    write_calls_as_bgen("g.bgen", X.to_numpy(), IDS, "01")
    names = written("names", "rs01_0 Affx-01-1 chr1:300 1:400:G:A 1:500:A:T 2:600\n")
    assert list(load("g.bgen", extract=names).columns) == [0, 1, 2, 3]
    assert list(load("g.bgen", exclude=names, covar_name="1:600").columns) == [4]


def test_genes_go_by_their_symbols():
    genes = X.T.rename_axis("gene_id")
    genes.insert(0, "symbol", ["TP53", "g0", "MYC", "CD4", "CD8A", "ACTB"])
    genes.to_csv("genes.csv")
    cohort = load("genes.csv", trait="CD4", exclude=written("names", "MYC\ng0\n"))
    assert list(cohort.columns) == [1, 4, 5]
    groups = feature_groups(cohort.matrix, Path(written("groups", "TP53 a\ng1 a\nACTB b\n")))
    assert list(pd.Series(groups).fillna("")) == ["a", "a", "", "", "", "b"]


def test_a_column_of_symbols_beside_ids_does_not_widen_a_list():
    X.T.rename_axis("transcript_id").assign(symbol=list("AABBCC")).to_csv("genes.csv")
    listed = written("listed.csv", "g0,A\ng2,B\n")
    assert list(load("genes.csv", extract=listed).columns) == [0, 2]
    TABLE.assign(a=TABLE.age).to_csv("p.csv")
    assert len(load("genes.csv", covar_name="a").columns) == 6


def test_hidden_ids_are_not_confused_with_the_order_of_a_run():
    X.assign(run_order=RNG.permutation(N) + 1).to_csv("bare.csv", index=False)
    TABLE.set_axis(range(1, N + 1)).to_csv("numbered.csv")
    (study,) = load("bare.csv", pheno="numbered.csv").studies
    np.testing.assert_array_equal(study.response.values, TABLE.y)


def test_hidden_ids_with_a_duplicate_are_refused():
    X.assign(mouse=np.r_[901, 901:940]).to_csv("bare.csv", index=False)
    TABLE.assign(mouse=np.arange(940, 900, -1)).to_csv("mice.csv", index=False)
    with pytest.raises(InputError, match="duplicate sample IDs: '901'"):
        load("bare.csv", pheno="mice.csv")


def test_partitions_without_ids_have_no_order():
    TABLE.to_parquet("parts", partition_cols=["site"], index=False)
    with pytest.raises(InputError, match="changed the order of its rows"):
        load(pheno="parts", by_order=True)
