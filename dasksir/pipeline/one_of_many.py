"""The fit of one among all of a table's traits, and the little that is kept of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dasksir.ancestry.inflation import DistantVariants
from dasksir.errors import InputError
from dasksir.files import plain
from dasksir.io.adapters import SomeColumns
from dasksir.io.feature_names import has_places
from dasksir.io.tables.sample_table import Locus
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array, Reader
from dasksir.matrix.source import Declared, Matrix
from dasksir.model.fitting import NO_SIGNAL, Fitter, Result
from dasksir.model.model import Model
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
    distant: DistantVariants | None
    reading: dict[str, Any]


@dataclass(frozen=True)
class Job:
    trait: Trait
    columns: Array | None = None
    labels: pd.DataFrame | None = None
    """Like `columns`, of its window."""


def refused(name: str, reason: object) -> Record:
    return {"row": {"trait": name, "reason": str(reason)}, "sets": [], "model": None}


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
    if shared.distant is not None:
        result.check_against(shared.distant, owner.columns)
    model = result.model.among(owner.columns, shared.reader.shape[1])
    sets = _sets(result, model, trait.locus)
    warnings = [text for text in result.warnings if text != NO_SIGNAL.format(trait.name)]
    if (result.estimate.p_value or 0) > (level := study.effort.signal_level or 1):
        warnings.append(f"no direction was sought, as its p-value is above {level:g}")
    row = _row(result, trait, sets) | {"notes": "; ".join(notes + warnings) or None}
    text = replace(model, reading=shared.reading).to_json()
    return {"row": plain(row), "sets": plain(sets.to_dict("records")), "model": text}


def _sets(result: Result, model: Model, locus: Locus | None) -> pd.DataFrame:
    """The `model` numbers the columns as the whole matrix does, and the `result` as its fit did."""
    if model.credence is None or result.model.credence is None:
        return pd.DataFrame()
    sets = model.credence.sets
    if result.labels is not None and has_places(result.labels):
        members = result.labels.iloc[result.model.credence.sets["column"]].set_axis(sets.index)
        sets = sets.join(members[["chromosome", "position"]])
        if locus is not None:
            sets["distance"] = locus.distances(sets["position"].to_numpy())
    return sets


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
