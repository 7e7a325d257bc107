"""What a GEO series matrix says around its table."""

from __future__ import annotations

import csv
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from dasksir.errors import InputError, examples
from dasksir.io.text.ids import unused_name

CHARACTERISTICS = "!Sample_characteristics"
FIRST_CHANNEL = "_ch1"


class _Tag(NamedTuple):
    name: str
    channel: str
    repeat: int


class GeoLines:
    """Collects GEO's own lines, if a file has any, while the table is read."""

    def __init__(self, path: Path) -> None:
        self.path, self.lines = path, list[str]()

    def is_table(self, line: str) -> bool:
        if is_geo := line.startswith(("!S", "!s", '"!S', '"!s')):
            self.lines.append(line)
        return not is_geo

    def check_complete(self) -> None:
        begins, ends = (any(tag in x for x in self.lines) for tag in ("table_begin", "table_end"))
        if begins and not ends:
            raise InputError(
                f"{self.path} is truncated: the line !series_matrix_table_end is absent"
            )

    def characteristics(self, n: int, taken: list[str], notes: list[str]) -> dict[str, list[str]]:
        """Each under a name of its own, which is none of `taken`."""
        found = self._by_tag(n)
        in_first = {tag.name for tag in found if tag.channel == FIRST_CHANNEL}
        traits: dict[str, list[str]] = {}
        renamed = []
        # Plain names are given out first, so that a tag never loses its name to a repeat.
        for tag in sorted(found, key=lambda tag: (tag.repeat, tag.channel)):
            is_in_both = tag.channel != FIRST_CHANNEL and tag.name in in_first
            wanted = tag.name + tag.channel if is_in_both else tag.name
            label = unused_name(wanted, {"FID", *taken, *traits})
            traits[label] = found[tag]
            if label != tag.name:
                renamed.append(label)
        if renamed:
            notes.append(
                f"{self.path}: characteristics that repeat a name, or have it in both channels, "
                f"are kept as {examples(renamed, 10)}"
            )
        return traits

    def _by_tag(self, n: int) -> dict[_Tag, list[str]]:
        """A sample's "name: value" can be on any of the lines."""
        found: dict[_Tag, list[str]] = defaultdict(lambda: [""] * n)
        repeats: dict[tuple[str, str, int], int] = defaultdict(int)
        for title, *cells in csv.reader(self.lines, delimiter="\t"):
            if not title.startswith(CHARACTERISTICS):
                continue
            channel = title.removeprefix(CHARACTERISTICS)
            for sample, cell in enumerate(cells[:n]):
                name, colon, value = map(str.strip, cell.partition(":"))
                if colon:
                    repeats[name, channel, sample] += 1
                    found[_Tag(name, channel, repeats[name, channel, sample])][sample] = value
        return found
