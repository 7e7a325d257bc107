"""A program written for the first release, commit 63aef13. It must also pass with that release.

It uses every public name, argument, attribute, flag, output file, column and summary key. Whatever
is added later, nothing here may be taken out.
"""

import json

import numpy as np
import pytest
from distributed import LocalCluster
from helpers import read_tsv
from matplotlib.figure import Figure
from release_study import CLUSTER, GENES, NAMES, PEOPLE, READING, N, P, X, Y, follows_y

import dasksir as package
from dasksir import (
    DTSIR,
    SIR,
    DasksirWarning,
    InputError,
    LassoSIR,
    MatrixLassoSIR,
    lasso_cv,
    load_model,
    open_matrix,
    plots,
)
from dasksir.cli.arguments import build_parsers

COMMON = {"n_directions": 1, "n_slices": 5, "categorical": False, "quantile_normalize": False}
COMMON |= {"min_maf": 0.01, "max_missing": 0.5, "progress": False}
FOLDS = {"cv": 3, "random_state": 1, "standardize": True}
PENALTY = {"penalty": "sparse-group-lasso", "l1_ratio": 0.6, "feature_groups": GENES}
PENALTY |= {"penalty_factors": np.ones(P)}
ESTIMATORS = {
    "default": (LassoSIR, FOLDS),
    "published": (LassoSIR, FOLDS | {"refine": False, "screen": 6, "alpha": "1se"}),
    "penalised": (LassoSIR, FOLDS | PENALTY | {"alpha": "theory", "theory_constant": 0.5}),
    "dt-sir": (DTSIR, FOLDS | {"screen": 4}),
    "matrix-lasso": (MatrixLassoSIR, FOLDS | {"alpha": "min"}),
    "sir": (SIR, {}),
}
VARIANT = ["feature", "effect_allele", "other_allele", "chromosome", "position"]
COLUMNS = {
    "directions.tsv": "feature effect_allele direction_1 other_allele chromosome position",
    "scores.tsv": "sample index_1",
    "out_of_fold.tsv": "sample index_1 fold",
    "evidence.tsv": "feature fold_share dt_statistic mean sd",
}
SUMMARY = """trait n_samples n_features n_directions n_selected n_slices classes covariates
    samples_dropped features_dropped directions eigenvalues dimension_criterion notes warnings
    format_version passes traffic samples_not_in_data seed options inputs versions seconds"""
INSIDE_SUMMARY = {
    "dimension_criterion": "name values",
    "traffic": "tasks bytes_to_workers bytes_from_workers",
    "versions": "dasksir python dask distributed numba numpy scipy zarr",
    "options": """method n_directions n_slices categorical refine screen cv random_state alpha
        theory_constant penalty l1_ratio standardize quantile_normalize min_maf max_missing data
        pheno trait trait_type covar covar_name covar_categorical group_by keep extract minus_nine
        by_order penalty_factors feature_groups""",
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_estimators(files, name):
    kind, options = ESTIMATORS[name]
    matrix, model = open_matrix("c.bed"), kind(**COMMON, **options)
    model.fit(X=matrix, y=Y, covariates=PEOPLE[["age"]], groups=PEOPLE["FID"])
    assert (model.n_directions_, model.n_samples_, model.n_features_in_) == (1, N, P)
    assert model.directions_.shape == (1, P) and model.support_[[1, 4]].all()
    assert model.eigenvalues_[0] > 0 and model.passes_ >= 1
    assert model.dt_statistic_.shape == (P,) and model.folds_.shape == (N,)
    assert list(model.feature_names_in_) == NAMES
    assert list(model.get_feature_names_out(input_features=None)) == ["index_1"]
    columns = {*VARIANT, "direction_1", "column", "mean", "sd", "dt_statistic", "fold_share"}
    assert columns <= set(model.selected_)
    evidence = model.evidence_.loc["direction_1", ["strength", "z", "penalty"]]
    if kind is LassoSIR:
        assert (evidence > 0).all() and follows_y(model.oof_indices_)
        for plot in (plots.plot_response, plots.plot_cv, plots.plot_path):
            assert plot(model=model, direction=1, ax=Figure().add_subplot()).has_data()
        for plot in (plots.plot_manhattan, plots.plot_dimension):
            assert plot(model=model, ax=Figure().add_subplot()).has_data()
    assert follows_y(indices := model.transform(X=matrix, min_overlap=0.9))
    model.save(path="model.json")
    np.testing.assert_allclose(load_model(path="model.json").transform(matrix), indices)


def test_the_solver():
    grid, options = [0.3, 0.1, 0.03], FOLDS | PENALTY | {"alpha": "1se", "early_stopping": False}
    path = lasso_cv(
        X=X, y=Y, penalties=grid, covariates=PEOPLE[["age"]], groups=PEOPLE["FID"], **options
    )
    assert follows_y(X @ path.coef_ + path.intercept_) and path.penalty_ in grid
    assert list(path.penalties_) == grid and path.coef_path_.toarray().shape == (3, P)
    assert len(path.cv_error_) == len(path.cv_se_) == 3
    assert path.n_samples_ == N and path.passes_ >= 1


def test_matrices(files):
    matrix = open_matrix(source="c.bed")
    assert (matrix.shape, matrix.ndim, matrix.dtype, matrix.notes) == ((N, P), 2, np.int8, [])
    assert list(matrix.sample_ids) == list(PEOPLE["IID"]) and list(matrix.feature_ids) == NAMES
    assert {"FID", "IID"} <= set(matrix.samples) and set(VARIANT) <= set(matrix.features)
    assert "c.bed" in matrix.name
    np.testing.assert_array_equal(matrix.to_dask().compute(), X)
    np.testing.assert_array_equal(np.asarray(open_matrix("x.npz", layer="counts")), X)
    turned = open_matrix("turned.npy", samples_in="columns", missing=2, decimal=".")
    np.testing.assert_array_equal(np.asarray(turned), np.where(X == 2, np.nan, X))


def test_errors_warnings_and_the_version(capsys):
    with pytest.raises(InputError) as caught:
        SIR(n_slices=1).fit(X, Y)
    assert isinstance(caught.value, ValueError)
    with pytest.warns(DasksirWarning):
        SIR(n_slices=5).fit(X, np.r_[np.nan, Y[1:]])
    with pytest.raises(SystemExit):
        build_parsers()[0].parse_args(["--version"])
    assert package.__version__ in capsys.readouterr().out


def test_a_fit_its_outputs_and_its_scores(dasksir, files):
    command = """fit c.bed --config run.toml --out run --overwrite --trait y --trait-type numeric
        --minus-nine missing --covar pheno.tsv --covar-name age,site --covar-categorical site
        --group-by FID --keep keep.txt --extract extract.txt --maf 0.01 --geno 0.5 --directions auto
        --slices 5 --seed 2 --threads 1 --dashboard-address 127.0.0.1:0 --worker-timeout 60"""
    dasksir(*command.split())
    for name, columns in COLUMNS.items():
        assert list(read_tsv(files / "run" / name))[: len(columns.split())] == columns.split()
    assert all((files / "run" / name).is_file() for name in ("report.html", "run.json"))
    summary = json.loads((files / "run/summary.json").read_text())
    assert set(SUMMARY.split()) <= set(summary) and summary["n_samples"] == 100
    for key, inside in INSIDE_SUMMARY.items():
        assert set(inside.split()) <= set(summary[key])
    assert all(summary["directions"][0][key] > 0 for key in ("strength", "z", "penalty"))
    command = "transform run/model.json c.bed --out s.tsv --overwrite --min-overlap 0.9"
    dasksir(*command.split())
    assert follows_y(scores := read_tsv(files / "s.tsv")["index_1"])
    np.testing.assert_allclose(load_model("run").transform(open_matrix("c.bed"))[:, 0], scores)


@pytest.mark.parametrize(
    "flags",
    [
        "--trait y --no-refine --screen 6 --alpha theory --theory-constant 0.5 --no-standardize",
        "--trait y --penalty sparse-group-lasso --l1-ratio 0.6 --feature-groups genes.txt",
        "--trait ill --trait-type case-control --method dt-sir --quantile-normalize --by-order",
    ],
)
def test_the_flags_of_other_methods(dasksir, files, flags):
    dasksir(*f"fit c.bed --pheno pheno.tsv --folds 3 --threads 1 --out run {flags}".split())
    assert follows_y(read_tsv(files / "run/scores.tsv")["index_1"])


def test_several_traits_on_a_running_scheduler(dasksir, files):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        command = "fit c.bed --pheno pheno.tsv --trait y,ill --method sir --slices 5 --out run"
        dasksir(*command.split(), "--scheduler", cluster.scheduler_address)
    for trait in ("y", "ill"):
        assert follows_y(read_tsv(files / "run" / trait / "scores.tsv")["index_1"])


def test_simulate_import_and_info(dasksir, files):
    flags = "--setting I --samples 30 --features 40 --seed 1 --covariance dense --rho 0.1"
    dasksir("simulate", "s.zarr", *flags.split(), "--genotypes")
    assert open_matrix("s.zarr").shape == (30, 40) and "y" in read_tsv(files / "s.zarr/pheno.tsv")
    assert "feature" in read_tsv(files / "s.zarr/truth.tsv")
    reading = ["--samples-in", "columns", "--missing", "-1", "--decimal", "."]
    dasksir("import", "turned.npy", "x.zarr", *reading)
    np.testing.assert_array_equal(np.asarray(open_matrix("x.zarr")), X)
    assert str(N) in dasksir("info", "turned.npy", *reading)
    assert str(N) in dasksir("info", "x.npz", "--layer", "counts")


@pytest.mark.parametrize(
    "command",
    [
        f"demo --out d --features 50 --seed 1 {CLUSTER}",
        f"transform d a b --out s.tsv {READING} {CLUSTER}",
        *(
            f"fit a b --method {method} --trait-type categorical --minus-nine value --alpha 0.1 "
            f"--directions 2 {READING} {CLUSTER}"
            for method in ("lasso-sir", "matrix-lasso")
        ),
    ],
)
def test_flags_that_are_slow_to_run_are_still_taken(command):
    """test_demo.py and test_clusters.py run them."""
    flags = vars(build_parsers()[0].parse_args(command.split()))
    assert (flags["workers"], flags["memory_limit"]) == (1, "1GB")
