"""The tests of single features, against PLINK, statsmodels and exact distributions."""

import gzip

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import to_bed
from helpers import read_tsv, run_plink, summary
from scipy import sparse, stats

from dasksir import DasksirWarning, InputError, LassoSIR, open_matrix
from dasksir.association.saddlepoint import Cumulants, normal_equivalent
from dasksir.matrix import layout
from dasksir.matrix.arrays import MemoryReader
from dasksir.matrix.source import Matrix


def normal_scores(y):
    return stats.norm.ppf((stats.rankdata(y) - 0.5) / len(y))


def on_chromosomes(X, count=4):
    p = X.shape[1]
    labels = {"feature": [f"v{j}" for j in range(p)], "chromosome": np.arange(p) * count // p + 1}
    return Matrix(MemoryReader(X), features=pd.DataFrame(labels))


def chi_squares(table):
    return (table["beta"] / table["standard_error"]) ** 2


def test_without_chromosomes_it_is_least_squares_on_the_normal_scores():
    X, age = (rng := np.random.default_rng(0)).normal(size=(200, 30)) * 3, rng.normal(size=200)
    y, X[:, 7] = np.exp(X[:, 0] / 3 + age + rng.normal(size=200)), 1
    with pytest.warns(DasksirWarning, match="little or no allowance"):
        found = LassoSIR(association=True).fit(X, y, age).association_
    assert list(found) == ["feature", "beta", "standard_error", "p_value"]
    assert found["p_value"].isna().tolist() == [j == 7 for j in range(30)]
    for j in (0, 1, 2, 3):
        truth = sm.OLS(normal_scores(y), sm.add_constant(np.column_stack([X[:, j], age]))).fit()
        expected = truth.params[1], truth.bse[1], np.log(truth.pvalues[1])
        ours = found["beta"][j], found["standard_error"][j], np.log(found["p_value"][j])
        np.testing.assert_allclose(ours, expected, rtol=0.02)


def test_with_no_effect_fitted_it_agrees_with_plink(dasksir, cohort, plink2, tmp_path):
    table = cohort.table.assign(noise=normal_scores(cohort.table["noise"]))
    table.to_csv(pheno := tmp_path / "p.tsv", sep="\t", index=False, na_rep="NA")
    to_bed(bed := tmp_path / "g.bed", np.nan_to_num(cohort.genotypes), fam_filepath=tmp_path / "x")
    for end in (".bim", ".fam"):
        bed.with_suffix(end).write_bytes(cohort.bed.with_suffix(end).read_bytes())
    flags = "--pheno", pheno
    dasksir("fit", bed, *flags, "--trait", "noise", "--association", "--out", out := tmp_path / "o")
    glm = "--pheno-name", "noise", "--glm", "allow-no-covars", "omit-ref", "--out", tmp_path / "glm"
    run_plink(plink2, "--bfile", bed.with_suffix(""), *flags, *glm)
    ours, theirs = read_tsv(out / "association.tsv.gz"), read_tsv(tmp_path / "glm.noise.glm.linear")
    assert not summary(out)["association"]["net_of_other_chromosomes"]
    assert theirs["P"].notna().all()
    np.testing.assert_allclose(ours["beta"], theirs["BETA"], rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(np.log(ours["p_value"]), np.log(theirs["P"]), rtol=0.03, atol=1e-4)


@pytest.mark.parametrize(("carriers", "cases"), [(10, 3), (40, 5), (200, 14), (3, 3)])
def test_the_tails_of_a_rare_variant_with_few_cases(carriers, cases):
    n, x, y = 5000, np.arange(5000) < carriers, np.arange(5000) % 50 == 0
    z = np.array([(cases - carriers * y.mean()) / (np.sqrt(n) * x.std() * y.std())])
    shapes = stats.skew([1.0 * x], 1), stats.kurtosis([1.0 * x], 1, fisher=False)
    ours = 2 * stats.norm.sf(normal_equivalent(z, *shapes, Cumulants(y - y.mean()))[0])
    beyond, as_far = stats.binom.sf([cases, cases - 1], carriers, y.mean())
    assert 2 * stats.norm.sf(z[0]) < as_far / 50 and beyond < ours < 2 * as_far


@pytest.fixture(scope="module")
def stratified():
    """Two populations that differ in the trait, with effects on the first two chromosomes."""
    rng, n, p = np.random.default_rng(1), 1000, 2000
    is_second = rng.random((n, 1)) < 0.4
    X = rng.binomial(2, rng.uniform(0.2, 0.8, p) + is_second * rng.uniform(-0.15, 0.15, p))
    value = X[:, :1000:100].sum(axis=1)
    return X.astype(np.int8), value / value.std() + is_second[:, 0] + 0.7 * rng.normal(size=n)


@pytest.mark.parametrize("kind", ["numbers", "cases", "times"])
def test_other_chromosomes_give_power_and_allow_for_ancestry(stratified, kind):
    (X, y), event = stratified, None
    if kind == "cases":
        y = np.where(y > np.quantile(y, 0.7), "case", "control")
    if kind == "times":
        ends = np.random.default_rng(2).exponential(np.exp(y).mean(), len(y))
        y, event = np.minimum(np.exp(y), ends), np.exp(y) < ends
    model = LassoSIR(association=True, cv=3)
    found = model.fit(on_chromosomes(X), y, event=event).association_
    plain = LassoSIR(association=True, cv=3, refine=event is not None).fit(
        X[:, ::5], y, event=event
    )
    null, causal = chi_squares(found[1000:]).mean(), chi_squares(found[:1000:100]).mean()
    plain_null = chi_squares(plain.association_[200:]).mean()
    plain_causal = chi_squares(plain.association_[:200:20]).mean()
    assert 0.85 < null < 1.15 < plain_null
    assert causal / null > 1.2 * plain_causal / plain_null
    assert (found["beta"][:1000:100] > 0).all()


def test_storage_chunks_and_row_order_change_nothing(stratified, monkeypatch):
    X, y = stratified[0][:400, ::4], stratified[1][:400] > np.median(stratified[1])
    model, order = (
        LassoSIR(association=True, refine=False, cv=3),
        np.random.default_rng(0).permutation(400),
    )
    expected = model.fit(on_chromosomes(X), y).association_
    assert model.n_directions_
    monkeypatch.setattr(layout, "BLOCK_BYTES", 2**15)
    monkeypatch.setattr(layout, "STRIPE_BYTES", 2**15)
    for values in (X[order] + 0.5, sparse.csc_array(X[order] * 1.0)):
        found = model.fit(on_chromosomes(values), y[order]).association_
        pd.testing.assert_frame_equal(found, expected, rtol=1e-5, atol=1e-8)


def test_the_file_follows_gwas_ssf(dasksir, tmp_path):
    G = (rng := np.random.default_rng(3)).binomial(2, 0.3, (1500, 8))
    G[:, 5], names = 0, ["rs1", "=1+1", *(f"v{j}" for j in range(6))]
    labels = {
        "sid": names,
        "chromosome": ["chr1"] * 3 + ["02"] * 3 + ["X", "MT"],
        "bp_position": range(1, 9),
    }
    labels |= {
        "allele_1": ["A", "A", "C,T", *"AAAAI"],
        "allele_2": [*"GGGGGGGD"],
        "iid": list(map("s{}".format, range(1500))),
    }
    to_bed(bed := tmp_path / "g.bed", G.astype("i1"), labels)
    y = G[:, 0] + G[:, 2] / 4 + 0.2 * rng.normal(size=1500)
    pd.DataFrame({"IID": labels["iid"], "y": y}).to_csv(pheno := tmp_path / "p.csv", index=False)
    dasksir("fit", bed, "--pheno", pheno, "--association", "--out", out := tmp_path / "out")
    header, first, *_ = (
        gzip.decompress((out / "association.tsv.gz").read_bytes()).decode().split("\n")
    )
    required = "chromosome base_pair_location effect_allele other_allele beta standard_error"
    assert header.split()[:8] == [*required.split(), "effect_allele_frequency", "p_value"]
    assert int(first.split()[7].split("e")[1]) < -400
    table = read_tsv(out / "association.tsv.gz")
    assert list(table["chromosome"]) == ["1"] * 3 + ["2"] * 3 + ["23", "25"]
    assert list(table["rsid"].dropna()) == ["rs1"] and table["feature"][1] == "'=1+1"
    assert table["effect_allele"][2] == "G" and table["beta"][2] < 0 < table["beta"][0]
    np.testing.assert_allclose(
        table["effect_allele_frequency"][[0, 2]],
        [G[:, 0].mean() / 2, 1 - G[:, 2].mean() / 2],
        rtol=1e-5,
    )
    assert (table["beta"][5], table["p_value"][5]) == (0, 1)
    assert "1 variants in association.tsv.gz have alleles that are not" in str(
        summary(out)["notes"]
    )
    assert "expected −log₁₀ p" in (out / "report.html").read_text()


def test_what_has_no_tests_says_so(cohort, dasksir, tmp_path):
    X = open_matrix(cohort.bed)
    assert not hasattr(
        LassoSIR(refine=False).fit(cohort.genotypes[:, :9], cohort.table["age"]), "association_"
    )
    with pytest.raises(InputError, match="more than two classes"):
        LassoSIR(association=True).fit(X, cohort.table["site"])
    assert "needs LassoSIR" in dasksir(
        *cohort.fit(tmp_path, "--association", "--method", "sir"), status=2
    )


@pytest.mark.parametrize(
    ("cases", "frequency", "effect"), [(0.04, 0.02, 1.5), (0.05, 0.02, 2.5), (0.3, 0.3, 2.0)]
)
def test_a_strong_locus_of_a_disease_agrees_with_a_probit_model(cases, frequency, effect):
    X = (rng := np.random.default_rng(1)).binomial(2, 0.3, (900, 80))
    X[:, 0] = rng.binomial(2, frequency, 900)
    liability = effect * X[:, 0] + rng.normal(size=900)
    y = liability > np.quantile(liability, 1 - cases)
    found = LassoSIR(association=True).fit(on_chromosomes(X), y).association_.iloc[0]
    probit = sm.Probit(y, sm.add_constant(X[:, 0])).fit(disp=False)
    spread = np.sqrt(1 + probit.fittedvalues.var())
    expected = probit.params[1] / spread, probit.bse[1] / spread
    np.testing.assert_allclose(found[["beta", "standard_error"]].tolist(), expected, rtol=0.1)
    assert 0.7 < np.log(found["p_value"]) / np.log(probit.llr_pvalue) < 1.2


def test_a_fully_penetrant_variant_leaves_the_others_tested():
    X = np.random.default_rng(2).binomial(2, 0.2, (600, 400))
    found = LassoSIR(association=True).fit(on_chromosomes(X), X[:, 0] > 0).association_
    assert found["p_value"][0] < 1e-100 and 1 < found["beta"][0] < 3
    assert found["p_value"][1:].min() > 1e-5 and found.notna().all(axis=None)


@pytest.mark.parametrize("labels", [("affected", "unaffected"), ("disease", "healthy")])
def test_beta_is_towards_the_cases(labels):
    X = (rng := np.random.default_rng(3)).binomial(2, 0.4, (300, 8))
    y = np.where(X[:, 0] + rng.normal(size=300) > 1, *labels)
    assert LassoSIR(association=True).fit(X, y).association_["beta"][0] > 0.5


def test_a_few_variants_elsewhere_make_no_allowance_for_ancestry():
    X = (rng := np.random.default_rng(4)).binomial(2, 0.4, (200, 40))
    matrix = on_chromosomes(X)
    matrix.features["chromosome"] = [22] * 37 + [0] * 3
    with pytest.warns(DasksirWarning, match="most features lie on one chromosome"):
        LassoSIR(association=True).fit(matrix, X[:, 0] + rng.normal(size=200))


@pytest.mark.parametrize(("position", "number"), [(1_000_000, "23"), (40_000_000, "25")])
def test_the_file_counts_calls_and_tells_a_pseudo_autosomal_25(dasksir, tmp_path, position, number):
    X = (rng := np.random.default_rng(5)).binomial(2, 0.4, (100, 6)).astype(float)
    X[:7, 0], X[:, 1], X[3:, 2] = np.nan, np.nan, np.nan
    labels = {"chromosome": ["1"] * 5 + ["25"], "bp_position": position + np.arange(6)}
    labels |= {"allele_1": ["A"] * 6, "allele_2": ["G"] * 6, "pheno": rng.normal(size=100)}
    X[:3, 2] = 1
    to_bed(tmp_path / "g.bed", X, labels)
    dasksir("fit", tmp_path / "g.bed", "--association", "--geno", 0.1, "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/association.tsv.gz", sep="\t", dtype={"chromosome": str})
    assert list(table["n"]) == [93, 100, 100, 100] and table["chromosome"].iloc[-1] == number
