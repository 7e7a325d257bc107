"""A run's folder: who may write to it, what it holds, and whether that is still wanted."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dasksir import __version__
from dasksir.errors import InputError, RunError, examples
from dasksir.files import Content, make_folder, remove, write_file, write_text
from dasksir.matrix.journal import Journal
from dasksir.pipeline.folder_lock import FolderLock

FORMAT_VERSION = 1
RECORD, SUMMARY_FILE = "run.json", "summary.json"
WORK, SCRATCH = ".dasksir-work", ".dasksir-scratch"
WAITING = "waiting"
"""Within `WORK`: the outputs of traits that are done, while others are not."""
RECORDS = "traits.jsonl"
"""Within `WORK`: those that are done, in a run of all traits."""
LOGS = (".log", ".out", ".err")


class RunFolder:
    """`run.json` marks a finished run. An unfinished one lives in `WORK`, with its checkpoints.

    A run's identity is its options and the fingerprints of its inputs.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self.work, self.overwrite = path, path / WORK, overwrite
        self.scratch = path / SCRATCH
        self.identity: dict[str, Any] = {}
        self._lock = FolderLock(path)
        self._waiting: list[str] = []

    @contextmanager
    def locked(self) -> Iterator[None]:
        is_new = not self.path.exists()
        make_folder(self.path)
        try:
            with self._lock.held():
                try:
                    self._refuse_strangers()
                    remove(self.scratch)
                    self.scratch.mkdir()
                    yield
                finally:
                    if self._lock.is_ours():
                        self._tidy()
        finally:
            with suppress(OSError):
                if is_new:
                    self.path.rmdir()

    def _tidy(self) -> None:
        if not any(
            any(self.work.glob(kept))
            for kept in ("checkpoints*/*.npz", "results", WAITING, RECORDS)
        ):
            remove(self.work)
        remove(self.scratch)

    def _refuse_strangers(self) -> None:
        others = [path.name for path in self.path.iterdir() if _is_in_the_way(path)]
        is_ours = (self.path / RECORD).exists() or (self.work / RECORD).exists()
        if others and not is_ours and not self.overwrite:
            raise InputError(
                f"{self.path} already exists and holds {examples(sorted(others))}; choose another "
                "--out, or give --overwrite"
            )

    def is_finished(self, identity: dict[str, Any]) -> bool:
        """Whether this very run has all its outputs there. Another run's state is refused."""
        self.identity = json.loads(json.dumps(identity))
        finished, unfinished = self._record(self.path), self._record(self.work)
        if finished and not self._changes(finished) and not self.overwrite:
            return all((self.path / name).exists() for name in finished["files"])
        earlier = unfinished or finished
        if earlier and (changes := self._changes(earlier)) and not self.overwrite:
            raise InputError(
                f"{self.path} already holds a run with other data or options ({', '.join(changes)} "
                "changed); choose another --out, or give --overwrite to replace it"
            )
        return False

    def _record(self, folder: Path) -> dict[str, Any] | None:
        try:
            record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
            if record["format_version"] <= FORMAT_VERSION and record["identity"]:
                return record
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            pass
        if self.overwrite:
            return None
        raise InputError(
            f"{folder / RECORD} is damaged, or from a later dasksir; --overwrite replaces it"
        )

    def _changes(self, record: dict[str, Any]) -> list[str]:
        before, now = record["identity"], self.identity
        return sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))

    def begin(self, resources: dict[str, Any]) -> None:
        """Unfinished work counts only if it is this run's, made by the same steps."""
        record = self._stamp(resources=resources)
        if self._record(self.work) != record:
            remove(self.work)
            write_text(self.work / RECORD, json.dumps(record, indent=1))

    def journal(self, batch: int) -> Journal:
        return Journal(self.work / (f"checkpoints-{batch}" if batch else "checkpoints"))

    def set_aside(self, batch: int, files: dict[str, Content], summaries: list[Any]) -> None:
        """Keep a batch's outputs until `publish`, in place of its checkpoints."""
        self._check_is_ours()
        for name, content in files.items():
            write_file(self.work / WAITING / name, content)
        record = {"files": list(files), "summaries": summaries}
        write_text(self.work / f"batch-{batch}.json", json.dumps(record))
        remove(self.journal(batch).folder)
        self._waiting += files

    def taken_up(self, batch: int) -> list[Any] | None:
        """The batch's summaries, if an earlier attempt has set all its outputs aside."""
        with suppress(OSError, ValueError):
            record = json.loads((self.work / f"batch-{batch}.json").read_text(encoding="utf-8"))
            if all((self.work / WAITING / name).exists() for name in record["files"]):
                self._waiting += record["files"]
                return list(record["summaries"])
        return None

    def _check_is_ours(self) -> None:
        if not self._lock.is_ours():
            raise RunError(f"another run took over {self.path} while this one was suspended")

    def _stamp(self, **more: Any) -> dict[str, Any]:
        versions = {"format_version": FORMAT_VERSION, "written_by": __version__}
        return versions | {"identity": self.identity} | more

    def publish(self, files: dict[str, Content]) -> None:
        """These and any set aside. Earlier results go only once all are safely on disk."""
        self._check_is_ours()
        results = self.work / "results"
        sources = dict.fromkeys(self._waiting, self.work / WAITING) | dict.fromkeys(files, results)
        try:
            for name, content in files.items():
                write_file(results / name, content)
            earlier = self._record(self.path)
            (self.path / RECORD).unlink(missing_ok=True)
            for name in earlier["files"] if earlier else ():
                if (old := self.path / name).resolve().is_relative_to(self.path.resolve()):
                    old.unlink(missing_ok=True)
                    with suppress(OSError):
                        old.parent.rmdir()
            for name, source in sources.items():
                make_folder((self.path / name).parent)
                (source / name).replace(self.path / name)
        finally:
            remove(results)
        write_text(self.path / RECORD, json.dumps(self._stamp(files=list(sources)), indent=1))
        remove(self.work)


def _is_in_the_way(path: Path) -> bool:
    """Queues and workflow managers make hidden files, logs and empty folders before a run."""
    if path.name.startswith(".") or path.name.endswith(LOGS):
        return False
    return not path.is_dir() or any(path.iterdir())
