"""What every section of the docs' figures is given, and what it gives back."""

import json
import shutil
import subprocess
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from dasksir.pipeline.cluster import ClusterOptions, granted_cores
from workflows.replicates import Job, run_all
from workflows.studies.linked_cohort import write_cohort
from workflows.tables import Rows

T = TypeVar("T")


class Lacking(Exception):
    """Names the data or the tool without which a section cannot be measured."""


@dataclass(frozen=True)
class Figures:
    text: str
    """Markdown."""
    facts: dict[str, Any] = field(default_factory=dict)
    """For sections that build on this one."""


@dataclass(frozen=True)
class Bench:
    work: Path
    first_seed: int
    is_quick: bool
    data: Path | None
    adelie: Path | None
    qtltools: Path | None

    @property
    def inputs(self) -> Path:
        """Made-up data, which outlast a change of the code."""
        return self._folder("inputs")

    @property
    def results(self) -> Path:
        return self._folder("results")

    @property
    def scratch(self) -> Path:
        return self._folder("scratch")

    def _folder(self, name: str) -> Path:
        (folder := self.work / name).mkdir(parents=True, exist_ok=True)
        return folder

    def sized(self, full: T, quick: T) -> T:
        return quick if self.is_quick else full

    def some(self, cases: Iterable[T]) -> list[T]:
        """All, or in the quick form the first."""
        return list(cases)[: self.sized(None, 1)]

    def seeds(self, count: int) -> list[int]:
        return self.some(range(self.first_seed, self.first_seed + count))

    def run_all(self, function: Callable[..., Rows], jobs: Iterable[Job]) -> pd.DataFrame:
        cluster = self.sized(ClusterOptions(workers=granted_cores(), threads=1), None)
        return run_all(function, jobs, self.results, cluster)

    @property
    def cohort(self) -> Path:
        """The folder of the linked cohort."""
        if not (folder := self.inputs / f"cohort-{self.first_seed}").exists():
            n, p = self.cohort_shape
            write_cohort(folder, n, self.sized(2000, 200), p, self.first_seed)
        return folder

    @property
    def cohort_shape(self) -> tuple[int, int]:
        return self.sized((20_000, 100_000), (600, 1000))

    def public(self, name: str) -> Path:
        if self.data is None or not (self.data / name).exists():
            raise Lacking(f"{name} in --data")
        return self.data / name

    def need(self, *commands: str) -> None:
        if absent := [command for command in commands if not shutil.which(command)]:
            raise Lacking(f"the command {absent[0]}")

    def need_in_r(self, package: str) -> None:
        self.need("Rscript")
        if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
            raise Lacking(f"R's package {package}")

    def file_of(self, section: str) -> Path:
        return self.results / f"{section}.json"

    def measured(self, section: str) -> Figures:
        if not self.file_of(section).exists():
            raise Lacking(f"the section {section}")
        return Figures(**json.loads(self.file_of(section).read_text(encoding="utf-8")))
