"""The exact Lasso beside adelie on linked genotypes, each tool with its own genotype matrix."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from scipy.special import ndtri

from dasksir.matrix.reader import Array
from dasksir.sir.slices import rank_shares
from workflows.benchmark.measure import measure
from workflows.benchmark.peers import HERE, TIMING, Row

TRAIT, CUTOFF = "sparse", 60
"""adelie is stopped at this multiple of dasksir's time."""


def lasso(args: Namespace) -> Iterator[Row]:
    """10-fold Lasso of the linked cohort's sparse trait; r² with the genetic value, held out"""
    if not args.cohort:
        return
    train, test = (open_bed(args.cohort / f"{part}.bed") for part in ("train", "test"))
    traits = pd.read_csv(args.cohort / "pheno.tsv", sep="\t", index_col="IID")
    pythons = {"dasksir": sys.executable} | ({"adelie": args.adelie} if args.adelie else {})
    ndtri(rank_shares(traits.loc[train.iid, TRAIT].to_numpy())).tofile(args.work / "y")
    cutoff = inf
    for tool, python in pythons.items():
        row = {"tool": tool} | _run(python, tool, args.cohort, args.work, cutoff)
        if tool == "dasksir":
            cutoff = round(args.patience * CUTOFF * row["seconds"])
        if isinstance(row["seconds"], float):
            coef = np.fromfile(args.work / "coef")
            truth = traits.loc[test.iid, f"true_{TRAIT}"]
            row["features"] = np.count_nonzero(coef)
            row["r²"] = np.corrcoef(_scores(test, coef), truth)[0, 1] ** 2
        yield row


def _run(python: str, tool: str, cohort: Path, work: Path, cutoff: float) -> Row:
    command = python, HERE / "genotype_contestant.py", tool, cohort / "train.bed", work
    run = measure(*command, cutoff=cutoff, timed_from=TIMING, OPENBLAS_NUM_THREADS="1")
    if not run.finished:
        return {"seconds": f"over {cutoff:g}", "peak GB": run.peak_gb}
    facts = next(line for line in run.output.splitlines() if line.startswith('{"seconds'))
    return json.loads(facts) | {"peak GB": run.peak_gb}


def _scores(bed: open_bed, coef: Array) -> Array:
    calls = bed.read(np.s_[:, np.flatnonzero(coef)])
    return np.nan_to_num(calls - np.nanmean(calls, axis=0)) @ coef[coef != 0]
