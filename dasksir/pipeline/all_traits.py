"""`--all-traits`: every trait of a table, spread over the workers, into a few files."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dasksir.ancestry.inflation import INFLATION
from dasksir.errors import InputError
from dasksir.files import Content
from dasksir.matrix.block_tasks import Boxed
from dasksir.matrix.engine import Engine, task
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.shelves import HELD_SHARE
from dasksir.model.collection import MODELS_FILE, write_models
from dasksir.model.fitting import Fitter
from dasksir.pipeline.cohort import Cohort
from dasksir.pipeline.one_of_many import Job, Record, Shared, fit_one, refused
from dasksir.pipeline.outputs import folder_names, tsv
from dasksir.pipeline.records import Records

log = logging.getLogger("dasksir")

TRAITS_FILE, SETS_FILE = "traits.tsv", "credible_sets.tsv"
READ_CELLS, FEWEST_READ = 2**20, 16
"""One pass over the table keeps this many cells, but at least this many traits."""
TASKS_A_THREAD = 64
"""Handed out at a time. The workers wait for the last of them."""
FDR = 0.05
COLUMNS = {
    "trait": object,
    "n_credible_sets": "Int64",
    "p_value": float,
    "q_value": float,
    "n_directions": "Int64",
    "lead_feature": object,
    "heritability": float,
    "n_samples": "Int64",
    "n_features": "Int64",
    "chromosome": object,
    "start": "Int64",
    "model": object,
    "reason": object,
    "notes": object,
}
SET_COLUMNS = ["trait", "set", "feature", "column", "probability", "purity"]


class AllTraits:
    """A trait whose features fit a thread's memory is one task. Else all workers share each fit."""

    def __init__(
        self, cohort: Cohort, fitter: Fitter, records: Records, reading: dict[str, Any]
    ) -> None:
        self.cohort, self.engine, self.records = cohort, fitter.engine, records
        matrix, setting, has_windows = cohort.matrix, cohort.setting, cohort.windows is not None
        columns = None if has_windows else cohort.columns
        self.shared = Shared(
            matrix.reader,
            None if matrix.samples is None else matrix.samples.filter(["FID", "IID", "PAT", "SEX"]),
            matrix.declared,
            columns,
            self._labels(columns),
            setting,
            fitter.components(setting.options, np.flatnonzero(cohort.variables.is_kept)),
            cohort.distant_variants(fitter.engine),
            reading,
        )

    def _labels(self, columns: Array | None) -> pd.DataFrame | None:
        labels = self.cohort.matrix.features
        return (
            None
            if labels is None or columns is None
            else labels.iloc[columns].reset_index(drop=True)
        )

    def fit(self) -> None:
        names, records = self.cohort.trait_names, self.records
        if len(records):
            log.info("%d traits were finished by an earlier attempt", len(records))
        waiting = [number for number in range(len(names)) if number not in records]
        for read in steps(len(waiting), max(FEWEST_READ, READ_CELLS // len(self.cohort.matrix))):
            numbers = waiting[read]
            self.cohort.variables.load([names[number] for number in numbers])
            for wave in steps(len(numbers), TASKS_A_THREAD * self.engine.threads):
                jobs = dict(self._jobs(numbers[wave]))
                self.engine.surviving(partial(self._spread, jobs), lambda: len(records))
                for number in (number for number in jobs if number not in records):
                    records.add(number, fit_one(self.shared, jobs[number], self.engine))
                log.info("%d of %d traits are done", len(records), len(names))

    def _jobs(self, numbers: list[int]) -> Iterator[tuple[int, Job]]:
        for number in numbers:
            name = self.cohort.trait_names[number]
            try:
                trait = self.cohort.trait(name)
            except InputError as error:
                self.records.add(number, refused(name, error))
                continue
            columns = None if trait.window is None else self.cohort.columns[trait.window]
            yield number, Job(trait, columns, self._labels(columns))

    def _spread(self, jobs: dict[int, Job]) -> None:
        engine, reader = self.engine, self.shared.reader
        memory = engine.worker_memory * engine.workers / engine.threads
        most = HELD_SHARE * memory / (reader.shape[0] * reader.bytes_each)
        numbers = [
            number
            for number, job in jobs.items()
            if number not in self.records
            and len(self.cohort.columns if job.columns is None else job.columns) <= most
        ]
        if numbers:
            (shared,) = engine.send([Boxed(self.shared)], everywhere=True)
            tasks = [
                task("fit-trait", _fit_in_task, shared, job=jobs[k], memory=memory) for k in numbers
            ]
            engine.deliver(tasks, lambda place, record: self.records.add(numbers[place], record))


def _fit_in_task(shared: Boxed, job: Job, memory: float) -> Record:
    return fit_one(shared.value, job, Engine.within_task(memory))


@dataclass(frozen=True)
class Findings:
    """The tables of all traits, in the order of their file."""

    traits: pd.DataFrame
    sets: pd.DataFrame
    records: Records

    @classmethod
    def of(cls, records: Records) -> Findings:
        rows, sets = [], []
        for record in records.of(range(len(records))):
            rows.append(record["row"])
            if record["sets"]:
                sets.append(pd.DataFrame(record["sets"]).assign(trait=record["row"]["trait"]))
        traits = pd.DataFrame(rows, columns=list(COLUMNS), dtype=object).astype(COLUMNS)
        is_fitted = traits["reason"].isna()
        traits["model"] = pd.Series(folder_names(list(traits["trait"]))).where(is_fitted)
        traits.loc[is_fitted, "q_value"] = q_values(traits["p_value"][is_fitted].to_numpy())
        if traits["start"].isna().all():
            traits = traits.drop(columns=["chromosome", "start"])
        members = pd.concat(sets, ignore_index=True) if sets else pd.DataFrame(columns=SET_COLUMNS)
        return cls(traits, members[[*SET_COLUMNS, *members.columns.drop(SET_COLUMNS)]], records)

    def files(self) -> dict[str, Content]:
        return {
            TRAITS_FILE: tsv(self.traits),
            SETS_FILE: tsv(self.sets),
            MODELS_FILE: self._write_models,
        }

    def _write_models(self, path: Path) -> None:
        names = self.traits["model"].dropna()
        write_models(
            path,
            zip(names, (record["model"] for record in self.records.of(names.index)), strict=True),
        )

    def summary(self) -> dict[str, Any]:
        return {
            "n_traits": len(self.traits),
            "n_not_fitted": self.traits["reason"].count(),
            "n_inflated": self.traits["notes"].fillna("").str.contains(INFLATION).sum(),
            "n_significant": (self.traits["q_value"] <= FDR).sum(),
            "n_credible_sets": self.traits["n_credible_sets"].sum(),
        }


def q_values(p_values: Array) -> Array:
    """Storey's: Benjamini and Hochberg's, times the share of null traits that p > ½ shows."""
    if not len(p_values):
        return p_values
    from scipy.stats import false_discovery_control  # slow to import, and large

    null_share = 2 * (1 + np.count_nonzero(p_values > 0.5)) / len(p_values)
    return min(null_share, 1) * false_discovery_control(p_values)
