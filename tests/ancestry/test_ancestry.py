import json
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from helpers import read_tsv, run_plink, standardised, summary
from scipy import sparse
from scipy.linalg import subspace_angles
from scipy.sparse.linalg import svds

from dasksir import SIR, DasksirWarning, InputError, LassoSIR
from dasksir.ancestry.components import principal_components
from dasksir.matrix.arrays import as_matrix
from dasksir.matrix.driver import Driver
from dasksir.matrix.engine import Engine
from dasksir.matrix.journal import Journal
from dasksir.matrix.view import View
from dasksir.study.design import Filters


def populations(n=600, p=2400, drift=0.03, seed=0):
    """Genotypes of three populations, with missing calls, and each sample's population."""
    rng = np.random.default_rng(seed)
    ancestral, members = rng.uniform(0.15, 0.85, p), rng.integers(0, 3, n)
    own = rng.beta(ancestral / drift, (1 - ancestral) / drift, (3, p))
    X = rng.binomial(2, own[members]).astype(float)
    X[rng.random((n, p)) < 0.01] = np.nan
    return X, members


def add_inversion(X, stretch, linkage):
    """Makes a stretch of variants follow one arrangement, whose count it returns."""
    rng, shape = np.random.default_rng(1), X[:, stretch].shape
    arrangement = rng.random((2, len(X), 1)) < 0.4
    alleles = np.where(
        rng.random((2, *shape)) < linkage, arrangement, rng.random((2, *shape)) < 0.4
    )
    X[:, stretch] = alleles.sum(axis=0)
    return arrangement.sum(axis=0)[:, 0]


def components(X, count=4, journal=None):
    view = View(as_matrix(X), Engine())
    program = principal_components(view.rows, count, Filters())
    return Driver(view, journal=journal).run([program])[0].to_numpy(), view.passes


def explained(target, by):
    target = target - target.mean()
    return np.var(by @ np.linalg.lstsq(by, target, rcond=None)[0]) / np.var(target)


def follows_structure(*arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = LassoSIR(cv=3, n_directions=1).fit(*arguments)
    assert model.n_directions_
    return any("population structure" in str(each.message) for each in caught)


@pytest.mark.parametrize("linkage", [0.95, 0.5])
def test_an_inversion_is_no_component(linkage):
    X, members = populations()
    arrangement = add_inversion(X, slice(1000, 1400), linkage)
    assert explained(arrangement, svds(standardised(X), 4, random_state=0)[0]) > 0.9
    pcs, _ = components(X)
    assert explained(arrangement, pcs) < 0.05
    assert min(explained(members == k, pcs[:, :2]) for k in range(3)) > 0.95


def test_components_ignore_chunks_row_order_storage_and_the_counted_allele():
    X, _ = populations(560, 900)
    add_inversion(X, slice(300, 450), 0.5)
    expected, order = components(X)[0], np.random.default_rng(0).permutation(len(X))
    packed = np.nan_to_num(X[order], nan=-127).astype(np.int8)
    for same, rows in (
        (da.from_array(X[order], (130, 77)), order),
        (np.ma.masked_equal(packed, -127), order),
        (sparse.csr_array(X), slice(None)),
        (np.where(np.arange(900) % 3, X, 2 - X), slice(None)),
    ):
        np.testing.assert_allclose(components(same)[0], expected[rows], atol=1e-9)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_other_data_gets_plain_components(store):
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(size=(300, 3)) * [1, 0.8, 0.6] @ rng.normal(0, 0.7, (3, 200)) - 2)
    X = np.log1p(rng.poisson(3 * rates) * (rng.random(rates.shape) < 0.8)) * 4
    exact = svds(standardised(X), 2, random_state=0)[0]
    assert subspace_angles(components(store(X), 2)[0], exact).max() < 0.03


def test_checkpoints_replace_the_passes(tmp_path):
    X, _ = populations(100, 300)
    first, passes = components(X, journal=Journal(tmp_path))
    max(tmp_path.glob("*.npz")).unlink()
    again, repeated = components(X, journal=Journal(tmp_path))
    assert passes <= 10 and repeated == 1
    np.testing.assert_allclose(again, first, atol=1e-12)


def test_components_are_covariates_that_new_data_does_not_need():
    X, members = populations(400, 60)
    y = np.nan_to_num(X[:, 5]) + members + np.random.default_rng(0).normal(size=400)
    y[:7] = np.nan
    with pytest.warns(DasksirWarning, match="7 samples"):
        model = SIR(n_pcs=2, n_directions=1).fit(X, y, members == 1)
        given = SIR(n_directions=1).fit(X, y, np.column_stack([members == 1, model.pcs_]))
    np.testing.assert_allclose(model.transform(X[:9]), given.transform(X[:9]), atol=1e-9)


def test_predictions_need_no_components():
    X, _ = populations(700, 600, drift=0.1)
    genetic = np.nan_to_num(X[:, :3], nan=1) @ [1, -1, 1]
    y = genetic + np.random.default_rng(0).normal(size=700) / 2
    model = LassoSIR(n_pcs=2, cv=3).fit(X[:500], y[:500])
    assert np.mean((model.predict(X[500:]) - genetic[500:]) ** 2) < 0.1 * genetic.var()


@pytest.mark.parametrize("count, message", [(-1, "n_pcs"), (1.5, "n_pcs"), (9, "at most 8")])
def test_impossible_counts(count, message):
    X, members = populations(100, 8)
    with pytest.raises(InputError, match=message):
        LassoSIR(n_pcs=count).fit(X, members)


def test_the_command_adjusts_and_agrees_with_plink(dasksir, plink2, tmp_path):
    X, members = populations()
    noise, ids = np.random.default_rng(2).normal(size=(2, 600)), [f"s{i}" for i in range(600)]
    to_bed(bed := tmp_path / "x.bed", X, {"iid": ids, "chromosome": np.arange(2400) // 200 + 1})
    traits = {"flat": members + noise[0] / 2, "real": members + X[:, 7] + noise[1] / 2}
    pd.DataFrame({"IID": ids} | traits).to_csv(pheno := tmp_path / "y.csv", index=False)
    common = "fit", bed, "--pheno", pheno, "--folds", 3, "--trait"
    assert "--pcs 10" in dasksir(*common, "flat", "--out", tmp_path / "plain")
    assert "n_pcs" not in json.loads((tmp_path / "plain/run.json").read_text())["identity"]
    dasksir(*common, "flat,real", "--pcs", 4, "--out", out := tmp_path / "adjusted")
    assert [summary(out / trait)["n_directions"] for trait in traits] == [0, 1]
    assert (out / "flat/pcs.tsv").read_text() == (out / "real/pcs.tsv").read_text()
    run_plink(plink2, "--bfile", tmp_path / "x", "--pca", 2, "--out", tmp_path / "plink")
    ours, theirs = read_tsv(out / "flat/pcs.tsv"), read_tsv(tmp_path / "plink.eigenvec")
    assert list(ours["sample"]) == ids
    assert subspace_angles(ours[["PC1", "PC2"]], theirs[["PC1", "PC2"]]).max() < 0.05
    dasksir(*common, "real", "--covar", out / "real/pcs.tsv", "--out", tmp_path / "given")
    weights = (read_tsv(folder / "directions.tsv") for folder in (out / "real", tmp_path / "given"))
    pd.testing.assert_frame_equal(*weights, atol=1e-6)


@pytest.mark.thorough
def test_only_an_index_of_ancestry_draws_the_warning():
    X, members = populations()
    arrangement, rng = add_inversion(X, slice(700, 1000), 0.9), np.random.default_rng(3)
    noise, Z = rng.normal(size=600) / 2, standardised(X)
    assert follows_structure(X, members + noise)
    assert not follows_structure(X, arrangement + noise)
    assert not follows_structure(X, Z[:, 5::80] @ rng.choice([-0.2, 0.2], 30) + noise)
    assert not follows_structure(X, members + Z[:, 5] + noise, members.astype(str))


def test_cell_types_draw_no_warning():
    rng = np.random.default_rng(0)
    types = rng.integers(0, 2, 300)
    counts = rng.poisson(rng.gamma(2, 0.2, (2, 600))[types])
    for X in (sparse.csr_array(counts), np.log1p(counts), np.minimum(counts, 1)):
        assert not follows_structure(X, types.astype(bool))
