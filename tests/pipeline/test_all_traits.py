"""All the traits of a table in one run, with or without a window for each."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from helpers import STORED, linked, read_tsv, summary
from scipy import stats

from dasksir import InputError, load_model, open_matrix
from dasksir.cli.main import main
from dasksir.matrix.arrays import as_matrix
from dasksir.matrix.engine import Engine
from dasksir.model.fitting import Fitter
from dasksir.pipeline import all_traits
from dasksir.pipeline.records import Records
from dasksir.sir.options import Effort, Options
from dasksir.sir.study import Study
from dasksir.study.covariates import as_table
from dasksir.study.response import Response

GENES = {
    "near/1": ("chr1", 1099, 1100, "+"),
    "<b>far</b>": ("chr1", 5499, 5500, "+"),
    "reversed": ("chr2", 9000, 10_000, "-"),
    "noise": ("10", 13_999, 14_000, "+"),
    "flat": ("chr1", 2000, 2001, "+"),
    "desert": ("chr1", 10**6, 10**6 + 1, "+"),
    "elsewhere": ("chr7", 1, 2, "+"),
    "typo": ("chr1", 2000, 2001, "+"),
}
FLAGS = "--cis-window", 1000, "--covar-name", "age", "--threads", 1


@pytest.fixture(scope="module")
def genes(cohort, tmp_path_factory):
    G, rng = np.nan_to_num(cohort.genotypes, nan=1), np.random.default_rng(0)
    values = rng.normal(size=(len(GENES), len(G))).round(3).astype(object)
    values[:3] += [2 * G[:, 3], 2 * G[:, 3], 2 * G[:, 850]]
    values[4], values[7, 5] = 1, "1..2"
    labels = [[*place[:3], name, ".", place[3]] for name, place in GENES.items()]
    header = ["#chr", "start", "end", "id", "group", "strand", *cohort.table["IID"]]
    table = pd.DataFrame(np.hstack([np.array(labels, object), values]), columns=header)
    table.to_csv(path := tmp_path_factory.mktemp("genes") / "genes.bed", sep="\t", index=False)
    return "fit", cohort.bed, "--pheno", path, "--covar", cohort.pheno, *FLAGS


@pytest.fixture(scope="module")
def run(genes, tmp_path_factory):
    out = tmp_path_factory.mktemp("all") / "out"
    assert main([*map(str, genes), "--all-traits", "--out", str(out)]) == 0
    return out


def test_each_trait_sees_its_window_and_failures_are_listed(run):
    files = [
        "credible_sets.tsv",
        "index.html",
        "models.zip",
        "run.json",
        "summary.json",
        "traits.tsv",
    ]
    assert sorted(path.name for path in run.iterdir()) == files
    traits, sets = (
        read_tsv(run / "traits.tsv").set_index("trait"),
        read_tsv(run / "credible_sets.tsv"),
    )
    assert list(traits.index) == list(GENES) and list(traits["n_features"][:4]) == [
        111,
        150,
        299,
        201,
    ]
    assert list(traits["q_value"][:4] < 1e-6) == [True, False, True, False]
    assert sets[["trait", "feature", "column", "distance"]].to_numpy().tolist() == [
        ["near/1", "rs3", 3, -70],
        ["reversed", "rs850", 850, 500],
    ]
    reasons = "constant", "no variant lies within", "chromosome 'chr7'", "'1..2' is not a number"
    assert all(part in text for part, text in zip(reasons, traits["reason"][4:], strict=True))
    page = (run / "index.html").read_text()
    assert "&lt;b&gt;far" in page and "<b>far" not in page and 'type="search"' in page


def test_each_model_can_be_loaded_scored_and_reported_on(dasksir, cohort, genes, run, tmp_path):
    dasksir(*genes, "--trait", "reversed", "--out", alone := tmp_path / "alone")
    dasksir("transform", run / "reversed", cohort.bed, "--out", scores := tmp_path / "scores.tsv")
    assert "rs850" in (alone / "report.html").read_text()
    pd.testing.assert_frame_equal(read_tsv(scores), read_tsv(alone / "scores.tsv"), atol=1e-7)
    model = load_model(run / "near_1")
    assert model.inclusion_.argmax() == 3 and model.n_features_in_ == 1500
    assert load_model(run / "noise").transform(open_matrix(cohort.bed)).shape == (300, 0)
    for path, message in ((run, "several traits"), (run / "flat", "has no model 'flat'")):
        with pytest.raises(InputError, match=message):
            load_model(path)


def test_finished_traits_outlive_a_kill(dasksir, genes, run, tmp_path, monkeypatch):
    add, models = Records.add, []

    def add_until_killed(records, number, record):
        add(records, number, record)
        models.extend(filter(None, [record["model"]]))
        if len(models) == 2:
            with records.path.open("ab") as file:
                file.write(b'{"number": 3, "row"')
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Records, "add", add_until_killed)
        dasksir(*genes, "--all-traits", "--out", tmp_path, status=1)
    assert "traits were finished by an earlier" in dasksir(
        *genes, "--all-traits", "--out", tmp_path
    )
    assert summary(tmp_path)["traffic"]["tasks"] < summary(run)["traffic"]["tasks"]
    for name in ("traits.tsv", "credible_sets.tsv", "models.zip"):
        assert (tmp_path / name).read_bytes() == (run / name).read_bytes()


def test_workers_and_traits_too_large_for_one_give_the_same(
    dasksir, genes, run, tmp_path, start_cluster, monkeypatch
):
    address = start_cluster(2).scheduler_address
    monkeypatch.setattr(all_traits, "HELD_SHARE", 200 * 75 / Engine().worker_memory)
    dasksir(*genes[:-2], "--all-traits", "--scheduler", address, "--out", tmp_path)
    for name in ("traits.tsv", "credible_sets.tsv"):
        pd.testing.assert_frame_equal(read_tsv(tmp_path / name), read_tsv(run / name), rtol=1e-3)


def test_all_columns_of_a_table_but_the_covariates(dasksir, cohort, tmp_path):
    flags = (
        "--pheno",
        cohort.pheno,
        "--covar-name",
        "age",
        "--no-refine",
        "--folds",
        3,
        "--threads",
        2,
    )
    dasksir("fit", cohort.bed, *flags, "--all-traits", "--out", tmp_path)
    traits = read_tsv(tmp_path / "traits.tsv").set_index("trait")
    assert (traits["q_value"] < 0.05).to_dict() == {
        "height": True,
        "status": True,
        "noise": False,
        "site": False,
    }
    assert traits["n_samples"]["status"] == 280
    with zipfile.ZipFile(tmp_path / "models.zip") as archive:
        assert len(archive.namelist()) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cis-window", 5], "needs a BED"),
        (["--all-traits", "--association"], "a file for each trait"),
    ],
)
def test_what_cannot_go_together(dasksir, cohort, tmp_path, flags, message):
    assert message in dasksir(*cohort.fit(tmp_path / "out", *flags), status=2)


def test_p_values_are_uniform_without_signal():
    X, rng = linked(80, 60, 0)
    covariates, effort = as_table(rng.normal(size=(80, 10)), 80), Effort(signal_level=0)
    studies = [
        Study(Options(), 60, Response(rng.exponential(size=80)), covariates, effort=effort)
        for _ in range(100)
    ]
    p_values = [r.estimate.p_value for r in Fitter(as_matrix(X), Engine()).fit(studies)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05


def test_q_values_allow_for_the_share_of_nulls():
    p_values = np.r_[np.full(6, 0.001), 0.04, 0.3, 0.6, 0.9]
    np.testing.assert_allclose(
        all_traits.q_values(p_values)[[0, 6]], 0.6 * np.array([0.01 / 6, 0.4 / 7])
    )


def test_a_stored_run_of_all_traits_opens():
    stored = STORED / "all-traits-1"
    assert list(load_model(stored / "gene").credible_sets_["feature"]) == ["rs3"]


def write_genes(folder, X, chromosomes, genes, values, columns=("#chr", "start", "end", "id")):
    """Variants lie 1,000 base pairs apart. Gives the start of the command."""
    ids, positions = [f"s{i}" for i in range(len(X))], 1000 * np.arange(1, X.shape[1] + 1)
    labels = {"iid": ids, "chromosome": chromosomes, "bp_position": positions}
    to_bed(folder / "g.bed", X.astype(np.int8), labels)
    table = pd.DataFrame(genes, columns=columns).join(pd.DataFrame(values, columns=ids))
    table.to_csv(folder / "genes.bed", sep="\t", index=False)
    flags = "--all-traits", "--cis-window", 10_000, "--threads", 1
    return "fit", folder / "g.bed", "--pheno", folder / "genes.bed", *flags


def test_ancestry_in_windows_is_warned_of_until_it_is_adjusted_for(dasksir, tmp_path):
    rng, origins = np.random.default_rng(0), np.arange(200) % 2
    X = rng.binomial(2, (0.4 + rng.normal(0, 0.1, (2, 600)).clip(-0.3, 0.3))[origins])
    values = [2 * origins + rng.normal(size=200), rng.normal(size=200)]
    genes = [("1", 50_000, 50_001, "stratified"), ("1", 90_000, 90_001, "-noise")]
    command = write_genes(tmp_path, X, ["1"] * 600, genes, values)
    assert "1 trait(s) follow variants far" in dasksir(*command, "--out", tmp_path / "plain")
    traits = read_tsv(tmp_path / "plain/traits.tsv")
    assert "genomic inflation" in traits["notes"][0] and "no direction was" in traits["notes"][1]
    assert load_model(tmp_path / "plain" / traits["model"][1]).n_directions_ == 0
    assert "follow variants far" not in dasksir(*command, "--pcs", 1, "--out", tmp_path / "net")


@pytest.mark.parametrize(("others", "is_fitted"), [("1", True), ("23", False)])
def test_23_is_x_unless_the_genes_have_both(dasksir, tmp_path, others, is_fitted):
    X = (rng := np.random.default_rng(1)).binomial(2, 0.4, (150, 40))
    genes = [("chrX", 29_000, 35_000, "on X", "-"), (others, 0, 1, "other", "+")]
    values, columns = X[:, [30, 0]].T + rng.normal(0, 0.3, (2, 150)), "#chr start end id strand"
    command = write_genes(tmp_path, X, ["1"] * 5 + ["23"] * 35, genes, values, columns.split())
    dasksir(*command, "--out", tmp_path / "out")
    assert pd.isna(read_tsv(tmp_path / "out/traits.tsv")["reason"][0]) == is_fitted
    if is_fitted:
        assert read_tsv(tmp_path / "out/credible_sets.tsv")["distance"][0] == 4000


def test_the_columns_of_a_covariate_file_are_no_traits(dasksir, cohort, tmp_path):
    cohort.table[["IID", "noise", "age"]].to_csv(pheno := tmp_path / "p.csv", index=False)
    cohort.table[["IID", "age"]].to_csv(covar := tmp_path / "c.csv", index=False)
    command = "fit", cohort.bed, "--pheno", pheno, "--all-traits", "--threads", 1, "--covar"
    assert "--covar-name" in dasksir(*command, pheno, "--out", tmp_path / "out", status=2)
    dasksir(*command, covar, "--out", tmp_path / "out")
    assert list(read_tsv(tmp_path / "out/traits.tsv")["trait"]) == ["noise"]
