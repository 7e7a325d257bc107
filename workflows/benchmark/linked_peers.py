"""The exact Lasso beside adelie on linked genotypes, each tool with its own genotype matrix."""

import sys
from math import inf

import numpy as np
from bed_reader import open_bed
from scipy.special import ndtri

from dasksir.matrix.reader import Array
from dasksir.sir.slices import rank_shares
from workflows.bench import Bench, Figures
from workflows.benchmark.commands import traits_of
from workflows.benchmark.peers import HERE, adelie_of, over_ours, timed
from workflows.tables import markdown


def on_genotypes(bench: Bench) -> Figures:
    pythons = {"dasksir": sys.executable} | ({} if bench.is_quick else {"adelie": adelie_of(bench)})
    bed, traits, rows = bench.cohort / "train.bed", traits_of(bench), []
    test = open_bed(bench.cohort / "test.bed")
    ndtri(rank_shares(traits["sparse"][open_bed(bed).iid].to_numpy())).tofile(bench.scratch / "y")
    for tool, python in pythons.items():
        row, _ = timed(
            python, HERE / "genotype_contestant.py", tool, bed, bench.scratch, cutoff=inf
        )
        coef = np.fromfile(bench.scratch / "coef")
        r2 = np.corrcoef(_scores(test, coef), traits["true_sparse"][test.iid])[0, 1] ** 2
        rows.append(
            {"Tool": tool} | row | {"Features": int(np.count_nonzero(coef)), "r²": f"{r2:.3f}"}
        )
    return Figures(markdown(rows), over_ours(rows))


def _scores(bed: open_bed, coef: Array) -> Array:
    calls = bed.read(np.s_[:, np.flatnonzero(coef)])
    return np.nan_to_num(calls - np.nanmean(calls, axis=0)) @ coef[coef != 0]
