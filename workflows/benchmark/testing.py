"""The tests of single features on the linked cohort, beside plink2 and BOLT-LMM."""

from pathlib import Path

import pandas as pd
from scipy.stats import norm

from workflows.bench import Bench, Figures
from workflows.benchmark.commands import fit, of_cohort, plink_product, traits_of
from workflows.benchmark.measure import measure
from workflows.tables import Row, markdown, rounded

BOLT_SAMPLES, BOLT_STEP = 5000, 10
"""BOLT-LMM would take hours on the whole, so it gets the causal variants and every tenth other."""


def _is_causal(bench: Bench) -> pd.Series:
    return pd.read_csv(bench.cohort / "truth.tsv", sep="\t", index_col="feature")["polygenic"] != 0


def _row(bench: Bench, test: str, chi_squares: pd.Series) -> Row:
    is_causal = _is_causal(bench)[chi_squares.index]
    return {
        "Test": test,
        "Mean χ² at causal variants": f"{chi_squares[is_causal].mean():.2f}",
        "Median elsewhere": f"{chi_squares[~is_causal].median():.2f}",
    }


def _ours(out: Path) -> pd.Series:
    table = pd.read_csv(out / "association.tsv.gz", sep="\t", index_col="feature")
    return (table["beta"] / table["standard_error"]) ** 2


def _normal_scores(bench: Bench, n: int) -> Path:
    """Of the first samples, as the other tools are best run."""
    traits = traits_of(bench)[:n].reset_index()
    traits["score"] = norm.ppf((traits["skewed"].rank() - 0.5) / n)
    traits = traits[["FID", "IID", "score", "population", "skewed"]]
    traits.to_csv(path := bench.scratch / "scores.tsv", sep="\t", index=False)
    return path


def _plinks(bench: Bench, bed: Path, pheno: Path) -> list[Row]:
    out, rows = bench.scratch / "glm", []
    flags = "--bfile", bed, "--pheno", pheno, "--pheno-name", "score", "--threads", 2, "--out", out
    tests = {
        "with the population as a covariate": (
            "hide-covar",
            "--covar",
            pheno,
            "--covar-name",
            "population",
        ),
        "not adjusted for ancestry": ("allow-no-covars",),
    }
    for title, words in tests.items():
        measure("plink2", *flags, "--glm", *words)
        found = pd.read_csv(f"{out}.score.glm.linear", sep="\t", index_col="ID")["T_STAT"] ** 2
        rows.append(_row(bench, f"`plink2 --glm`, {title}", found))
    return rows


def power(bench: Bench) -> Figures:
    product, run = plink_product(bench), fit(bench, *of_cohort(bench, "skewed"), "--association")
    pheno = _normal_scores(bench, bench.cohort_shape[0])
    rows = [_row(bench, "dasksir", _ours(run.out)), *_plinks(bench, bench.cohort / "train", pheno)]
    scan = run.summary["seconds"]["association"] / product
    return Figures(
        f"{markdown(rows)}\n\nThe pass for the tests took {rounded(scan)} PLINK products."
    )


def bolt(bench: Bench) -> Figures:
    bench.need("bolt", "plink2")
    pheno, part = _normal_scores(bench, bench.sized(BOLT_SAMPLES, 600)), bench.scratch / "part"
    is_causal, listed = _is_causal(bench), part.with_suffix(".txt")
    is_causal.iloc[:: bench.sized(BOLT_STEP, 1)] = True
    listed.write_text("\n".join(is_causal.index[is_causal]))
    subset = "--keep", pheno, "--extract", listed, "--make-bed", "--out", part
    measure("plink2", "--bfile", bench.cohort / "train", *subset)
    flags = {"bfile": part, "phenoFile": pheno, "phenoCol": "score", "numThreads": 2}
    flags["statsFile"] = part.with_suffix(".tsv")
    # The mixture's calibration can be left without variants on a tiny genome, and then crashes.
    model, column = bench.sized(("--lmmForceNonInf", "LMM"), ("--lmmInfOnly", "LMM_INF"))
    switches = model, "--LDscoresUseChip", "--verboseStats"
    options = (f"--{flag}={value}" for flag, value in flags.items())
    # OpenBLAS's threads would fight BOLT-LMM's own for the cores.
    theirs = measure("bolt", *options, *switches, OPENBLAS_NUM_THREADS="1")
    found = pd.read_csv(flags["statsFile"], sep="\t", index_col="SNP")[f"CHISQ_BOLT_{column}"]
    run = fit(bench, "--bfile", part, "--pheno", pheno, "--trait", "skewed", "--association")
    rows = [
        _row(bench, "dasksir", _ours(run.out)) | {"Seconds": run.seconds},
        # It marks untested variants with -1e9.
        _row(bench, "BOLT-LMM's mixture model", found[found >= 0]) | {"Seconds": theirs.seconds},
    ]
    return Figures(markdown(rows + _plinks(bench, part, pheno)))
