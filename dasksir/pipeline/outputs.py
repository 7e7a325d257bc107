"""The tables and the summary that a run writes."""

from __future__ import annotations

import platform
import re
from functools import partial
from importlib.metadata import version
from typing import Any

import pandas as pd

from dasksir import __version__
from dasksir.files import Content
from dasksir.io.text.cells import as_cell
from dasksir.matrix.reader import Array
from dasksir.model.fitting import Result
from dasksir.model.model import LABELS, MODEL_FILE, Model
from dasksir.model.plink_score import one_allele_weights, plink_flags, plink_warnings
from dasksir.pipeline.association_file import (
    ASSOCIATION_FILE,
    association_notes,
    association_summary,
    write_association,
)
from dasksir.pipeline.run_folder import RECORD, SUMMARY_FILE

SUMMARY_VERSION = 1
INDEX_PAGE = "index.html"
FOLDER_LETTERS, FOLDER_BYTES = 100, 240
"""The most of a trait's name. File systems allow 255 bytes, and a letter may take four."""
LIBRARIES = ("dask", "distributed", "numba", "numpy", "scipy", "zarr")
EVIDENCE_COLUMNS = ["feature", "fold_share", "dt_statistic", "mean", "sd", "inclusion", "acts_on"]


def tsv(table: pd.DataFrame) -> str:
    cells = table.rename(columns=_as_text)
    for name in cells.select_dtypes(exclude=["number", "bool"]):
        cells[name] = cells[name].map(_as_text)
    return cells.to_csv(sep="\t", index=False, na_rep="NA", lineterminator="\n")


def _as_text(value: Any) -> Any:
    return as_cell(value) if isinstance(value, str) else value


def scores_table(model: Model, names: pd.DataFrame, indices: Array) -> pd.DataFrame:
    scores = pd.DataFrame(indices, names.index, model.index_names)
    return pd.concat([names[["sample"]], scores, names.drop(columns="sample")], axis=1)


def pcs_table(pcs: pd.DataFrame, all_names: pd.DataFrame) -> pd.DataFrame:
    """IDs come first, so that the file can be given as --covar."""
    return all_names.iloc[pcs.index].set_axis(pcs.index).join(pcs)


def directions_table(model: Model) -> pd.DataFrame:
    """ID, allele and weight come first, where `plink2 --score` looks for them."""
    table, weights = one_allele_weights(model), model.direction_names
    labels = [name for name in LABELS if name in table]
    return table[[*labels[:2], *weights, *labels[2:]]]


def result_files(result: Result, all_names: pd.DataFrame) -> dict[str, Content]:
    model, study = result.model, result.study
    names = all_names.iloc[study.rows]
    files: dict[str, Content] = {
        MODEL_FILE: model.to_json(),
        "directions.tsv": tsv(directions_table(model)),
        "evidence.tsv": tsv(model.selected().filter(EVIDENCE_COLUMNS)),
        "scores.tsv": tsv(scores_table(model, names, result.indices)),
    }
    if result.out_of_fold is not None:
        table = scores_table(model, names, result.out_of_fold).assign(fold=result.design.folds)
        files["out_of_fold.tsv"] = tsv(table)
    if model.credence is not None:
        files["credible_sets.tsv"] = tsv(model.credence.sets)
    if result.pcs is not None:
        files["pcs.tsv"] = tsv(pcs_table(result.pcs, all_names))
    if result.association is not None:
        files[ASSOCIATION_FILE] = partial(write_association, result)
    return files


def result_summary(result: Result, notes: list[str]) -> dict[str, Any]:
    model, study = result.model, result.study
    return {
        "trait": study.name,
        "n_samples": model.n_samples,
        "n_features": len(result.columns),
        "n_directions": len(model.directions),
        "n_selected": len(model.features),
        "n_credible_sets": None if model.credence is None else model.credence.sets["set"].nunique(),
        "heritability": model.heritability,
        "blend": model.blend,
        "n_slices": study.n_slices,
        "classes": model.classes,
        "covariates": study.covariate_names,
        "samples_dropped": study.dropped,
        "features_dropped": result.design.dropped,
        "directions": model.direction_table().to_dict("records"),
        "out_of_fold_accuracy": result.link_fit.accuracy,
        "eigenvalues": model.eigenvalues,
        "dimension_criterion": {
            "name": result.estimate.criterion_name,
            "values": result.estimate.criterion,
        },
        "association": association_summary(result),
        "notes": notes + association_notes(result),
        "warnings": result.warnings + plink_warnings(model, result.labels),
        "plink_flags": plink_flags(model),
    }


def versions() -> dict[str, str]:
    own = {"dasksir": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in LIBRARIES}


def folder_names(traits: list[str]) -> list[str]:
    """Safe on any file system, even one that ignores case, and unlike the run's own files."""
    names, taken = [], {RECORD, SUMMARY_FILE, INDEX_PAGE}
    for trait in traits:
        stem = re.sub(r"[^\w.+-]", "_", trait).strip(".")[:FOLDER_LETTERS] or "trait"
        stem = stem.encode()[:FOLDER_BYTES].decode(errors="ignore")
        name, copy = stem, 1
        while name.casefold() in taken:
            copy += 1
            name = f"{stem}_{copy}"
        names.append(name)
        taken.add(name.casefold())
    return names
