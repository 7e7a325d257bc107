"""One run of `dasksir fit`, from its files to its outputs."""

from __future__ import annotations

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

from dasksir.errors import InputError
from dasksir.files import Content, plain, remove
from dasksir.io.options import LABEL_FLAGS, ReadOptions
from dasksir.io.sources import source_files
from dasksir.io.tables.parquet_parts import is_parquet
from dasksir.io.text.lines import first_bytes
from dasksir.matrix.engine import Engine
from dasksir.matrix.journal import Journal
from dasksir.matrix.layout import steps
from dasksir.model.fitting import Fitter, Result
from dasksir.pipeline.all_traits import AllTraits, Findings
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
from dasksir.pipeline.records import Records
from dasksir.pipeline.run_folder import RECORDS, SUMMARY_FILE, RunFolder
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

    def render_traits(self, findings: Findings, summary: dict[str, Any]) -> str: ...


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
        """Each trait's summary, or one of all traits; none if the folder holds this run already."""
        if self.inputs.all_traits and self.options.association:
            raise InputError(
                "--association writes a file for each trait; name them with --trait, "
                "without --all-traits"
            )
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
            return (self._fit_all if self.inputs.all_traits else self._fit)(outputs, folder)

    @contextmanager
    def _fitter(
        self, outputs: _Outputs, folder: RunFolder, cluster: ClusterOptions
    ) -> Iterator[Fitter]:
        start, cohort = time.perf_counter(), outputs.cohort
        with connect(cluster, folder.scratch) as client:
            engine = Engine(cluster.patience)
            check_visible(client, cohort.matrix.reader.files(), cluster.worker_timeout)
            outputs.seconds["start-cluster"] = time.perf_counter() - start
            # A finished trait holds whatever the workers were, unlike the steps of a fit.
            memory = None if self.inputs.all_traits else engine.worker_memory
            folder.begin({"worker_memory": memory, "code": code_fingerprint()})
            yield Fitter(cohort.matrix, engine, cohort.columns, bars=self.bars)

    def _fit_all(self, outputs: _Outputs, folder: RunFolder) -> list[dict[str, Any]]:
        with self._fitter(outputs, folder, self.cluster.in_processes()) as fitter:
            records, start = Records(folder.work / RECORDS), time.perf_counter()
            AllTraits(outputs.cohort, fitter, records, outputs.reading).fit()
            outputs.seconds["fit-traits"] = time.perf_counter() - start
        findings = Findings.of(records)
        if (reasons := findings.traits["reason"]).notna().all():
            remove(records.path)
            raise InputError(
                f"none of the {len(reasons)} traits can be fitted; the first: {reasons[0]}"
            )
        summary = plain(
            findings.summary() | {"notes": outputs.cohort.common_notes} | outputs.common(fitter)
        )
        page = outputs.pages.render_traits(findings, summary)
        folder.publish(findings.files() | {INDEX_PAGE: page, SUMMARY_FILE: _json(summary)})
        return [summary]

    def _fit(self, outputs: _Outputs, folder: RunFolder) -> list[dict[str, Any]]:
        """Traits go in batches, and only a batch's summaries stay in memory after it."""
        cohort, summaries = outputs.cohort, []
        if self.options.is_classical:  # refused before a cluster is started
            for study in cohort.studies:
                check_classical(study)
        at_once = TRAITS_AT_ONCE if cohort.windows is None else 1
        *earlier, last = (cohort.studies[own] for own in steps(len(cohort.studies), at_once))
        with self._fitter(outputs, folder, self.cluster) as fitter:
            for batch, studies in enumerate(earlier):
                if (done := folder.taken_up(batch)) is None:
                    results = _fitted(fitter, cohort, studies, folder.journal(batch))
                    files, done = outputs.of(results, fitter)
                    folder.set_aside(batch, files, done)
                    del results, files
                summaries += done
            results = _fitted(fitter, cohort, last, folder.journal(len(earlier)))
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


def _json(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=1) + "\n"


def _describe(cohort: Cohort) -> None:
    log.info(
        "%s: %d samples, %d features", cohort.matrix.name, len(cohort.matrix), len(cohort.columns)
    )
    for note in dict.fromkeys(chain(cohort.common_notes, *cohort.notes.values())):
        log.info("note: %s", note)
    if cohort.n_unmatched:
        log.info("%d samples of the phenotype file are not in the data", cohort.n_unmatched)
    for study in cohort.studies:
        dropped = "".join(f"; {count} dropped, {why}" for why, count in study.dropped.items())
        log.info("%s: %d samples matched and used%s", study.name, len(study.rows), dropped)


def _fitted(fitter: Fitter, cohort: Cohort, studies: list[Study], journal: Journal) -> list[Result]:
    fitter.journal = journal
    results = fitter.fit(studies, cohort.near.get(studies[0]))
    if (distant := cohort.distant_variants(fitter.engine)) is not None:
        for result in results:
            result.check_against(distant, result.columns)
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
        """Each trait's subfolder."""
        traits = [study.name for study in self.cohort.studies]
        folders = [f"{name}/" for name in folder_names(traits)] if len(traits) > 1 else [""]
        return dict(zip(traits, folders, strict=True))

    @property
    def reading(self) -> dict[str, Any]:
        """As a model keeps it."""
        return {k: v for k, v in _changed(self.run.reading).items() if k in ("layer", "missing")}

    def of(self, results: list[Result], fitter: Fitter) -> tuple[dict[str, Content], list[Any]]:
        """Some traits' files and summaries."""
        files, summaries, common = dict[str, Content](), [], self.common(fitter)
        for result in (replace(r, model=replace(r.model, reading=self.reading)) for r in results):
            summary = plain(result_summary(result, self.cohort.notes[result.study]) | common)
            own = result_files(result, self.cohort.sample_names)
            own["report.html"] = self.pages.render(result, summary)
            own[SUMMARY_FILE] = _json(summary)
            files |= {self.folders[result.study.name] + name: text for name, text in own.items()}
            summaries.append(summary)
        return files, summaries

    def overview(self, summaries: list[dict[str, Any]], fitter: Fitter) -> dict[str, Content]:
        """The files that several traits have together."""
        if len(summaries) == 1:
            return {}
        page = self.pages.render_index(dict(zip(self.folders.values(), summaries, strict=True)))
        overall = plain({"traits": self.folders} | self.common(fitter))
        return {INDEX_PAGE: page, SUMMARY_FILE: _json(overall)}

    def common(self, fitter: Fitter) -> dict[str, Any]:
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
