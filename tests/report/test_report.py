"""The charts hold the right numbers, and the pages show them."""

import html
import re
import subprocess
import sys
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from helpers import linear, read_tsv, summary
from matplotlib.figure import Figure
from sklearn.metrics import confusion_matrix
from statsmodels.duration.survfunc import SurvfuncRight

from dasksir import DTSIR, SIR, InputError, LassoSIR, open_matrix, plots
from dasksir.cli.main import main
from dasksir.files import plain
from dasksir.pipeline.outputs import result_summary
from dasksir.report import page, svg
from dasksir.report.figures import features, links
from dasksir.report.figures.chart import GREYS, INK, MARK, Axis, Chart, Points

RUN = {"passes": 1, "samples_not_in_data": 0, "seconds": {}, "inputs": {}, "versions": {}}
TRAITS = {"height": "height", "<b>#1 50%": "status", "index.html": "noise"}


def report(result):
    facts = result_summary(result, []) | RUN | {"options": result.model.options}
    return page.render(result, plain(facts))


def words(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup.split("<body>")[-1])).split())


def axes():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def samples():
    random = np.random.default_rng(0)
    return random.normal(size=(1200, 30)), random.normal(size=1200)


@pytest.fixture(scope="module")
def height(cohort):
    return LassoSIR().fit(open_matrix(cohort.bed), cohort.table["height"])


def test_the_band_is_the_true_one_and_spread_is_named(samples):
    X, noise = samples
    model = LassoSIR().fit(pd.DataFrame(X).add_prefix("g"), X[:, 0] + np.exp(X[:, 1] / 2) * noise)
    _, band, mean = links.link(model._result, 0).marks
    middle = np.abs(mean.x) < 1.5
    np.testing.assert_allclose(mean.y[middle], mean.x[middle], atol=0.15)
    half = np.quantile(np.abs(np.exp(X[:, 1] / 2) * noise), 0.9)
    np.testing.assert_allclose((band.high - band.low)[middle] / 2, half, rtol=0.25)
    text = words(report(model._result))
    assert "On the spread only: g1." in text and "Predicted y" in text


def test_the_surface_of_a_product_is_a_saddle(samples):
    X, noise = samples
    result = LassoSIR().fit(X, X[:, 0] * X[:, 1] + noise / 4)._result
    *shades, _ = links.surface(result).marks
    to_features = np.linalg.pinv(result.model.directions[:, :2])
    products = []
    for boxes in shades:
        centres = np.array([boxes.left + boxes.right, boxes.low + boxes.high]) / 2
        products.append(np.median((to_features @ centres).prod(axis=0)))
    assert np.all(np.diff(products) > 0) and products[0] < -1 and products[-1] > 1


@pytest.mark.parametrize("count", [2, 4])
def test_classes_get_calibration_and_confusion(samples, count):
    X, noise = samples
    codes = (X[:, 0] + noise / 2 > 0.5) + 2 * (X[:, 1] > 0) * (count > 2)
    result = LassoSIR().fit(X, y := np.array(["<i>a", "b", "c", "d"])[codes])._result
    expected = confusion_matrix(y, result.link_fit.predictions)
    np.testing.assert_array_equal(links.confusion(result), expected)
    tenths = links.calibration(result).marks[-1]
    gap = np.abs(tenths.x - tenths.y).mean()
    assert gap == pytest.approx(result.link_fit.accuracy["calibration_error"], abs=0.002)
    markup = report(result)
    assert f"<i>a {expected[0, 0]} " in words(markup) and "<i>a" not in markup


def test_survival_curves_are_those_of_statsmodels(samples):
    X, noise = samples
    times, ends = np.exp(X[:, 0] + noise), np.exp(1 + X[:, 29])
    model = LassoSIR().fit(X, seen := np.minimum(times, ends), event=(events := times < ends))
    lowest = np.argsort(model.oof_indices_[:, 0])[:400]
    expected = SurvfuncRight(seen[lowest], events[lowest])
    x, y = plots.plot_link(model, ax=axes()).lines[0].get_data()
    np.testing.assert_allclose([x[2::2], y[2::2]], [expected.surv_times, expected.surv_prob])
    assert f"lowest third: {events[lowest].sum()} events in 400" in words(report(model._result))


def test_a_region_is_coloured_by_linkage(height):
    result, text = height._result, words(report(height._result))
    assert "3 credible sets" in text and "rs400 1:5,000 1.00 1" in text
    proxy = replace(
        result.estimate.beliefs.sets[0],
        features=np.array([498, 1100]),
        region=np.array([496, 497, 498, 500]),
        linkage=np.array([0.1, 0.65, 1, 0.9]),
    )
    beliefs = replace(result.estimate.beliefs, sets=[proxy])
    moved = replace(result, estimate=replace(result.estimate, beliefs=beliefs))
    chart = features.Region(moved, 0).inclusion()
    # The cohort's variant j lies at 1000 + 10 j, and chromosome 2 starts at variant 500.
    top = {round((x * 1e6 - 1000) / 10): mark.colour for mark in chart.marks for x in mark.x}
    colours = features.LINKAGE_COLOURS
    assert [top[j] for j in range(495, 499)] == [GREYS[1], colours[0], colours[0.6], colours[0.8]]
    assert max(top) == 499 and "1 more on other chromosomes" in chart.title
    assert [len(mark.x) for mark in chart.marks if mark.colour == INK] == [1]
    with pytest.raises(InputError, match="none for credible set 4"):
        plots.plot_region(height, credible_set=4)


def test_many_weights_leave_the_report_small(height):
    result, p = height._result, 10**6
    table = result.model.features.sample(20_000, replace=True, random_state=0)
    table = table.assign(column=50 * np.arange(20_000) + 1).reset_index(drop=True)
    random = np.random.default_rng(0)
    model = replace(result.model, features=table, directions=random.normal(size=(1, 20_000)))
    wide = replace(result, model=model, dt=random.random(p), columns=np.arange(p), labels=None)
    inclusion = np.pad(result.estimate.beliefs.inclusion, (0, p - 1500))
    beliefs = replace(result.estimate.beliefs, inclusion=inclusion)
    markup = report(replace(wide, estimate=replace(result.estimate, beliefs=beliefs)))
    assert len(markup) < 2e6 and "selected (200)" in markup
    assert re.search(f'stroke="{MARK}"[^>]* d="([^"]*)"', markup)[1].count("M") == 200


def test_a_cut_is_not_called_a_penalty(height):
    penalised = LassoSIR(alpha="1se").fit(*linear(p=20))
    for plot in (plots.plot_cv, plots.plot_path):
        assert plot(height, ax=axes()).get_xlabel() == "least standardised weight kept"
        assert plot(penalised, ax=axes()).get_xlabel() == "penalty"
    assert (height.evidence_["least_weight"] > 0).all()
    assert height.evidence_["penalty"].equals(height.evidence_["least_weight"])
    assert (penalised.evidence_["penalty"] > 0).all()
    assert "penalty" not in words(report(height._result)).split("The run")[0]
    assert "Lasso path" in words(report(penalised._result))


@pytest.mark.parametrize(
    "estimator, expected",
    [
        (SIR(n_directions=2), "in-sample index 2"),
        (DTSIR(), "in-sample index 1"),
        (LassoSIR(n_pcs=1), "trait against PC1"),
        (LassoSIR(n_pcs=5), "PC4 against PC3"),
    ],
)
def test_other_fits_have_reports(estimator, expected):
    assert expected in words(report(estimator.fit(*linear(p=40))._result))


def test_marks_and_ticks_agree_on_a_falling_log_axis():
    across = Axis("x", (100, 1), {10: "ten", 1000: "outside"}, is_log=True)
    dots = Points(np.array([100, 10]), np.array([0, 7.5]))
    laid = svg.layout(Chart("", across, Axis("y", (0, 10)), [dots]))
    assert laid["paths"][0]["d"] == "M0 2000h.1M1000 500h.1" and laid["across"] == [(50, "ten")]
    assert laid["up"] == [(20 * k, str(2 * k)) for k in range(6)]


@pytest.mark.parametrize("low, high", [(-1.1e-9, 3.1e-9), (1e9, 1e9 + 2), (-0.31, -0.02), (0, 7e4)])
def test_round_ticks_say_their_values(low, high):
    ticks = svg.round_ticks(low, high)
    said = [float(text.replace(",", "")) for text in ticks.values()]
    assert 2 <= len(said) <= 6 and low <= min(ticks) and max(ticks) <= high
    np.testing.assert_allclose(said, list(ticks), atol=(high - low) * 1e-6, rtol=0)


def test_the_index_is_right_after_a_resumed_run(dasksir, cohort, tmp_path, monkeypatch):
    table = cohort.table.rename(columns={old: new for new, old in TRAITS.items()})
    table.to_csv(pheno := tmp_path / "pheno.tsv", sep="\t", index=False)
    out = tmp_path / "out"
    command = "fit", cohort.bed, "--pheno", pheno, "--trait", ",".join(TRAITS), "--out", out

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(page, "render_index", interrupt)
        assert main(list(map(str, command))) == 1 and not (out / "index.html").exists()
    assert "came from the checkpoints" in dasksir(*command)
    rows = re.findall(r"<tr>\n(.*?)</tr>", (out / "index.html").read_text(), re.DOTALL)
    for trait, row in zip(TRAITS, rows, strict=True):
        target = out / unquote(re.search('href="(.*?)"', row)[1])
        facts, text = summary(target.parent), words(row)
        assert target.is_file() and facts["trait"] == trait and text.startswith(trait)
        if not facts["n_directions"]:
            assert trait == "index.html" and text.endswith("no direction")
            continue
        n_sets = read_tsv(target.parent / "credible_sets.tsv")["set"].nunique()
        assert f" {facts['directions'][0]['z']:.1f} {n_sets} " in text and "<b>" not in row
        assert f"{next(iter(facts['out_of_fold_accuracy'].values())):.2f}" in text


def test_the_pages_do_not_import_matplotlib():
    code = "import sys, dasksir.report.page; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
