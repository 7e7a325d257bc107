"""One run of `dasksir fit`, from its files to its outputs."""

from __future__ import annotations

import json
import logging
import time
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from dasksir.files import plain
from dasksir.io.options import LABEL_FLAGS, ReadOptions
from dasksir.io.sources import source_files
from dasksir.io.tables.parquet_parts import is_parquet
from dasksir.io.text.lines import first_bytes
from dasksir.matrix.engine import Engine
from dasksir.matrix.journal import Journal
from dasksir.matrix.layout import steps
from dasksir.model.fitting import Fitter, Result
from dasksir.pipeline.cluster import ClusterOptions, check_visible, connect
from dasksir.pipeline.cohort import Cohort, Inputs, load_cohort
from dasksir.pipeline.fingerprints import code_fingerprint, fingerprint
from dasksir.pipeline.outputs import (
    INDEX_PAGE,
    SUMMARY_VERSION,
    folder_names,
    result_files,
    result_summary,
    versions,
)
from dasksir.pipeline.run_folder import SUMMARY_FILE, RunFolder
from dasksir.sir.classical import check_classical
from dasksir.sir.options import Options
from dasksir.sir.study import Study

log = logging.getLogger("dasksir")

TRAITS_AT_ONCE = 16
"""They share their passes, and each needs some 700 bytes for every feature meanwhile."""


class Pages(Protocol):
    """Makes the HTML, which belongs to a higher layer."""

    def render(self, result: Result, summary: dict[str, Any]) -> str: ...

    def render_index(self, summaries: dict[str, dict[str, Any]]) -> str: ...


@dataclass(frozen=True)
class Run:
    inputs: Inputs
    reading: ReadOptions
    options: Options
    cluster: ClusterOptions
    out: Path
    overwrite: bool = False
    bars: bool = False

    def execute(self, pages: Pages) -> list[dict[str, Any]]:
        """Each trait's summary; none if the folder holds this run already."""
        folder, start = RunFolder(self.out, self.overwrite), time.perf_counter()
        with folder.locked():
            prints = self._fingerprints()
            if folder.is_finished(self._identity(prints)):
                log.info("%s holds this run, finished; there is nothing to do", self.out)
                return []
            # Workers on other nodes cannot see this node's temporary folder.
            reading = replace(self.reading, scratch=folder.scratch)
            cohort = load_cohort(self.inputs, reading, self.options)
            _describe(cohort)
            outputs = _Outputs(
                self, cohort, pages, prints, {"read-inputs": time.perf_counter() - start}
            )
            return self._fit(outputs, folder)

    def _fit(self, outputs: _Outputs, folder: RunFolder) -> list[dict[str, Any]]:
        """Traits go in batches, and only a batch's summaries stay in memory after it."""
        start, cohort, summaries = time.perf_counter(), outputs.cohort, []
        if self.options.is_classical:  # refused before a cluster is started
            for study in cohort.studies:
                check_classical(study)
        *earlier, last = (cohort.studies[own] for own in steps(len(cohort.studies), TRAITS_AT_ONCE))
        with connect(self.cluster, folder.scratch) as client:
            engine = Engine(self.cluster.patience)
            check_visible(client, cohort.matrix.reader.files(), self.cluster.worker_timeout)
            outputs.seconds["start-cluster"] = time.perf_counter() - start
            folder.begin({"worker_memory": engine.worker_memory, "code": code_fingerprint()})
            fitter = Fitter(cohort.matrix, engine, cohort.columns, bars=self.bars)
            for batch, studies in enumerate(earlier):
                if (done := folder.taken_up(batch)) is None:
                    files, done = outputs.of(
                        _fitted(fitter, studies, folder.journal(batch)), fitter
                    )
                    folder.set_aside(batch, files, done)
                summaries += done
            results = _fitted(fitter, last, folder.journal(len(earlier)))
        files, done = outputs.of(results, fitter)
        summaries += done
        folder.publish(files | outputs.overview(summaries, fitter))
        return summaries

    def _fingerprints(self) -> dict[str, dict[str, str]]:
        files = {"data": source_files(self.inputs.data, self.reading)}
        for name, path in vars(self.inputs).items():
            if isinstance(path, Path):
                if not is_parquet(path):
                    first_bytes(path)  # refuses what is not a readable file
                files[name] = [str(path)]
        return {name: {path: fingerprint(path) for path in paths} for name, paths in files.items()}

    def _identity(self, prints: dict[str, dict[str, str]]) -> dict[str, Any]:
        """Defaults are left out, so that a later option does not make old runs look changed."""
        flags = _changed(self.options) | _changed(self.reading) | _changed(self.inputs)
        flags = {name: value for name, value in flags.items() if name not in LABEL_FLAGS}
        return flags | {name: list(paths.values()) for name, paths in prints.items()}


def _changed(options: Any) -> dict[str, Any]:
    values = ((field, getattr(options, field.name)) for field in fields(options))
    return {f.name: value for f, value in values if f.default is MISSING or value != f.default}


def _describe(cohort: Cohort) -> None:
    log.info(
        "%s: %d samples, %d features", cohort.matrix.name, len(cohort.matrix), len(cohort.columns)
    )
    for note in dict.fromkeys(note for notes in cohort.notes.values() for note in notes):
        log.info("note: %s", note)
    if cohort.n_unmatched:
        log.info("%d samples of the phenotype file are not in the data", cohort.n_unmatched)
    for study in cohort.studies:
        dropped = "".join(f"; {count} dropped, {why}" for why, count in study.dropped.items())
        log.info("%s: %d samples matched and used%s", study.name, len(study.rows), dropped)


def _fitted(fitter: Fitter, studies: list[Study], journal: Journal) -> list[Result]:
    fitter.journal = journal
    results = fitter.fit(studies)
    if journal.replayed:
        log.info("%d steps came from the checkpoints of an earlier attempt", journal.replayed)
    return results


@dataclass(frozen=True)
class _Outputs:
    """A run's files by their names. Summaries come last, for a workflow that waits for one."""

    run: Run
    cohort: Cohort
    pages: Pages
    fingerprints: dict[str, dict[str, str]]
    seconds: dict[str, float]

    @cached_property
    def folders(self) -> dict[str, str]:
        """Of each trait."""
        traits = [study.name for study in self.cohort.studies]
        folders = [f"{name}/" for name in folder_names(traits)] if len(traits) > 1 else [""]
        return dict(zip(traits, folders, strict=True))

    def of(self, results: list[Result], fitter: Fitter) -> tuple[dict[str, str], list[Any]]:
        """Some traits' files and summaries."""
        reading = {k: v for k, v in _changed(self.run.reading).items() if k in ("layer", "missing")}
        files, summaries, common = dict[str, str](), [], self._common(fitter)
        for result in (replace(r, model=replace(r.model, reading=reading)) for r in results):
            summary = plain(result_summary(result, self.cohort.notes[result.study]) | common)
            own = result_files(result, self.cohort.sample_names)
            own["report.html"] = self.pages.render(result, summary)
            own[SUMMARY_FILE] = json.dumps(summary, indent=1) + "\n"
            files |= {self.folders[result.study.name] + name: text for name, text in own.items()}
            summaries.append(summary)
        return files, summaries

    def overview(self, summaries: list[dict[str, Any]], fitter: Fitter) -> dict[str, str]:
        """The files that several traits have together."""
        if len(summaries) == 1:
            return {}
        page = self.pages.render_index(dict(zip(self.folders.values(), summaries, strict=True)))
        overall = plain({"traits": self.folders} | self._common(fitter))
        return {INDEX_PAGE: page, SUMMARY_FILE: json.dumps(overall, indent=1) + "\n"}

    def _common(self, fitter: Fitter) -> dict[str, Any]:
        """What holds for the whole run, up to now."""
        run, prints = self.run, self.fingerprints.values()
        return {
            "format_version": SUMMARY_VERSION,
            "passes": fitter.passes,
            "traffic": fitter.engine.traffic,
            "samples_not_in_data": self.cohort.n_unmatched,
            "seed": run.options.random_state,
            "options": run.options.plain() | plain(vars(run.inputs)) | _changed(run.reading),
            "inputs": {path: mark for paths in prints for path, mark in paths.items()},
            "versions": versions(),
            "seconds": self.seconds | fitter.seconds,
        }
