"""The finished traits of a run of all traits, kept on disk so that they outlive a kill."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from dasksir.pipeline.one_of_many import Record


class Records:
    """A line of JSON for each, by the trait's number. Memory holds only where they start."""

    def __init__(self, path: Path) -> None:
        self.path, self._starts = path, dict[int, int]()
        with path.open("a+b") as file:
            file.seek(end := 0)
            for line in file:
                try:
                    if not line.endswith(b"\n"):
                        break
                    self._starts[json.loads(line)["number"]] = end
                except (ValueError, KeyError, TypeError):
                    break
                end += len(line)
            file.truncate(end)  # a line that the kill cut short is fitted again

    def __contains__(self, number: int) -> bool:
        return number in self._starts

    def __len__(self) -> int:
        return len(self._starts)

    def add(self, number: int, record: Record) -> None:
        with self.path.open("ab") as file:
            start = file.tell()
            file.write(json.dumps({"number": number} | record).encode() + b"\n")
        self._starts[number] = start

    def of(self, numbers: Iterable[int]) -> Iterator[Record]:
        with self.path.open("rb") as file:
            for number in numbers:
                file.seek(self._starts[number])
                yield json.loads(file.readline())
