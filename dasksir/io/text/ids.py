"""Which column holds IDs: the one rule for matrices, sample tables and lists."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence

from dasksir.io.text.numbers import is_number, is_word, mostly_words

SAMPLE_NAMES = re.compile(
    r"#?\s*(iid|id|eid|<trait>|taxa"
    r"|(sample|subject|individual|participant|patient|person|cell)s?([ _.-]?(id|name))?)",
    re.I,
)
FEATURE_NAMES = re.compile(
    r"#?\s*(id_ref|rsid|(gene|probe|probeset|feature|snp|variant|marker|transcript)s?"
    r"([ _.-]?(id|name|symbol))?)",
    re.I,
)
PLACE_NAMES = re.compile(
    r"#?(chr(om(osome)?)?|\(c\)m|cm|pos(ition)?|bp|start|end|stop|strand|length)", re.I
)
INDEX_NAMES = ("", "Unnamed: 0")
SOME_ID = re.compile(r".+(?:[ _.-](?i:id)|[a-z]I[Dd])")
"""Such as donor_id. It may name a batch or a family, so it is the last choice for the IDs."""
TOTALS = ("total", "totals", "grand total", "sum", "average")

MOSTLY_DISTINCT = 0.8
"""Below 1, since gene symbols repeat, and repeated sample IDs should be reported as such."""
DISTINCT_BY_CHANCE = 20
"""Up to this many measurements are often whole numbers that all differ."""
LOOKED_AT = 200
"""Cells that are enough to tell words from numbers."""
MEASUREMENTS = 5
"""Different numbers that show a column to be measured, whatever codes stand among them."""
PEDIGREE = ["FID", "IID", "PAT", "MAT", "SEX"]
"""The columns with which PLINK describes a sample."""
ID_COLUMNS = ("FID", "IID", "SID")


def counts_up(cells: Sequence[str]) -> bool:
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in (0, 1))


def is_family_name(cell: str) -> bool:
    return cell.lstrip("# ").upper() == "FID"


def is_id_name(cell: str) -> bool:
    return bool(
        SAMPLE_NAMES.fullmatch(cell) or FEATURE_NAMES.fullmatch(cell) or is_family_name(cell)
    )


def is_text(cells: Collection[str]) -> bool:
    """A code such as <LOD among measurements does not make labels of them, however common it is."""
    distinct = set(cells)
    if not any(map(is_word, distinct)):
        return False
    n_numbers = sum(map(is_number, distinct))
    return mostly_words(cells) and (n_numbers < MEASUREMENTS or 2 * n_numbers < len(distinct))


def share(labels: Collection[str], known: Collection[str]) -> float:
    """How much of the smaller of the two is in the other."""
    return len(set(labels).intersection(known)) / max(1, min(len(labels), len(known)))


class Candidate:
    """A column that may hold IDs. `name` is None without a header; `known` are IDs to look for."""

    def __init__(
        self, place: int, name: str | None, cells: Sequence[str], known: Collection[str]
    ) -> None:
        self.place, self.name, self.cells = place, name, cells
        distinct = set(cells)
        self.overlap = len(distinct.intersection(known))
        self.is_mostly_known = 2 * self.overlap > min(len(cells), len(known))
        self.is_text = is_text(cells[:LOOKED_AT])
        self.is_distinct = len(distinct) > MOSTLY_DISTINCT * len(cells)
        self.is_whole = sum(map(str.isdigit, cells)) > MOSTLY_DISTINCT * len(cells)
        is_beyond_chance = len(cells) > DISTINCT_BY_CHANCE or self.overlap > 0
        self.could_be_id = self.is_distinct and (
            self.is_text or (self.is_whole and is_beyond_chance)
        )
        self.is_half_distinct = 2 * len(distinct) >= len(cells)

    def is_named(self, names: re.Pattern[str]) -> bool:
        return bool(names.fullmatch(self.name or ""))

    @property
    def is_iid(self) -> bool:
        return (self.name or "").lstrip("# ").upper() == "IID"

    @property
    def is_row_names(self) -> bool:
        return self.place == 0 and self.name in INDEX_NAMES

    @property
    def holds_known_ids(self) -> bool:
        # Measurements can equal numeric IDs by chance.
        is_credible = (
            self.is_text
            or (self.place == 0 and self.is_mostly_known)
            or 2 * self.overlap > len(self.cells)
        )
        return self.could_be_id and self.overlap > 0 and is_credible


def id_column(candidates: Sequence[Candidate], *, in_matrix: bool = False) -> Candidate | None:
    """The best of those that pass the earliest test. A matrix's rows may be features."""
    has_row_names = any(c.is_row_names and c.is_text for c in candidates)
    tests: tuple[Callable[[Candidate], object], ...] = (
        lambda c: in_matrix and c.place == 0 and c.is_named(FEATURE_NAMES),
        lambda c: c.is_iid,
        lambda c: c.is_named(SAMPLE_NAMES) and c.overlap,
        # Row numbers can match numeric IDs better than the real IDs do, so they come later.
        lambda c: c.holds_known_ids and not counts_up(c.cells),
        lambda c: c.is_named(SAMPLE_NAMES) and (c.is_text or not has_row_names),
        lambda c: c.holds_known_ids,
        lambda c: c.place == 0 and c.is_text and c.could_be_id,
        lambda c: in_matrix and c.is_named(FEATURE_NAMES) and c.is_text and c.could_be_id,
        lambda c: c.is_row_names,
        # The first column of a matrix cannot be a trait, nor values if it is text.
        lambda c: in_matrix and c.place == 0 and c.is_text and c.is_half_distinct,
        lambda c: not in_matrix and c.place == 0 and c.could_be_id and c.overlap,
        lambda c: c.is_named(SOME_ID) and c.could_be_id,
    )
    for test in tests:
        if passing := list(filter(test, candidates)):
            return max(passing, key=lambda c: c.overlap)
    return None


def split_joined_id(label: str) -> tuple[str, str] | None:
    """FID and IID from PLINK's FID_IID, unless more underscores hide where they were joined."""
    half = label[: len(label) // 2]
    if label == f"{half}_{half}":
        return half, half
    family, _, individual = label.partition("_")
    return (family, individual) if individual and (family == "0" or "_" not in individual) else None


def unused_name(name: str, taken: Collection[str]) -> str:
    """The name, or else the first of name_2, name_3 and so on that is free."""
    number, free = 1, name
    while free in taken:
        number += 1
        free = f"{name}_{number}"
    return free
