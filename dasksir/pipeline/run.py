"""One run of `dasksir fit`, from its files to its outputs."""

from __future__ import annotations

import json
import logging
import time
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any, Protocol

from dasksir.files import plain
from dasksir.io.options import ReadOptions
from dasksir.io.sources import source_files
from dasksir.io.text.lines import first_bytes
from dasksir.matrix.engine import Engine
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

log = logging.getLogger("dasksir")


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
            seconds = {"read-inputs": time.perf_counter() - start}
            results, fitter = self._fit(cohort, folder, seconds)
            common = {
                "format_version": SUMMARY_VERSION,
                "passes": fitter.passes,
                "traffic": fitter.engine.traffic,
                "samples_not_in_data": cohort.n_unmatched,
                "seed": self.options.random_state,
                "options": self.options.plain() | plain(vars(self.inputs)) | _changed(self.reading),
                "inputs": {path: mark for paths in prints.values() for path, mark in paths.items()},
                "versions": versions(),
                "seconds": seconds | fitter.seconds,
            }
            summaries = [plain(result_summary(r, cohort.notes[r.study]) | common) for r in results]
            folder.publish(_files(cohort, results, summaries, common, pages))
        return summaries

    def _fit(
        self, cohort: Cohort, folder: RunFolder, seconds: dict[str, float]
    ) -> tuple[list[Result], Fitter]:
        start = time.perf_counter()
        if self.options.is_classical:  # refused before a cluster is started
            for study in cohort.studies:
                check_classical(study)
        with connect(self.cluster, folder.scratch) as client:
            engine = Engine(self.cluster.worker_timeout)
            check_visible(client, cohort.matrix.reader.files(), self.cluster.worker_timeout)
            seconds["start-cluster"] = time.perf_counter() - start
            journal = folder.journal(
                {"worker_memory": engine.worker_memory, "code": code_fingerprint()}
            )
            fitter = Fitter(cohort.matrix, engine, cohort.columns, journal, self.bars)
            results = fitter.fit(cohort.studies)
        if journal.replayed:
            log.info("%d steps came from the checkpoints of an earlier attempt", journal.replayed)
        reading = {k: v for k, v in _changed(self.reading).items() if k in ("layer", "missing")}
        return [replace(r, model=replace(r.model, reading=reading)) for r in results], fitter

    def _fingerprints(self) -> dict[str, dict[str, str]]:
        files = {"data": source_files(self.inputs.data)}
        for name, path in vars(self.inputs).items():
            if isinstance(path, Path):
                first_bytes(path)  # refuses what is not a readable file
                files[name] = [str(path)]
        return {name: {path: fingerprint(path) for path in paths} for name, paths in files.items()}

    def _identity(self, prints: dict[str, dict[str, str]]) -> dict[str, Any]:
        """Defaults are left out, so that a later option does not make old runs look changed."""
        flags = _changed(self.options) | _changed(self.reading) | _changed(self.inputs)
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


def _files(
    cohort: Cohort,
    results: list[Result],
    summaries: list[dict[str, Any]],
    common: dict[str, Any],
    pages: Pages,
) -> dict[str, str]:
    """Summaries come last, so that a workflow that waits for one finds the rest."""
    traits = [result.study.name for result in results]
    folders = [f"{name}/" for name in folder_names(traits)] if len(results) > 1 else [""]
    files: dict[str, str] = {}
    for folder, result, summary in zip(folders, results, summaries, strict=True):
        own = result_files(result, cohort.sample_names)
        own["report.html"] = pages.render(result, summary)
        own[SUMMARY_FILE] = json.dumps(summary, indent=1) + "\n"
        files |= {folder + name: text for name, text in own.items()}
    if len(results) > 1:
        files[INDEX_PAGE] = pages.render_index(dict(zip(folders, summaries, strict=True)))
        overall = plain({"traits": dict(zip(traits, folders, strict=True))} | common)
        files[SUMMARY_FILE] = json.dumps(overall, indent=1) + "\n"
    return files
