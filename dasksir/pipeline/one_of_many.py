"""The fit of one among all of a table's traits, and the little that is kept of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError
from dasksir.files import plain
from dasksir.io.adapters import SomeColumns
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array, Reader
from dasksir.matrix.source import Declared, Matrix
from dasksir.model.fitting import NO_SIGNAL, Fitter, Result
from dasksir.pipeline.cohort import Setting, Trait

Record = dict[str, Any]
"""A trait's `row` of traits.tsv, the rows of its `sets`, and its `model` as JSON, if it has one."""


@dataclass(frozen=True)
class Shared:
    """What a worker needs for any trait. With windows, the columns and labels come with each."""

    reader: Reader
    samples: pd.DataFrame | None
    declared: Declared
    columns: Array | None
    labels: pd.DataFrame | None
    setting: Setting
    pcs: pd.DataFrame | None
    reading: dict[str, Any]


@dataclass(frozen=True)
class Job:
    trait: Trait
    columns: Array | None = None
    labels: pd.DataFrame | None = None
    """Like `columns`, of its window."""


def refused(name: str, reason: object) -> Record:
    return {"row": {"trait": name, "reason": str(reason)}, "sets": [], "model": None}


def fit_in_task(shared: Shared, job: Job, memory: float) -> Record:
    return fit_one(shared, job, Engine.within_task(memory))


def fit_one(shared: Shared, job: Job, engine: Engine) -> Record:
    trait, owner = job.trait, shared if job.columns is None else job
    assert owner.columns is not None
    matrix = Matrix(SomeColumns(shared.reader, owner.columns), shared.samples, owner.labels)
    matrix.declared = shared.declared
    try:
        study, notes = shared.setting.study(trait, len(owner.columns))
        (result,) = Fitter(matrix, engine, pcs=shared.pcs).fit([study])
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return refused(trait.name, error)
    model = result.model.among(owner.columns, shared.reader.shape[1])
    sets = _sets(result, trait, owner.columns)
    warnings = [text for text in result.warnings if text != NO_SIGNAL.format(trait.name)]
    row = _row(result, trait, sets) | {"notes": "; ".join(notes + warnings) or None}
    text = replace(model, reading=shared.reading).to_json()
    return {"row": plain(row), "sets": plain(sets.to_dict("records")), "model": text}


def _sets(result: Result, trait: Trait, columns: Array) -> pd.DataFrame:
    if result.model.credence is None:
        return pd.DataFrame()
    sets = result.model.credence.sets
    if result.labels is None:
        sets = sets.assign(feature=columns[sets["column"]])
    elif "position" in result.labels:
        places = result.labels[["chromosome", "position"]].iloc[sets["column"]].set_axis(sets.index)
        sets = sets.join(places)
        if trait.locus is not None:
            sets["distance"] = trait.locus.distances(sets["position"].to_numpy())
    return sets.assign(column=columns[sets["column"]])


def _row(result: Result, trait: Trait, sets: pd.DataFrame) -> dict[str, Any]:
    model, locus = result.model, trait.locus
    row = {
        "trait": trait.name,
        "n_credible_sets": None if model.credence is None else sets["set"].nunique(),
        "p_value": result.estimate.p_value,
        "n_directions": len(model.directions),
        "lead_feature": sets["feature"].iloc[0] if len(sets) else None,
        "heritability": model.heritability if len(model.directions) else None,
        "n_samples": model.n_samples,
        "n_features": len(result.columns),
    }
    return row if locus is None else row | {"chromosome": locus.chromosome, "start": locus.start}
