import re

import numpy as np
import pytest
from bed_reader import open_bed
from helpers import read_tsv
from scipy.stats import skew

from dasksir.io.simulated_cohort import write_cohort


def test_the_demo_finds_the_truth(dasksir, tmp_path):
    log = dasksir("demo", "--out", out := tmp_path / "demo", "--features", 2000, "--seed", 11)
    truth, sets = read_tsv(out / "data/truth.tsv"), read_tsv(out / "credible_sets.tsv")
    found = truth["feature"].isin(sets["feature"]).sum()
    assert found >= 8 and f"{found} of 10 causal variants are in a set" in log
    r2, best = map(float, re.findall(r"R²\D+(0\.\d+)", log))
    assert "2 direction(s)" in log and 0.85 * best < r2 < best + 0.02
    assert set(read_tsv(out / "predictions.tsv")["sample"]).isdisjoint(
        read_tsv(out / "scores.tsv")["sample"]
    )
    assert "already exists" in dasksir("demo", "--out", out, status=2)


@pytest.mark.parametrize("flag, value", [("--features", 9), ("--seed", -1), ("--workers", 0)])
def test_a_bad_flag_leaves_nothing(dasksir, tmp_path, flag, value):
    assert flag in dasksir("demo", "--out", tmp_path / "demo", flag, value, status=2)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("p", [10, 1001])
def test_the_files_hold_the_stated_model(tmp_path, p):
    write_cohort(folder := tmp_path / "data", p, seed=3)
    study, new = open_bed(folder / "study.bed"), open_bed(folder / "new.bed")
    X, truth = np.vstack([study.read(), new.read()]), read_tsv(folder / "truth.tsv")
    pheno = read_tsv(folder / "pheno.tsv")
    assert list(pheno["IID"]) == [*study.iid, *new.iid] and X.shape == (4000, p)
    causal = X[:, [list(study.sid).index(name) for name in truth["feature"]]]
    terms = causal / causal.std(axis=0) * truth["weight"].to_numpy()
    z1, z2 = (terms[:, truth["role"] == role].sum(axis=1) for role in ("effect", "modifier"))
    z1, z2 = ((z - z.mean()) / z.std() for z in (z1, z2))
    noise = 4 * np.log(pheno["y"]) - z1 - z1 * z2
    assert noise.std() == pytest.approx(0.7, abs=0.03) and skew(pheno["y"]) > 1
    frequency = X.mean(axis=0) / 2
    np.testing.assert_allclose((X == 1).mean(axis=0), 2 * frequency * (1 - frequency), atol=0.04)


def test_linkage_stays_within_a_chromosome(tmp_path):
    write_cohort(tmp_path / "data", 1000, seed=4)
    bed = open_bed(tmp_path / "data/study.bed")
    r2 = np.corrcoef(bed.read().T) ** 2 - np.eye(1000)
    assert np.median(r2.max(axis=0)) > 0.5
    assert r2[bed.chromosome[:, None] != bed.chromosome].max() < 0.02
