import ast
import json
from graphlib import TopologicalSorter
from os.path import commonprefix
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import linear, thorough
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import dasksir
from dasksir import DTSIR, SIR, InputError, LassoSIR, MatrixLassoSIR, load_model, plots

LAYERS = [
    "matrix",
    "io",
    "study",
    "lasso",
    "ancestry",
    "posterior",
    "sir",
    "link",
    "association",
    "model",
    "estimators",
    "pipeline",
    "report",
    "cli",
]


@pytest.mark.parametrize(
    "estimator",
    [LassoSIR(), SIR(), *map(thorough, (LassoSIR(refine=False), DTSIR(), MatrixLassoSIR()))],
    ids=str,
)
def test_scikit_learn_checks(estimator):
    check_estimator(estimator, on_skip=None)


def test_in_a_pipeline():
    pipeline = make_pipeline(LassoSIR(refine=False, cv=3, n_slices=10), LinearRegression())
    assert cross_val_score(pipeline, *linear(p=60), cv=3).min() > 0.85


def test_a_saved_model_is_the_same_and_is_never_overwritten(tmp_path):
    X, y = linear(p=60)
    frame = pd.DataFrame(X).add_prefix("gene")
    model = LassoSIR(n_slices=10).fit(frame, y)
    model.save(tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    assert loaded.get_params() == model.get_params()
    pd.testing.assert_frame_equal(loaded.selected_, model.selected_)
    np.testing.assert_array_equal(loaded.eigenvalues_, model.eigenvalues_)
    expected = (X - X.mean(axis=0)) @ model.directions_.T
    np.testing.assert_allclose(loaded.transform(frame.iloc[:, ::-1]), expected, atol=1e-10)
    with pytest.raises(InputError, match="already exists"):
        model.save(tmp_path / "model.json")


def test_damaged_and_later_models_are_refused(tmp_path):
    LassoSIR().fit(*linear(p=10)).save(path := tmp_path / "model.json")
    text = path.read_text()
    path.write_text(json.dumps(json.loads(text) | {"format_version": 99}))
    with pytest.raises(InputError, match="later dasksir"):
        load_model(path)
    path.write_text(text[:200])
    with pytest.raises(InputError, match="not a whole dasksir model"):
        load_model(path)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda X, y: (X, y[1:]), "199 values, but X has 200"),
        (lambda X, y: (np.where(X[3, 7] == X, np.inf, X), y), "row 3, column 7"),
        (lambda X, y: (X, np.where(y == y[5], np.inf, y)), "infinite at row 5"),
        (lambda X, y: (X, 0 * y), "constant"),
        (lambda X, y: (0 * X, y), "constant: 10"),
        (lambda X, y: (X[:8], y[:8] > 0), "too few for 10 folds"),
        (lambda X, y: (X, [*map(str, y[1:]), "oops"]), "'oops'"),
        (lambda X, y: (X, [f"s{i}" for i in range(200)]), "200 classes"),
        (lambda X, y: (X, y, 2 * y), "explain y exactly"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        LassoSIR().fit(*change(*linear(p=10)))


def test_filters(cohort):
    X, y = cohort.genotypes.copy(), cohort.table["height"]
    X[:, 0], X[:, 1], X[:, 2] = (
        1,
        y > y.quantile(0.95),
        np.where(np.arange(300) % 3, y > y.median(), np.nan),
    )
    assert list(LassoSIR().fit(X, y).dt_statistic_[:3] > 0) == [False, True, True]
    filtered = LassoSIR(min_maf=0.05, max_missing=0.2).fit(X, y)
    assert not filtered.dt_statistic_[:3].any() and not filtered.support_[:3].any()


def test_notebook_view_and_plots_keep_names_as_text():
    X, y = linear(p=20)
    model = LassoSIR().fit(pd.DataFrame(X).add_prefix("<i>"), np.where(y > 0, r"$\oops$", "b"))
    for page in (model._repr_html_(), model._repr_mimebundle_()["text/html"]):
        assert "&lt;i&gt;0" in page and "<i>0" not in page
    for name in plots.__all__:
        axes = getattr(plots, name)(model)
        axes.figure.canvas.draw()
        assert axes.has_data()


def test_imports_point_down_the_layers():
    for module, name in imports_within_the_package():
        is_in_a_package = len(module) > 1
        if is_in_a_package and name[0] in LAYERS:
            assert LAYERS.index(name[0]) <= LAYERS.index(module[0]), (module, name)


def imports_within_the_package():
    """The importing module and the imported name, each as its parts below `dasksir`."""
    root = Path(dasksir.__file__).parent
    for file in root.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dasksir."):
                for alias in node.names:
                    name = (*node.module.split(".")[1:], alias.name)
                    yield file.relative_to(root).with_suffix("").parts, name


def test_no_modules_or_packages_import_each_other():
    """Each import links the two parts, be they modules or packages, at which the names diverge."""
    order = TopologicalSorter()
    for module, name in imports_within_the_package():
        depth = len(commonprefix([module, name])) + 1
        order.add(module[:depth], name[:depth])
    assert ("io", "formats") in list(order.static_order())


def test_no_private_name_is_imported():
    assert not [pair for pair in imports_within_the_package() if pair[1][-1].startswith("_")]
