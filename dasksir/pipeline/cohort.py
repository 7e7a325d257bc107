"""From the files that a user names to the studies of a run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError
from dasksir.io.options import ReadOptions
from dasksir.io.sources import open_sources
from dasksir.io.tables.sample_table import SampleTable
from dasksir.io.tables.table_file import TableFile, listed_samples
from dasksir.io.tables.traits import ColumnReader
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.pipeline.features import chosen_columns, feature_groups
from dasksir.pipeline.variables import Variables, event_note, split_names
from dasksir.sir.options import Options
from dasksir.sir.study import Study
from dasksir.study.covariates import as_table
from dasksir.study.response import as_response


@dataclass(frozen=True)
class Inputs:
    """The flags of `dasksir fit` that say what is fitted. Names are separated by commas."""

    data: list[str]
    pheno: Path | None = None
    trait: str | None = None
    trait_type: str | None = None
    covar: Path | None = None
    covar_name: str | None = None
    covar_categorical: str | None = None
    group_by: str | None = None
    keep: Path | None = None
    extract: Path | None = None
    feature_groups: Path | None = None
    minus_nine: str | None = None
    by_order: bool = False
    remove: Path | None = None
    exclude: Path | None = None
    event: str | None = None

    def named_columns(self) -> set[str]:
        """What the flags ask of the sample tables, so that one pass reads these and no others."""
        flags = [flag for flag in (self.trait, self.covar_name, self.group_by, self.event) if flag]
        return {name for flag in flags for name in (flag, *split_names(flag))}


@dataclass
class Cohort:
    matrix: Matrix
    columns: Array
    sample_names: pd.DataFrame
    """`sample` for each row, and `FID` where that alone is not unique."""
    studies: list[Study] = field(default_factory=list)
    notes: dict[Study, list[str]] = field(default_factory=dict)
    n_unmatched: int = 0
    """Samples of the phenotype file that the matrix lacks."""


def sample_names(matrix: Matrix) -> pd.DataFrame:
    if matrix.samples is None:
        return pd.DataFrame({"sample": np.arange(matrix.shape[0])})
    names = pd.DataFrame({"sample": matrix.samples["IID"]})
    return names if names["sample"].is_unique else names.join(matrix.samples.filter(["FID", "SID"]))


def load_cohort(inputs: Inputs, reading: ReadOptions, options: Options) -> Cohort:
    matrix, pheno, covar = _open(inputs, reading)
    notes = matrix.notes + [note for table in (pheno, covar) if table for note in table.notes]
    excluded = excluded_samples(inputs, matrix, pheno, notes)
    reader = ColumnReader(reading.decimal, inputs.minus_nine)
    variables = Variables(matrix, pheno, covar, reader, excluded)
    if not variables.is_kept.any():
        raise InputError(f"no sample is left, as each is {' or '.join(excluded)}")
    traits = variables.traits(inputs.trait, inputs.trait_type)
    events = variables.events(inputs.event, traits)
    outcomes = [*traits, *(str(codes.name) for codes in events.values())]
    covariates = variables.covariates(inputs.covar_name, inputs.covar_categorical, outcomes)
    groups = variables.groups(inputs.group_by) if inputs.group_by else None
    not_features = [*outcomes, *covariates.columns, *filter(None, [inputs.group_by])]
    columns = chosen_columns(
        matrix, inputs.extract, inputs.exclude, not_features, variables.taken_from_matrix, notes
    )
    if inputs.feature_groups:
        labels = feature_groups(matrix, inputs.feature_groups)
        options = replace(options, feature_groups=labels[columns])
    notes += variables.take_notes()
    n_unmatched = pheno.n_unmatched if pheno else 0
    cohort = Cohort(matrix, columns, sample_names(matrix), n_unmatched=n_unmatched)
    table = as_table(covariates, len(matrix))
    for name, (values, own_notes) in traits.items():
        response = as_response(values, len(matrix), "auto", f"trait {name}")
        with _naming_trait(name, values, is_one_of_several=len(traits) > 1):
            study = Study(
                options, len(columns), response, table, groups, name, excluded, events.get(name)
            )
        if study.response.events is not None:
            own_notes.append(event_note(events[name].iloc[study.rows], study.response.events))
        cohort.studies.append(study)
        cohort.notes[study] = list(dict.fromkeys(notes + own_notes))
    return cohort


def _open(
    inputs: Inputs, reading: ReadOptions
) -> tuple[Matrix, SampleTable | None, SampleTable | None]:
    """The matrix, and the phenotype and covariate tables matched to it."""
    named = inputs.named_columns()
    covar_columns = None if inputs.covar_name is None else named
    is_shared = bool(inputs.pheno and inputs.covar and inputs.covar.samefile(inputs.pheno))
    file = TableFile(inputs.pheno, covar_columns if is_shared else named) if inputs.pheno else None
    known = file.possible_ids if file else set()
    traits = {inputs.trait or "", *split_names(inputs.trait)} - {""}
    reading = replace(reading, known_samples=known, known_features=() if known else traits)
    matrix = open_sources(inputs.data, reading)
    pheno = file.matched(matrix, inputs.by_order) if file else None
    if pheno is not None and pheno.order_ids is not None:  # the other files then follow these IDs
        samples = pd.DataFrame() if matrix.samples is None else matrix.samples
        matrix.samples = samples.assign(IID=pheno.order_ids)
    if inputs.covar is None:
        return matrix, pheno, None
    if is_shared:
        return matrix, pheno, pheno
    covar = TableFile(inputs.covar, covar_columns).matched(matrix, inputs.by_order, "COVAR")
    return matrix, pheno, covar


def excluded_samples(
    inputs: Inputs, matrix: Matrix, pheno: SampleTable | None, notes: list[str]
) -> dict[str, Array]:
    """A mask of rows for each reason. As in PLINK, a sample in both lists is left out."""
    rows, excluded = np.arange(len(matrix)), {}
    if pheno is not None:
        excluded[f"not in {inputs.pheno}"] = ~np.isin(rows, pheno.ids.index)
    if inputs.keep:
        kept = listed_samples(inputs.keep, matrix, notes, may_be_none=False)
        excluded["not in --keep"] = ~np.isin(rows, kept)
    if inputs.remove:
        removed = listed_samples(inputs.remove, matrix, notes, may_be_none=True)
        excluded["in --remove"] = np.isin(rows, removed)
    return excluded


@contextmanager
def _naming_trait(name: str, values: pd.Series, is_one_of_several: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not is_one_of_several and str(error).startswith(f"{name} "):
            raise
        remedy = f". To fit the others, leave {name} out of --trait" if is_one_of_several else ""
        raise InputError(
            f"trait {name}, which has a value for {values.count()} of {len(values)} samples: "
            f"{error}{remedy}"
        ) from error
