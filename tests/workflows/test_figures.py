"""The command that renews the docs' figures, and the references that it measures against."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, linear
from sklearn.linear_model import Ridge

from workflows.figures import pages
from workflows.figures.sections import ACCURACY, COMMANDS, SECTIONS
from workflows.studies.references import bayes_c, gblup, standardised


def quick(work, *flags):
    command = sys.executable, "-m", "workflows.figures", "--quick", "--work", work, *flags
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def blocks(root):
    texts = (page.read_text(encoding="utf-8") for page in pages.pages_in(root))
    return {block[2]: block[0] for text in texts for block in pages.BLOCK.finditer(text)}


def test_each_section_has_one_place_in_the_pages():
    assert sorted(pages.names_in(ROOT)) == sorted(SECTIONS)


@pytest.mark.parametrize("sections", [ACCURACY, COMMANDS], ids=["accuracy", "commands"])
def test_the_quick_form_renews_a_copy_of_the_pages(sections, tmp_path):
    before, run = blocks(ROOT), quick(tmp_path, "--only", *sections)
    assert run.returncode == 0, run.stderr
    renewed = [name for name in sections if f"\n{name}: renewed" in f"\n{run.stdout}"]
    assert len(renewed) + run.stdout.count("not renewed, as it needs") == len(sections)
    assert len(renewed) > len(sections) / 2
    after = blocks(tmp_path / "quick/pages")
    changed = {name for name in SECTIONS if after[name] != before[name]}
    assert set(renewed) - {"report", "stages", "machine"} <= changed <= set(renewed)
    assert blocks(ROOT) == before


def test_it_goes_on_after_a_stop_but_not_with_other_seeds(tmp_path):
    flags, results = ("--only", "false-alarms"), tmp_path / "quick/results"
    assert quick(tmp_path, *flags).returncode == 0
    kept, lost = sorted(results.glob("*/*.json"))
    figures, written = (results / "false-alarms.json").read_text(), kept.stat().st_mtime_ns
    for file in (lost, results / "false-alarms.json"):
        file.unlink()
    assert quick(tmp_path, *flags).returncode == 0
    assert (results / "false-alarms.json").read_text() == figures
    assert kept.stat().st_mtime_ns == written
    assert "another seed" in quick(tmp_path, *flags, "--first-seed", "1").stderr


def test_gblup_is_a_ridge_regression_at_about_the_true_heritability():
    rng = np.random.default_rng(0)
    Z = standardised(rng.normal(size=(600, 300)), slice(None))
    y = rng.normal(0, 300**-0.5, 300) @ Z + rng.normal(size=600)
    weights = gblup(Z, y)
    penalty = (Z @ (y - weights @ Z)) @ weights / (weights @ weights)
    assert 200 < penalty < 450
    np.testing.assert_allclose(weights, Ridge(penalty).fit(Z.T, y).coef_, atol=1e-4)


def test_the_plain_sampler_finds_least_squares_on_clear_effects():
    X, y = linear(400, 200)[:2]
    Z, y = standardised(X, slice(None)), (y - y.mean()) / y.std()
    weights = bayes_c(Z, y)
    clear = np.abs(weights) > 0.1
    assert 1 < clear.sum() < 10 and np.abs(weights[~clear]).max() < 0.03
    np.testing.assert_allclose(weights[clear], np.linalg.lstsq(Z[clear].T, y)[0], atol=0.02)
