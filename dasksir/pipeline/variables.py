"""The traits, covariates and other columns that a run names, wherever they stand."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import cycle

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.tables.sample_table import SampleTable, own_table
from dasksir.io.tables.traits import ColumnReader, group_labels
from dasksir.io.text.cells import folded
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array, dense, with_nan
from dasksir.matrix.source import Matrix
from dasksir.matrix.view import View
from dasksir.pipeline.features import columns_named

OFFERED = 50
"""Names that a message lists to choose from."""


def split_names(names: str | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in (names or "").split(",") if name.strip()))


class Variables:
    """Finds named columns in the sample tables, or else among the matrix's own features.

    Values come with a row for each of the matrix's samples, and are missing where a table has none.
    Those of `excluded` samples are not read, so nothing that they hold can stop a run.
    """

    def __init__(
        self,
        matrix: Matrix,
        pheno: SampleTable | None,
        covar: SampleTable | None,
        reader: ColumnReader,
        excluded: dict[str, Array],
    ) -> None:
        self.matrix, self.pheno, self.covar, self.reader = matrix, pheno, covar, reader
        self._own, self._rows = own_table(matrix), range(len(matrix))
        self.is_kept = ~np.any([np.zeros(len(matrix), bool), *excluded.values()], axis=0)
        self.taken_from_matrix: set[str] = set()
        self._trait_tables = [table for table in (pheno, self._own) if table]

    def take_notes(self) -> list[str]:
        notes, self.reader.notes = self.reader.notes, []
        return notes

    def find(
        self, wanted: str, flag: str, tables: list[SampleTable] | None = None
    ) -> tuple[SampleTable, str]:
        """The table that has the column, and its name there. By default all tables are searched."""
        everywhere = [table for table in (self.pheno, self.covar, self._own) if table]
        table, name = self._search(wanted, flag, tables or everywhere)
        return table.of_rows(self.is_kept[table.ids.index]), name

    def _search(self, wanted: str, flag: str, tables: list[SampleTable]) -> tuple[SampleTable, str]:
        for table in tables:
            if (name := table.column(wanted)) is not None:
                return table, name
        if len(places := columns_named(self.matrix, wanted)) == 1:
            self.taken_from_matrix.add(wanted)
            view = View(self.matrix, Engine(here=True), columns=places)
            values = dense(*view.gather([np.array([0])]))[:, 0]
            cells = self._own.ids.assign(**{wanted: with_nan(values, view.missing)})
            return SampleTable.of(self.matrix.name, cells), wanted
        if len(places):
            raise InputError(
                f"{flag}: {self.matrix.name} has {len(places)} columns named {wanted!r}"
            )
        table, names = tables[0], tables[0].data_columns
        offer = f"it has {examples(names, OFFERED)}" if names else "give its file"
        raise InputError(f"{flag}: {table.name} has no {table.variables_in} {wanted!r}; {offer}")

    def traits(self, names: str | None, kind: str | None) -> dict[str, tuple[pd.Series, list[str]]]:
        """Each with the notes on how it was read."""
        found = (self.trait(wanted, kind) for wanted in self.trait_names(names))
        return {str(values.name): (values, notes) for values, notes in found}

    def trait(self, wanted: str, kind: str | None) -> tuple[pd.Series, list[str]]:
        table, name = self.find(wanted, "--trait", self._trait_tables)
        try:
            values = self.reader.trait(table, name, kind).reindex(self._rows)
        finally:
            notes = self.take_notes()
        if values.isna().all():
            raise InputError(
                f"{table.name}: {name} is missing for every sample; give a trait with --pheno"
            )
        return values.rename(name), notes

    @property
    def of_traits(self) -> SampleTable:
        return self._trait_tables[0]

    def load(self, names: list[str]) -> None:
        self.of_traits.load(names)

    def trait_names(self, given: str | None) -> list[str]:
        """As their tables spell them."""
        first = self.of_traits
        names = first.data_columns if given is None else _split(given, self._trait_tables)
        if not names:
            raise InputError(f"{first.name} has no trait; give --pheno FILE and --trait NAME")
        if given is not None:
            found = (self._search(name, "--trait", self._trait_tables)[1] for name in names)
            return list(dict.fromkeys(found))
        if len(names) > 1 and names[0] != "PHENO1":
            raise InputError(
                f"choose with --trait among the {first.variables_in}s of {first.name}: "
                f"{examples(names, OFFERED)}; or give --all-traits"
            )
        if len(names) > 1:
            self.reader.notes.append(
                f"{first.name}: the first trait, PHENO1, is used; --trait picks another"
            )
        return names[:1]

    def covariates(
        self, names: str | None, categorical: str | None, traits: Collection[str]
    ) -> pd.DataFrame:
        """Those named, or else all of the covariate file's."""
        tables = [self.covar] if self.covar else self._trait_tables
        chosen = self._all_covariates(traits) if names is None else _split(names, tables)
        if self.covar and not chosen:
            raise InputError(f"{self.covar.name} has no covariates beside the IDs")
        classes = set(map(folded, split_names(categorical)))
        if unknown := classes - set(map(folded, chosen)):
            raise InputError(
                f"--covar-categorical: {examples(unknown)} is not among the covariates"
            )
        columns = {}
        for wanted in chosen:
            table, name = self.find(wanted, "--covar-name", tables)
            values = self._covariate(table, name, folded(name) in classes)
            if values.isna().all():
                raise InputError(
                    f"{table.place(name)}: this covariate is missing for every sample; choose the "
                    "others with --covar-name"
                )
            columns[name] = values
        return pd.DataFrame(columns).reindex(self._rows)

    def covariates_as_fitted(self, levels: Mapping[str, list[str] | None]) -> pd.DataFrame:
        """A model's covariates, under its names for them. Those with levels are read as classes."""
        columns, tables = {}, [table for table in (self.covar, *self._trait_tables) if table]
        for wanted, own in levels.items():
            table, name = self.find(
                wanted, f"the model needs the covariate {wanted} (--covar)", tables
            )
            columns[wanted] = self._covariate(table, name, own is not None)
        return pd.DataFrame(columns).reindex(self._rows)

    def _covariate(self, table: SampleTable, name: str, as_classes: bool) -> pd.Series:
        return self.reader.column(table, name, as_classes, f"--covar-categorical {name}")

    def _all_covariates(self, traits: Collection[str]) -> list[str]:
        if self.covar is None:
            return []
        usable = {*self.covar.data_columns, "SEX"} - set(traits if self.covar is self.pheno else ())
        return [name for name in self.covar.names if name in usable]

    def events(self, names: str | None, traits: Collection[str]) -> dict[str, pd.Series]:
        """For each trait the codes of its event, under their column's name. One may serve all."""
        if names is None:
            return {}
        wanted = _split(names, self._trait_tables)
        if len(wanted) not in (1, len(traits)):
            raise InputError(
                f"--event names {len(wanted)} columns for {len(traits)} trait(s); give one, or "
                "one for each trait"
            )
        events = []
        for each in wanted:
            table, name = self.find(each, "--event")
            if name in traits:
                raise InputError(f"--event: {name} is a trait too; --trait names the times")
            codes = self.reader.column(table, name, True, "--event")
            events.append(codes.reindex(self._rows).rename(name))
        return dict(zip(traits, cycle(events)))

    def groups(self, wanted: str) -> Array:
        table, name = self.find(wanted, "--group-by")
        return group_labels(table.values(name)).reindex(self._rows).to_numpy()


def event_note(codes: pd.Series, is_event: Array) -> str:
    """How the codes were read. A column such as CDISC's CNSR has them the other way round."""
    seen, censored = (examples(codes[each].unique()) or "nothing" for each in (is_event, ~is_event))
    return (
        f"{codes.name}: {seen} is read as an event, {is_event.sum()} times, and {censored} as a "
        f"censored time, {(~is_event).sum()} times; if it is the other way round, swap the codes"
    )


def _split(names: str, tables: list[SampleTable]) -> list[str]:
    """A name that has a comma in it stays whole."""
    return [names] if any(table.column(names) for table in tables) else split_names(names)
