"""The covariates and the trait of samples that a stored model is to predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.tables.sheets import as_texts
from dasksir.io.tables.table_file import TableFile
from dasksir.io.tables.traits import CASE_CONTROL, ColumnReader
from dasksir.link.accuracy import class_codes, known_response
from dasksir.link.link import CENSORED, CLASSES, NUMERIC, TWO_VALUED, Link
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.pipeline.cohort import Inputs, excluded_samples, sample_names
from dasksir.pipeline.variables import Variables, event_note
from dasksir.study.covariates import as_table
from dasksir.study.response import Response

TRAIT_TYPES = {NUMERIC: "numeric", CENSORED: "numeric", CLASSES: "categorical", TWO_VALUED: None}
"""The `--trait-type` with which the trait is read, for each kind of link."""


@dataclass(frozen=True)
class NewCohort:
    rows: Array
    """The matrix's rows that are predicted."""
    covariates: pd.DataFrame
    response: Response | None
    known: Array
    """The places among `rows` of the samples that `response` follows."""
    notes: list[str]

    @classmethod
    def of(cls, inputs: Inputs, decimal: str | None, matrix: Matrix, link: Link) -> NewCohort:
        """Everything is checked here, before the matrix is scored."""
        named = inputs.named_columns() | set(link.coding.levels)
        pheno = covar = None
        if inputs.pheno:  # without --trait, any of its columns may be the one
            file = TableFile(inputs.pheno, named if inputs.trait else None)
            pheno = file.matched(matrix, inputs.by_order, "PHENO")
        if inputs.covar:
            covar = TableFile(inputs.covar, named).matched(matrix, inputs.by_order, "COVAR")
        notes = [note for table in (pheno, covar) if table for note in table.notes]
        if covar and not link.coding.levels:
            notes.append("the model was fitted without covariates, so --covar is not used")
        excluded = excluded_samples(inputs, matrix, None, notes)
        reader = ColumnReader(decimal, inputs.minus_nine)
        variables = Variables(matrix, pheno, covar, reader, excluded)
        rows = np.flatnonzero(variables.is_kept)
        if not len(rows):
            raise InputError("--keep and --remove leave no sample to predict")
        table = as_table(variables.covariates_as_fitted(link.coding.levels), len(matrix))
        table = table.set_axis(sample_names(matrix)["sample"]).iloc[rows]
        link.coding.columns(table)  # refuses missing values and unknown levels
        response, known = None, rows[:0]
        if inputs.pheno or inputs.trait or inputs.event:
            known, response = _trait(inputs, variables, link, rows, notes)
        return cls(rows, table, response, known, notes + variables.take_notes())


def _trait(
    inputs: Inputs, variables: Variables, link: Link, rows: Array, notes: list[str]
) -> tuple[Array, Response]:
    if link.kind == CENSORED and inputs.event is None:
        raise InputError("the model is of censored times, so its accuracy needs --event NAME")
    notes += variables.take_notes()
    traits = variables.traits(inputs.trait, TRAIT_TYPES[link.kind])
    if len(traits) > 1:
        raise InputError(f"a model predicts one trait, but --trait names {examples(traits)}")
    ((name, (values, own_notes)),) = traits.items()
    if link.labels == CASE_CONTROL and set(values.dropna()) <= {"0", "1", "2"}:
        control, case = ("1", "2") if "2" in set(values) else ("0", "1")
        values = values.astype(object).map(dict(zip((control, case), CASE_CONTROL, strict=True)))
        n_controls, n_cases = ((values == label).sum() for label in CASE_CONTROL)
        own_notes.append(
            f"{name}: {control} is read as control, and {case} as case, {n_controls} and "
            f"{n_cases} times"
        )
    event = variables.events(inputs.event, traits).get(name)
    event = None if event is None else event.iloc[rows]
    known, response = known_response(link, values.iloc[rows], event, len(rows), f"trait {name}")
    notes += own_notes
    if event is not None and response.events is not None:
        notes.append(event_note(event.iloc[known], response.events))
    if link.labels:
        notes += _unseen_notes(
            link.labels, class_codes(link, response), values.iloc[rows[known]], name
        )
    return known, response


def _unseen_notes(labels: list[Any], codes: Array, values: pd.Series, name: str) -> list[str]:
    """Cases that are coded 1 here, and 2 in the fit, would be taken for controls."""
    if not (n_unseen := np.count_nonzero(codes < 0)):
        return []
    if len(labels) == 2 and not {0, 1} <= set(codes):
        found, fitted = (sorted(as_texts(pd.Series(each))) for each in (values.unique(), labels))
        raise InputError(
            f"trait {name} is coded {examples(found)}, but the model was fitted on "
            f"{examples(fitted)}; give both the same codes"
        )
    return [f"{n_unseen} samples have a {name} that the fit did not see, and count as wrong"]
