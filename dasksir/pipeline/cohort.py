"""From the files that a user names to the studies of a run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.ancestry.inflation import DistantVariants
from dasksir.errors import InputError
from dasksir.io.options import ReadOptions
from dasksir.io.sources import open_sources
from dasksir.io.tables.sample_table import Locus, SampleTable
from dasksir.io.tables.table_file import TableFile, listed_samples
from dasksir.io.tables.traits import ColumnReader
from dasksir.io.text.cells import folded
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.pipeline.features import chosen_columns, feature_groups
from dasksir.pipeline.variables import Variables, event_note, split_names
from dasksir.pipeline.windows import Windows
from dasksir.sir.options import Effort, Options
from dasksir.sir.study import Study
from dasksir.study.covariates import as_table
from dasksir.study.response import as_response

WINDOW_SWEEPS = 16
"""A budget for the sampler. A window has few effects, but half as many lose a sixth of the sets."""
SAMPLED_UP_TO = 0.01
"""Among all traits, a window with a larger p-value is not sampled: it would give no set."""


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
    all_traits: bool = False
    cis_window: int | None = None

    def named_columns(self) -> set[str]:
        """What the flags ask of the sample tables, so that one pass reads these and no others."""
        flags = [flag for flag in (self.trait, self.covar_name, self.group_by, self.event) if flag]
        return {name for flag in flags for name in (flag, *split_names(flag))}


@dataclass(frozen=True)
class Trait:
    """Series have a row for each of the matrix's samples."""

    name: str
    values: pd.Series
    event: pd.Series | None
    notes: list[str]
    locus: Locus | None = None
    window: Array | None = None
    """The places, among the cohort's columns, of the variants near its locus."""


@dataclass(frozen=True)
class Setting:
    """What all traits of a run share, beside the matrix."""

    options: Options
    covariates: pd.DataFrame
    groups: Array | None
    excluded: dict[str, Array]
    effort: Effort

    def study(self, trait: Trait, n_features: int) -> tuple[Study, list[str]]:
        """With the notes on how the trait was read."""
        options, name, event = self.options, trait.name, trait.event
        if options.feature_groups is not None and trait.window is not None:
            options = replace(options, feature_groups=options.feature_groups[trait.window])
        response = as_response(trait.values, len(trait.values), "auto", f"trait {name}")
        samples = self.covariates, self.groups, name, self.excluded, event
        study = Study(options, n_features, response, *samples, effort=self.effort)
        if event is None or study.response.events is None:
            return study, trait.notes
        return study, [*trait.notes, event_note(event.iloc[study.rows], study.response.events)]


@dataclass
class Cohort:
    inputs: Inputs
    matrix: Matrix
    columns: Array
    variables: Variables
    setting: Setting
    trait_names: list[str]
    events: dict[str, pd.Series]
    windows: Windows | None
    common_notes: list[str]
    studies: list[Study] = field(default_factory=list)
    """Empty with --all-traits, where each is made when its turn comes."""
    notes: dict[Study, list[str]] = field(default_factory=dict)
    near: dict[Study, Array] = field(default_factory=dict)
    """The matrix's columns in each study's window."""

    @cached_property
    def sample_names(self) -> pd.DataFrame:
        return sample_names(self.matrix)

    @property
    def n_unmatched(self) -> int:
        """Samples of the phenotype file that the matrix lacks."""
        return self.variables.pheno.n_unmatched if self.variables.pheno else 0

    def trait(self, wanted: str) -> Trait:
        values, notes = self.variables.trait(wanted, self.inputs.trait_type)
        trait = Trait(name := str(values.name), values, self.events.get(wanted), notes)
        if self.windows is None:
            return trait
        table = self.variables.of_traits
        try:
            if table.locus is None or table.column(name) is None:
                raise InputError(f"--cis-window needs it to be a row of {table.name}")
            locus = table.locus(name)
            return replace(trait, locus=locus, window=self.windows.around(locus))
        except InputError as error:
            raise InputError(f"trait {name}: {error}") from error

    def distant_variants(self, engine: Engine) -> DistantVariants | None:
        if self.windows is None:
            return None
        rows = np.flatnonzero(self.variables.is_kept)
        return DistantVariants.of(self.matrix, engine, rows, self.columns)

    def add_study(self, wanted: str) -> None:
        trait = self.trait(wanted)
        columns = self.columns if trait.window is None else self.columns[trait.window]
        with _naming_trait(trait.name, trait.values, is_one_of_several=len(self.trait_names) > 1):
            study, own_notes = self.setting.study(trait, len(columns))
        self.studies.append(study)
        self.notes[study] = list(dict.fromkeys(self.common_notes + own_notes))
        if trait.window is not None:
            self.near[study] = columns


def sample_names(matrix: Matrix) -> pd.DataFrame:
    """`sample` for each row, and `FID` where that alone is not unique."""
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
    names = _trait_names(inputs, variables)
    events = variables.events(inputs.event, names)
    outcomes = [*names, *(str(codes.name) for codes in events.values())]
    covariates = variables.covariates(inputs.covar_name, inputs.covar_categorical, outcomes)
    groups = variables.groups(inputs.group_by) if inputs.group_by else None
    not_features = [*outcomes, *covariates.columns, *filter(None, [inputs.group_by])]
    taken = variables.taken_from_matrix
    columns = chosen_columns(matrix, inputs.extract, inputs.exclude, not_features, taken, notes)
    if inputs.feature_groups:
        labels = feature_groups(matrix, inputs.feature_groups)
        options = replace(options, feature_groups=labels[columns])
    windows = None
    if inputs.cis_window is not None:
        if variables.of_traits.locus is None:
            raise InputError("--cis-window needs a BED of molecular phenotypes as --pheno")
        windows = Windows(matrix, columns, inputs.cis_window, variables.of_traits.chromosomes())
    notes += variables.take_notes()
    setting = Setting(options, as_table(covariates, len(matrix)), groups, excluded, _effort(inputs))
    cohort = Cohort(inputs, matrix, columns, variables, setting, names, events, windows, notes)
    for name in () if inputs.all_traits else names:
        cohort.add_study(name)
    return cohort


def _effort(inputs: Inputs) -> Effort:
    if inputs.cis_window is None:
        return Effort(signal_level=1.0 if inputs.all_traits else None)
    return Effort(WINDOW_SWEEPS, SAMPLED_UP_TO if inputs.all_traits else None)


def _trait_names(inputs: Inputs, variables: Variables) -> list[str]:
    """As their tables spell them. All traits are the columns that are nothing else."""
    if not inputs.all_traits or inputs.trait:
        return variables.trait_names(inputs.trait)
    table, covar, taken = variables.of_traits, variables.covar, inputs.named_columns()
    if covar is not None and inputs.covar_name is None:
        if covar is table:
            raise InputError(f"--all-traits: name the covariates in {table.name} with --covar-name")
        taken |= set(covar.names)
    others = set(map(folded, taken))
    if not (names := [name for name in table.data_columns if folded(name) not in others]):
        raise InputError(f"{table.name} has no traits for --all-traits; give --pheno FILE")
    return names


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
