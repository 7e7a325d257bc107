"""Checks findings on real data: decoys beside HIV mutations, yeast loci, and mutational scans.

    python -m workflows.findings --out runs --data DATA

DATA holds the public data sets named in docs/accuracy.md.
"""

import argparse
import gzip
import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from dasksir import LassoSIR, open_matrix
from workflows.replicates import Rows, add_options, add_seed_options, markdown, run_all, seeds_of

PARTS = ("decoys", "yeast", "scans")
DRUG_CLASSES, SCANS = ("pi", "nrti", "nnrti"), ("amyloid", "tdp43")
LIKELY, LEAST_LOD = 0.9, 6


def decoys(file: Path, drug: int, seed: int) -> Rows:
    """Beside the mutations stands a copy of them with its rows shuffled."""
    data = np.load(file)
    is_measured = ~np.isnan(data["Y"][:, drug])
    X, y = data["X"][is_measured], data["Y"][is_measured, drug]
    shuffled = np.random.default_rng([seed, drug]).permutation(X)
    model = LassoSIR().fit(np.hstack([X, shuffled]), y)
    real, decoy = np.split(model.inclusion_ > LIKELY, 2)
    is_decoy_set = model.credible_sets_.groupby("set")["column"].min() >= X.shape[1]
    counts = {
        "sets": len(is_decoy_set),
        "of decoys only": is_decoy_set.sum(),
        f"features above {LIKELY}": real.sum() + decoy.sum(),
        "decoys": decoy.sum(),
        "treatment-selected": (real & data["treatment_selected"]).sum(),
    }
    return [{"seed": seed} | {name: int(count) for name, count in counts.items()}]


@cache
def yeast_cross(folder: Path) -> tuple[np.ndarray, pd.DataFrame, pd.DataFrame]:
    """Genotypes, their markers, and the traits."""
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("yeast.bed", "yeast.bim", "yeast.fam"):
            Path(scratch, name).write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
        matrix = open_matrix(Path(scratch, "yeast.bed"))
        calls = matrix.reader.read(*(slice(0, side) for side in matrix.shape))
    traits = pd.read_csv(folder / "yeast.pheno.tsv", sep="\t", index_col="IID")
    return calls, matrix.features, traits.reindex(matrix.sample_ids)


def yeast(folder: Path, trait: str) -> Rows:
    """A published locus is found if a member of some set lies in its 1.5-LOD interval."""
    X, markers, traits = yeast_cross(folder)
    model = LassoSIR().fit(X, traits[trait].to_numpy())
    members = markers.iloc[model.credible_sets_["column"]]
    loci = pd.read_csv(folder / "published_qtl.tsv", sep="\t")
    loci = loci[(loci["trait"] == trait) & (loci["lod"] >= LEAST_LOD)]
    found = [
        members["position"][members["chromosome"] == str(locus.chromosome)]
        .between(locus.left, locus.right)
        .any()
        for locus in loci.itertuples()
    ]
    sets = model.credible_sets_["set"].nunique()
    return [{"traits": 1, "sets": sets, "published loci": len(loci), "with a set": int(sum(found))}]


def scan(file: Path) -> Rows:
    """On MAVE-NN's test set, after a fit of all other variants."""
    X, table = sparse.load_npz(file).tocsr(), pd.read_csv(file.with_suffix(".tsv.gz"), sep="\t")
    is_test, y = (table["set"] == "test").to_numpy(), table["y"].to_numpy()
    model = LassoSIR().fit(X[~is_test], y[~is_test])
    r2 = np.corrcoef(model.predict(X[is_test]), y[is_test])[0, 1] ** 2
    return [{"scan": file.stem, "directions": model.n_directions_, "r²": f"{r2:.4f}"}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    add_seed_options(parser, replicates=3)
    args = parser.parse_args()
    mutations, cross = args.data.resolve() / "mutations", args.data.resolve() / "yeast"
    if "decoys" in args.parts:
        files = [mutations / f"hiv_{name}.npz" for name in DRUG_CLASSES]
        drugs = [(file, drug) for file in files for drug in range(len(np.load(file)["drugs"]))]
        jobs = [(*drug, seed) for drug, seed in product(drugs, seeds_of(args))]
        print(markdown(run_all(decoys, jobs, args).groupby("seed").sum().reset_index()))
    if "yeast" in args.parts:
        traits = pd.read_csv(cross / "yeast.pheno.tsv", sep="\t", index_col="IID", nrows=0).columns
        print(markdown(run_all(yeast, product([cross], traits), args).sum().to_frame().T))
    if "scans" in args.parts:
        print(markdown(run_all(scan, [(mutations / f"{name}.npz",) for name in SCANS], args)))


if __name__ == "__main__":
    main()
