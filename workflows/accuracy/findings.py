"""Findings in real data: decoys beside HIV mutations, and the loci of a yeast cross."""

import gzip
import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir import LassoSIR, open_matrix
from workflows.bench import Bench, Figures
from workflows.tables import Rows, measures

DRUG_CLASSES = ("pi", "nrti", "nnrti")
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
        "likely": real.sum() + decoy.sum(),
        "decoys": decoy.sum(),
        "treatment-selected": (real & data["treatment_selected"]).sum(),
    }
    return [{name: int(count) for name, count in counts.items()}]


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
    return [{"published loci": len(loci), "with a set": int(sum(found))}]


def findings(bench: Bench) -> Figures:
    files = [bench.public(f"mutations/hiv_{name}.npz") for name in DRUG_CLASSES]
    drugs = [(file, drug) for file in files for drug in range(len(np.load(file)["drugs"]))]
    hiv = bench.run_all(decoys, [(*drug, bench.first_seed) for drug in bench.some(drugs)]).sum()
    cross = bench.public("yeast")
    traits = pd.read_csv(cross / "yeast.pheno.tsv", sep="\t", index_col="IID", nrows=0).columns
    loci = bench.run_all(yeast, product([cross], bench.sized(traits, []))).sum()
    results = {
        "HIV: sets of decoys only": f"{hiv['of decoys only']} of {hiv['sets']}",
        f"HIV: decoys among the features above {LIKELY}": f"{hiv['decoys']} of {hiv['likely']}",
        "HIV: those that treatment is known to select": f"{hiv['treatment-selected']}",
    }
    if len(loci):
        found = f"{loci['with a set']} of {loci['published loci']}"
        results[f"Yeast: published loci with a LOD of {LEAST_LOD} or more that get a set"] = found
    return Figures(measures(results))
