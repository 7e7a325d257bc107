"""Measures dasksir beside its peers, and at scale. Run it on two otherwise idle cores.

    python -m workflows.benchmark --work DIR --adelie PYTHON --mice mice.bed mice.pheno.tsv

adelie needs NumPy 1, so --adelie names the Python of an environment of its own, with bed-reader.
The other peers come from the extra "benchmark" and from R's glmnet. DIR needs 15 GB, and keeps the
data for reuse.
"""

import argparse
from pathlib import Path

import pandas as pd

from workflows.benchmark import (
    expression,
    hosts,
    inputs,
    kills,
    limits,
    linked_peers,
    peers,
    real_traits,
    scale,
    scans,
    testing,
    workers,
)
from workflows.replicates import FIRST_SEED, markdown

PARTS = {
    "linked": real_traits.linked,
    "hard": real_traits.hard_traits,
    "larger": real_traits.larger_cohort,
    "association": testing.power,
    "bolt": testing.bolt,
    "cis": expression.cis,
    "workers": workers.workers,
    "hosts": hosts.hosts,
    "paper": limits.paper,
    "traits": limits.many_traits,
    "small-workers": limits.small_workers,
    "kills": kills.kills,
    "scans": scans.scans,
    "cells": real_traits.cells,
    "families": real_traits.families,
    "peers": peers.sparse_trait,
    "polygenic": peers.polygenic_trait,
    "linked-lasso": linked_peers.lasso,
    "recipe": peers.recipe,
    "biobank": scale.biobank,
    "features": scale.more_features,
    "samples": scale.more_samples,
    "methods": scale.methods,
    "import": scale.importing,
    "bgen": inputs.bgen,
    "phenotypes": inputs.phenotypes,
    "startup": scale.startup,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, metavar="DIR", required=True)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--peers", nargs="*", choices=peers.PEERS, default=peers.PEERS)
    parser.add_argument("--adelie", metavar="PYTHON")
    parser.add_argument("--mice", nargs=2, type=Path, metavar=("BED", "PHENO"))
    parser.add_argument("--cohort", type=Path, metavar="DIR", help="train.bed, test.bed, pheno.tsv")
    parser.add_argument("--large-cohort", type=Path, metavar="DIR", help="the same, larger")
    parser.add_argument("--qtltools", type=Path, metavar="DIR", help="its examples, unpacked")
    parser.add_argument("--pbmc", type=Path, metavar="H5AD")
    parser.add_argument("--scan", type=Path, metavar="NPZ", help="with a .tsv.gz of y and set")
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 2, 16], help="in that part")
    parser.add_argument("--release", type=Path, metavar="DIR", help="an earlier release's source")
    parser.add_argument("--sampler", metavar="FILE", help="defines posterior_mean(calls, y)")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="of the atlas and hard traits")
    parser.add_argument("--patience", type=float, default=1, help="multiplies the peers' cutoffs")
    parser.add_argument(
        "--shrink",
        type=int,
        default=1,
        help="divides the sizes in bgen, phenotypes, traits and scans",
    )
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    for part in args.parts:
        if rows := list(PARTS[part](args)):
            print(
                f"{PARTS[part].__doc__}\n\n{markdown(pd.DataFrame(rows, dtype=object))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
