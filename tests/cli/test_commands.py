import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import zarr
from helpers import assert_same_results, linear, read_tsv, summary

from dasksir import LassoSIR, load_model, open_matrix
from dasksir.io.simulation import Simulation
from dasksir.pipeline.outputs import folder_names


def test_fit_writes_what_the_estimator_finds(dasksir, cohort, tmp_path):
    log = dasksir(
        *cohort.fit(tmp_path, "--covar-name", "age,SITE", "--group-by", "FID", trait="status")
    )
    table = cohort.table
    model = LassoSIR().fit(
        cohort.genotypes, table["status"], table[["age", "site"]], groups=table["FID"]
    )
    np.testing.assert_allclose(load_model(tmp_path).directions_, model.directions_, atol=1e-7)
    directions, scores = read_tsv(tmp_path / "directions.tsv"), read_tsv(tmp_path / "scores.tsv")
    assert list(directions)[:4] == ["feature", "effect_allele", "direction_1", "other_allele"]
    assert {"rs3", "rs400", "rs1100"} <= set(directions["feature"])
    assert list(scores["sample"]) == list(table["IID"][20:])
    np.testing.assert_allclose(
        scores["index_1"], model.transform(cohort.genotypes)[20:, 0], atol=1e-6
    )
    facts = summary(tmp_path)
    assert (facts["n_samples"], facts["n_features"], facts["n_selected"]) == (
        280,
        1500,
        len(directions),
    )
    assert (
        facts["samples_dropped"] == {"missing response": 20}
        and str(cohort.pheno) in facts["inputs"]
    )
    assert facts["passes"] == len(re.findall(r"pass \d+:", log))
    assert "http://127.0.0.1:" in log and "\r" not in log and "\x1b" not in log


def test_several_traits_share_passes_and_no_signal_is_no_error(dasksir, cohort, tmp_path):
    assert "no direction was found" in dasksir(
        *cohort.fit(tmp_path / "all", trait="height,status,noise")
    )
    for trait in ("height", "status"):
        dasksir(*cohort.fit(tmp_path / trait, trait=trait))
        assert_same_results(tmp_path / trait, tmp_path / "all" / trait)
    assert summary(tmp_path / "all")["passes"] < sum(
        summary(tmp_path / t)["passes"] for t in ("height", "status")
    )
    assert summary(empty := tmp_path / "all/noise")["n_directions"] == 0
    assert (
        read_tsv(empty / "directions.tsv").empty
        and "No direction" in (empty / "report.html").read_text()
    )
    dasksir("transform", empty, cohort.bed, "--out", tmp_path / "s.tsv")
    assert read_tsv(tmp_path / "s.tsv").shape == (300, 1)
    assert "several traits" in dasksir(
        "transform", tmp_path / "all", cohort.bed, "--out", tmp_path / "t", status=2
    )


def test_every_trait_gets_a_folder_that_can_be_made():
    names = folder_names(["a/b", "A b", "run.json", "..", "身長" * 60, "身長" * 61])
    assert names[:4] == ["a_b", "A_b_2", "run.json_2", "trait"]
    assert names[4] != names[5] and max(len(name.encode()) for name in names) <= 255


def test_lists_filters_and_groups(dasksir, cohort, tmp_path):
    cohort.table[["FID", "IID"]][:250].to_csv(tmp_path / "keep", sep=" ", header=False, index=False)
    (tmp_path / "extract").write_text("\n".join(f"rs{j}" for j in range(600)))
    (tmp_path / "genes").write_text("\n".join(f"rs{j}\tgene{j // 3}" for j in range(500)))
    flags = "--keep", tmp_path / "keep", "--extract", tmp_path / "extract", "--maf", 0.15
    dasksir(
        *cohort.fit(
            out := tmp_path / "out",
            *flags,
            "--penalty",
            "group-lasso",
            "--feature-groups",
            tmp_path / "genes",
        )
    )
    frequency = np.nanmean(cohort.genotypes[:250, :600], axis=0) / 2
    assert (summary(out)["n_samples"], summary(out)["n_features"]) == (250, 600)
    assert summary(out)["features_dropped"] == {"minor allele too rare": (frequency < 0.15).sum()}
    assert {"rs3", "rs400", *(f"rs{j}" for j in (4, 5) if frequency[j] >= 0.15)} <= set(
        read_tsv(out / "directions.tsv")["feature"]
    )


@pytest.mark.parametrize("method", ["lasso-sir", "dt-sir", "matrix-lasso", "sir"])
def test_a_bare_array_is_matched_by_order(dasksir, tmp_path, method):
    X, y = linear(p=20)
    zarr.create_array(tmp_path / "x.zarr", data=X, chunks=(64, 7), zarr_format=2)
    pd.DataFrame({"y": y}).to_csv(tmp_path / "y.csv", index=False)
    dasksir(
        "fit",
        tmp_path / "x.zarr",
        "--pheno",
        tmp_path / "y.csv",
        "--method",
        method,
        "--out",
        out := tmp_path / "o",
    )
    dasksir("transform", out, tmp_path / "x.zarr", "--out", tmp_path / "s.tsv")
    pd.testing.assert_frame_equal(
        scores := read_tsv(tmp_path / "s.tsv"), read_tsv(out / "scores.tsv")
    )
    assert scores["sample"][1] == "1" and np.corrcoef(scores["index_1"], y)[0, 1] > 0.9


def test_a_trait_in_the_matrix_is_no_feature_and_names_stay_text(dasksir, tmp_path):
    X, y = linear(p=20)
    frame = pd.DataFrame(X).add_prefix("<script>")
    frame.insert(1, name := r"<b>$\y$", y)
    frame.to_csv(tmp_path / "x.csv", index=False)
    dasksir("fit", tmp_path / "x.csv", "--trait", name, "--out", out := tmp_path / "o")
    assert summary(out)["n_features"] == 20 and name not in set(
        read_tsv(out / "directions.tsv")["feature"]
    )
    page = (out / "report.html").read_text()
    assert "&lt;script&gt;0" in page and "<script>" not in page and "<b>$" not in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}


def test_the_fam_phenotype_serves_without_pheno(dasksir, cohort, tmp_path):
    for suffix in (".bed", ".bim"):
        (tmp_path / f"c{suffix}").symlink_to(cohort.bed.with_suffix(suffix))
    codes = cohort.table["status"].map({"ill": 2, "well": 1}).fillna(0).astype(int)
    fam = cohort.table[["FID", "IID"]].assign(
        a=0, b=0, sex=0, first=codes, second=cohort.table["noise"]
    )
    fam.to_csv(tmp_path / "c.fam", sep=" ", header=False, index=False)
    assert "missing, control and case" in dasksir(
        "fit", tmp_path / "c", "--out", out := tmp_path / "o"
    )
    assert summary(out)["n_samples"] == 280 and summary(out)["classes"] == ["control", "case"]


@pytest.mark.parametrize(
    "flags, message",
    [
        (["--trait", "weight"], "no column 'weight'; it has 'height'"),
        (["--slices", "400"], "too few for 400 slices"),
        (["--method", "sir"], "--method lasso-sir"),
        (["--covar-name", "height"], "explain height exactly"),
        (["--covar", "absent.tsv"], "cannot open absent.tsv"),
        (["--directions", "0"], "at least 1"),
        (["--memory-limit", "lots"], "a size such as"),
        (["--workers", "2", "--scheduler", "x"], "one kind of cluster"),
        (["--colour"], "unrecognized"),
    ],
)
def test_bad_input_is_one_message_before_any_work(dasksir, cohort, tmp_path, flags, message):
    log = dasksir(*cohort.fit(tmp_path / "out", *flags), status=2)
    assert (
        message in log.splitlines()[-1] and "dashboard" not in log and not any(tmp_path.iterdir())
    )


def test_config_holds_the_flags_and_flags_win(dasksir, cohort, tmp_path):
    text = (
        f"data = '{cohort.bed}'\npheno = '{cohort.pheno}'\ntrait = "
        "['height']\nout = 'o'\nrefine = false\nslices = 5\nseed = 3\n"
    )
    (config := tmp_path / "run.toml").write_text(text)
    dasksir("fit", "--config", config, "--slices", 6)
    assert {"refine": False, "n_slices": 6, "random_state": 3}.items() <= summary(tmp_path / "o")[
        "options"
    ].items()
    for line, message in (
        ("slises = 3", "did you mean 'slices'"),
        ("screen = 'many'", "screen cannot be 'many'"),
        ("[jobqueue]\nkind = 'pbs'\ncorez = 2", "'corez'"),
    ):
        config.write_text(text + line)
        assert message in dasksir("fit", "--config", config, status=2)


@pytest.mark.parametrize(
    "covariance, expected", [("ar", [0.5, 0.5, 0.25]), ("dense", [0.2, 0.2, 0.1])]
)
def test_simulated_covariance_holds_across_blocks(dasksir, tmp_path, covariance, expected):
    flags = "--setting", "I", "--samples", 40000, "--features", 140, "--covariance", covariance
    dasksir("simulate", tmp_path / "s.zarr", *flags)
    X = np.asarray(open_matrix(tmp_path / "s.zarr"))
    np.testing.assert_allclose(np.cov(X.T)[[0, 127, 9], [1, 128, 11]], expected, atol=0.02)
    part = Simulation("I", 40000, 140, covariance=covariance).read(
        slice(32760, 32790), slice(130, 135)
    )
    np.testing.assert_allclose(part, X[32760:32790, 130:135], atol=1e-6)


def test_help_imports_nothing_heavy():
    code = "import sys, dasksir.cli.main; print({'numpy', 'dask', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_beside_a_bare_array_covariates_follow_the_phenotypes_ids(dasksir, tmp_path):
    X, y = linear(p=20)
    np.save(tmp_path / "x.npy", X)
    table = pd.DataFrame({"FID": np.arange(1001, 1201), "IID": np.arange(1001, 1201)})
    table.assign(y=y).to_csv(tmp_path / "y", sep=" ", header=False, index=False)
    table.assign(c=X[:, 0])[::-1].to_csv(tmp_path / "c", sep=" ", header=False, index=False)
    files = "--pheno", tmp_path / "y", "--covar", tmp_path / "c"
    assert "has no header" in dasksir(
        "fit", tmp_path / "x.npy", *files, "--out", out := tmp_path / "o"
    )
    expected = LassoSIR().fit(X, y, X[:, 0]).directions_
    np.testing.assert_allclose(load_model(out).directions_, expected, atol=1e-7)
    assert read_tsv(out / "scores.tsv")["sample"][0] == "1001"


def test_remove_and_exclude_are_the_opposites_of_keep_and_extract(dasksir, cohort, tmp_path):
    samples, variants = cohort.table["IID"].tolist(), [f"rs{j}" for j in range(1500)]
    lists = {"keep": samples[:250], "extract": variants[:9]}
    lists |= {"remove": samples[250:], "exclude": variants[9:]}
    for name, ids in lists.items():
        (tmp_path / name).write_text("\n".join(ids))
    common = "--pheno", cohort.pheno, "--trait", "height", "--method", "sir", "--directions", 1
    for one, other in (("keep", "extract"), ("remove", "exclude")):
        flags = f"--{one}", tmp_path / one, f"--{other}", tmp_path / other
        out = tmp_path / f"{one}.out"
        dasksir("fit", "--bfile", cohort.bed.with_suffix(""), *common, *flags, "--out", out)
    assert (summary(out)["n_samples"], summary(out)["n_features"]) == (250, 9)
    assert_same_results(tmp_path / "keep.out", out)


def test_formulas_stay_text_and_are_read_back(dasksir, tmp_path):
    X, y = linear(60, 4)
    samples = pd.Index(["=2+2", "-7", *(f"s{i}" for i in range(58))], name="IID")
    frame = pd.DataFrame(X, samples, ["=1+1", "@SUM(A1)", "(-)-epicatechin", "-"])
    frame.assign(y=y).to_csv(data := tmp_path / "x.csv")
    flags = "--method", "sir", "--directions", 1, "--slices", 4
    dasksir("fit", data, "--trait", "y", *flags, "--out", out := tmp_path / "out")
    dasksir("transform", out, data, "--out", tmp_path / "new.tsv")
    for name in ("directions.tsv", "evidence.tsv"):
        names = read_tsv(out / name)["feature"].tolist()
        assert names == ["'=1+1", "'@SUM(A1)", "(-)-epicatechin", "-"]
    for scores in (out / "scores.tsv", tmp_path / "new.tsv"):
        assert read_tsv(scores)["sample"].tolist()[:3] == ["'=2+2", "-7", "s0"]
    (features := tmp_path / "features").write_text("\n".join(names))
    again = "--pheno", out / "scores.tsv", "--extract", features, "--out", tmp_path / "again"
    dasksir("fit", data, "--trait", "index_1", *flags, *again)
    assert [summary(tmp_path / "again")[key] for key in ("n_samples", "n_features")] == [60, 4]
