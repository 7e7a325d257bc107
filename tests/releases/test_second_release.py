"""A program for what the second release, commit cb84365, added. It must also pass with that one.

Whatever is added later, nothing here may be taken out.
"""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from helpers import read_tsv, run_plink
from matplotlib.figure import Figure
from release_study import CLUSTER, NAMES, PEOPLE, READING, N, P, X, Y, follows_y

from dasksir import DTSIR, SAVE, SIR, LassoSIR, MatrixLassoSIR, lasso_cv, open_matrix, plots
from dasksir.cli.arguments import build_parsers

SHUFFLED = PEOPLE.set_index("IID").sample(frac=1, random_state=0)
MATCHING = {"align": True, "min_overlap": 0.9, "absent_as_reference": False}
SET_COLUMNS = ["set", "feature", "column", "probability", "purity"]
TIMES = PEOPLE[["FID", "IID"]].assign(time=np.exp(Y), seen=(np.arange(N) % 4 > 0).astype(int))


@pytest.mark.parametrize("kind", [LassoSIR, DTSIR, MatrixLassoSIR, SIR])
def test_predictions_of_numbers(files, kind):
    matrix, age, model = open_matrix("c.bed"), SHUFFLED[["age"]], kind(n_slices=5, n_pcs=0)
    model.fit(X=matrix, y=SHUFFLED["y"], covariates=age, event=None, align=True)
    assert follows_y(model.predict(X=matrix, covariates=age, **MATCHING))
    low, high = model.predict_interval(X=matrix, covariates=age, level=0.8, **MATCHING).T
    assert 0.65 < np.mean((low < Y) & (high > Y)) < 0.95
    assert model.score(X=matrix, y=SHUFFLED["y"], covariates=age, event=None, **MATCHING) > 0.7
    assert follows_y(model.transform(matrix, absent_as_reference=True)[:, 0])


def test_beliefs_components_and_plots(files):
    model = LassoSIR(n_pcs=1).fit(open_matrix("c.bed"), Y)
    assert model.pcs_.shape == (N, 1) and model.inclusion_[[1, 4]].min() > 0.9
    assert list(model.credible_sets_) == SET_COLUMNS
    assert {"inclusion", "acts_on"} <= set(model.selected_)
    assert {"least_weight", "acts_on"} <= set(model.evidence_)
    assert plots.plot_link(model=model, direction=1, ax=Figure().add_subplot()).has_data()
    assert plots.plot_region(model=model, credible_set=1, ax=Figure().add_subplot()).has_data()


def test_classes_and_censored_times(files):
    matrix, is_ill = open_matrix("c.bed"), SHUFFLED["ill"] == 2
    model = LassoSIR().fit(matrix, is_ill.map({True: "ill", False: "well"}), align=True)
    chances = model.predict_proba(X=matrix, covariates=None, **MATCHING)
    assert list(model.classes_) == ["ill", "well"]
    assert np.mean((chances[:, 0] > 0.5) == (Y > 0)) > 0.8
    model = LassoSIR().fit(X, TIMES["time"], event=TIMES["seen"])
    assert model.score(X, TIMES["time"], event=TIMES["seen"]) > 0.75


def test_save_and_the_solver(files):
    options = {"n_directions": 1, "n_slices": 3, "categorical": False, "quantile_normalize": False}
    options |= {"min_maf": 0.01, "max_missing": 0.5, "n_pcs": 0, "progress": False}
    assert follows_y(SAVE(**options).fit_transform(X, Y))
    assert follows_y(X @ lasso_cv(open_matrix("c.bed"), SHUFFLED["y"], align=True).coef_)


def test_a_fit_its_predictions_and_its_export(dasksir, files):
    (files / "gone.txt").write_text("f0 s0\nf0 s1\n")
    (files / "poor.txt").write_text("rs7\n")
    trait = "--pheno pheno.tsv --trait y --covar pheno.tsv --remove gone.txt"
    dasksir(*f"fit --bfile c {trait} --covar-name age --exclude poor.txt --pcs 1 --out run".split())
    summary = json.loads((files / "run/summary.json").read_text())
    assert (summary["n_samples"], summary["n_features"]) == (N - 2, P - 1)
    assert summary["n_credible_sets"] >= 2 and summary["blend"]
    assert {"r2", "rank_correlation", "interval_coverage"} <= set(summary["out_of_fold_accuracy"])
    assert {"event", "remove", "exclude", "n_pcs"} <= set(summary["options"])
    assert list(read_tsv(files / "run/credible_sets.tsv"))[:5] == SET_COLUMNS
    assert list(read_tsv(files / "run/pcs.tsv")) == ["sample", "PC1"]
    assert {"inclusion", "acts_on"} <= set(read_tsv(files / "run/evidence.tsv"))

    flags = "--overwrite --min-overlap 0.9 --absent-as-reference --threads 1"
    dasksir(*f"transform run --bfile c --out s.tsv {flags}".split())
    assert follows_y(read_tsv(files / "s.tsv")["index_1"])
    flags += f" {trait} --keep keep.txt --level 0.8 --minus-nine missing"
    assert "rank correlation" in dasksir(*f"predict run --bfile c --out p.tsv {flags}".split())
    predictions = read_tsv(files / "p.tsv")
    assert list(predictions) == ["sample", "prediction", "lower", "upper", "index_1"]
    assert np.corrcoef(predictions["prediction"], Y[2:100])[0, 1] > 0.85

    flags = "--format pgs-catalog --direction 1 --name mine --trait height --overwrite"
    for build in ("GRCh38", "GRCh37", "NCBI36", "hg38", "hg19", "hg18", "NR"):
        dasksir(*f"export run --genome-build {build} --out w.txt.gz {flags}".split())
    assert "mine" in gzip.decompress((files / "w.txt.gz").read_bytes()).decode()
    assert {"rs1", "rs4"} <= set(pd.read_csv("w.txt.gz", sep="\t", comment="#")["rsID"])


def test_commands_for_classes_and_times(dasksir, files):
    TIMES.assign(ill=PEOPLE["ill"]).to_csv("t.tsv", sep="\t", index=False)
    cases = {
        "--trait time --event seen": ("", "concordance", "upper"),
        "--trait ill --by-order": (
            "--method save --directions 1",
            "calibration error",
            "probability_",
        ),
    }
    for trait, (method, figure, column) in cases.items():
        flags = f"c.bed --pheno t.tsv {trait} --overwrite"
        dasksir(*f"fit {flags} {method} --out run".split())
        assert figure in dasksir(*f"predict run {flags} --out p.tsv".split())
        assert any(name.startswith(column) for name in read_tsv(files / "p.tsv"))


@pytest.mark.parametrize(
    "written, source",
    [
        ("--make-bed", "--bfile g"),
        ("--make-pgen vzs", "--pfile g vzs"),
        ("--export vcf vcf-dosage=DS-force", "--vcf g.vcf dosage=DS"),
        ("--export bcf", "--bcf g.bcf"),
        ("--export bgen-1.2 ref-first", "--bgen g.bgen ref-first --sample g.sample"),
    ],
)
def test_plinks_names_for_the_data(dasksir, files, plink2, written, source):
    run_plink(plink2, "--bfile", "c", *written.split(), "--out", "g")
    assert str(N) in dasksir("info", *source.split())
    dasksir("import", *source.split(), "g.zarr")
    assert list(open_matrix("g.zarr").feature_ids) == NAMES
    dasksir(*f"fit {source} --pheno pheno.tsv --trait y --method sir --slices 5 --out run".split())
    for command in ("transform", "predict"):
        dasksir(*f"{command} run {source} --out {command}.tsv".split())
        assert follows_y(read_tsv(files / f"{command}.tsv")["index_1"])


def test_flags_that_are_slow_to_run_are_still_taken():
    command = f"predict d a b --out p.tsv --minus-nine value {READING} {CLUSTER}"
    assert vars(build_parsers()[0].parse_args(command.split()))["memory_limit"] == "1GB"
