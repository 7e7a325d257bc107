"""A stratified trait with and without principal components, and those beside PLINK's."""

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from workflows.bench import Bench, Figures
from workflows.benchmark.commands import fit, of_cohort
from workflows.benchmark.measure import measure
from workflows.tables import markdown

N_PCS, N_CLEAR, PLINK_SAMPLES = 10, 2, 2000
"""Three populations make two components. PLINK's exact method gets only some of the samples."""


def ancestry(bench: Bench) -> Figures:
    bench.need("plink2")
    rows = []
    for n_pcs in bench.sized((0, N_PCS), (N_PCS,)):
        run = fit(bench, *of_cohort(bench, "stratified"), "--pcs", n_pcs)
        warns = any("population structure" in each for each in run.summary["warnings"])
        row = {"`--pcs`": n_pcs, "Directions": run.summary["n_directions"]}
        rows.append(row | {"Warns of structure": "Yes" if warns else "No"} | run.cost)
    ours = pd.read_csv(run.out / "pcs.tsv", sep="\t", index_col="sample")
    out, n = bench.scratch / "plink", bench.sized(PLINK_SAMPLES, 500)
    some = "--bfile", bench.cohort / "train", "--maf", 0.01, "--thin-indiv-count", n, "--seed", 1
    measure("plink2", *some, "--pca", N_CLEAR, "--out", out)
    theirs = pd.read_csv(f"{out}.eigenvec", sep="\t", index_col="IID").filter(like="PC")
    pair = ours.loc[theirs.index, theirs.columns], theirs
    second, first = np.cos(subspace_angles(*(each - each.mean() for each in pair)))
    return Figures(
        f"{markdown(rows)}\n\nThe first two components and those of `plink2 --pca`, on "
        f"{len(theirs):,} of the samples, have canonical correlations of {first:.3f} and "
        f"{second:.3f}."
    )
