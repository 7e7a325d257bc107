"""HapMap text, and other tables of genotypes as letters, either way round."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.adapters import Transposed
from dasksir.io.feature_names import CHROMOSOME, POSITION
from dasksir.io.formats.format import Format, opening_rows
from dasksir.io.formats.letters import NAMED_ALLELES, NO_CALL, Codes, count_letters
from dasksir.io.formats.orientation import samples_side
from dasksir.io.formats.variants import multiallelic_note, variant_table
from dasksir.io.options import ReadOptions
from dasksir.io.spool import Spool
from dasksir.io.tables.sample_table import PLAIN_CODES
from dasksir.io.text.grid import Grid
from dasksir.io.text.ids import PLACE_NAMES, Candidate, id_column, is_family_name, is_id_name
from dasksir.io.text.numbers import is_blank, is_number, to_number
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Declared, Matrix

HAPMAP_START = re.compile(r"#?rs[#.]? (snp)?alleles ", re.I)
HAPMAP_LABELS = 11
"""From rs# to QCcode."""
ROLES = {
    "alleles": r"(snp)?alleles?",
    "reference": r"ref(erence)?([ _.]?allele)?",
    "alternate": r"alt(ernat(iv)?e)?([ _.]?allele)?",
    "chromosome": CHROMOSOME.pattern,
    "position": POSITION.pattern,
    "strand": r"strand",
}
OTHER_LABELS = (
    r"allele[ _.]?[12ab]|(major|minor)([ _.]?allele)?|sex|gender|[pm]at|phenotype"
    r"|assembly.?|center|\w+lsid|qc_?code"
)
LABEL_NAMES = re.compile("|".join([*ROLES.values(), OTHER_LABELS, PLACE_NAMES.pattern]), re.I)
"""Columns that hold no calls, though their cells may look like calls or like missing ones."""
DECLARES_GAP = re.compile(r"[A-Z+]/[-+]|[-+]/[A-Z+]|^\+$")
"""Alleles such as +/- or A/-, with which - in a call is a deletion and not a missing allele."""
FEWEST_CALLS = 3
"""In a row, for a table to be taken for one of letters. Fewer could be grades or groups."""
CLEAR_EXCESS = 0.3
"""In the share of lines with three alleles, which shows that those lines are samples."""
FEW_SINGLE_LETTERS = 0.25
"""If a smaller share of the columns has calls of one letter, calls are written as pairs."""
LARGEST_POSITION = 2**53
"""Doubles hold whole numbers exactly up to here."""


def open_letters(path: Path, options: ReadOptions) -> Matrix:
    table = _Table(Grid(path), options)
    spool, notes = Spool(table.lines(), options.scratch), table.grid.notes
    labels = pd.DataFrame(table.label_rows, columns=table.labels, dtype=object)
    down = list(labels[table.id_place]) if table.id_place is not None else []
    corner = "" if table.id_place is None else table.header[table.id_place]
    side = samples_side(path, corner, down, table.names, options, notes, table.evident_side())
    unused = [j for j in table.labels if j != table.id_place]
    if side == "rows":
        reader, counted, others = count_letters(spool, None, path, notes)
        samples, markers = table.samples(labels), table.names
    elif not down:
        raise InputError(f"{path} has markers in rows, but no column with their names")
    else:
        declared = list(map(table.declared, table.label_rows))
        reader, counted, others = count_letters(Transposed(spool), declared, path, notes)
        samples, markers = pd.DataFrame({"IID": table.names}, dtype=object), down
        unused = [j for j in unused if j not in table.roles.values()]
    if unused and not table.is_hapmap:
        notes.append(
            f"{path}: the columns {examples(table.header[j] for j in unused)} are no calls"
        )
    roles = {role: labels[j] for role, j in table.roles.items() if side == "columns"}
    features = _features(markers, counted, others, roles, path, notes)
    notes += table.notes_on_calls()
    return Matrix(
        reader, samples, features, str(path), notes, Declared(PLAIN_CODES, "reference" in roles)
    )


def _features(
    markers: list[str],
    counted: list[str],
    others: list[str],
    roles: dict[str, pd.Series],
    path: Path,
    notes: list[str],
) -> pd.DataFrame:
    if "chromosome" in roles and "position" in roles:
        chromosomes = [cell.removesuffix(".0") or "0" for cell in roles["chromosome"]]
        positions = _positions(roles["position"])
        features = variant_table(markers, counted, others, chromosomes, positions)
    else:
        columns = {"feature": markers, "effect_allele": counted, "other_allele": others}
        features = pd.DataFrame(columns, dtype=object)
    if n_reversed := list(roles.get("strand", ())).count("-"):
        notes.append(
            f"{path}: {n_reversed} markers are on strand '-'; their letters are kept as written"
        )
    notes += multiallelic_note(str(path), features)
    return features


def _positions(cells: pd.Series) -> list[int]:
    """0, as in PLINK, where they are unknown. Fractions show a genetic map, which gives none."""
    values = np.array([to_number(cell, ".") for cell in cells], float)
    values[~((values > 0) & (values < LARGEST_POSITION))] = 0
    return [0] * len(values) if (values % 1).any() else list(map(int, values))


class _Table:
    """Which columns are labels, and the codes of the others line by line."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid, self.codes, self.gap_codes = grid, Codes(), Codes(has_gaps=True)
        self.header, *self.body = (cells for _, cells in grid.head)
        self.is_hapmap = _is_hapmap(self.header)
        self.labels = list(range(HAPMAP_LABELS)) if self.is_hapmap else self._label_columns()
        self.calls = np.delete(np.arange(grid.width), self.labels).tolist()
        self.names = [self.header[j] for j in self.calls]
        if not self.body or not self.calls:
            raise InputError(f"{grid.path} has no genotypes below its header")
        calls = [name for name in self.names if _is_call(name, self.codes)]
        if 2 * len(calls) > len(self.names) and len(set(calls)) < len(calls):
            raise InputError(
                f"{grid.path}, line {grid.first_line}: genotypes as letters need a header of "
                "names; convert a .ped file with plink --make-bed"
            )
        self.roles = {
            role: j
            for role, pattern in ROLES.items()
            for j in reversed(self.labels)
            if re.fullmatch(pattern, self.header[j], re.I)
        }
        self.id_place = 0 if self.is_hapmap else self._id_place(options)
        self.label_rows: list[list[str]] = []
        self.n_halves = self.n_bare_indels = 0

    def _label_columns(self) -> list[int]:
        columns = [[c for c in cells if not is_blank(c)] for cells in zip(*self.body, strict=True)]
        called = [[cell for cell in cells if _is_call(cell, self.codes)] for cells in columns]
        # Among pairs, a column of single letters is a group or an allele.
        is_single = [bool(cells) and max(map(len, cells)) == 1 for cells in called]
        n_with_singles = sum(any(len(cell) == 1 for cell in cells) for cells in called)
        has_pairs = n_with_singles < FEW_SINGLE_LETTERS * len(called)
        return [
            j
            for j, (name, cells) in enumerate(zip(self.header, columns, strict=False))
            if _is_label_name(name, j)
            or sum(self.codes.find(cell) is None for cell in cells) > len(called[j])
            or (is_single[j] and has_pairs)
        ]

    def _id_place(self, options: ReadOptions) -> int | None:
        known = options.known_ids()
        offered = [j for j in self.labels if j not in self.roles.values()]
        candidates = [
            Candidate(k, self.header[j], [cells[j] for cells in self.body], known)
            for k, j in enumerate(offered)
        ]
        if best := id_column(candidates, in_matrix=True):
            return offered[best.place]
        return 0 if 0 in offered else None

    def declared(self, labels: list[str]) -> str:
        """A row's alleles, as its labels give them."""
        roles = ("alleles",) if "alleles" in self.roles else ("reference", "alternate")
        if not self.roles.keys() >= set(roles):
            return ""
        return "/".join(labels[self.labels.index(self.roles[role])] for role in roles)

    def lines(self) -> Iterator[Array]:
        for number, cells in chain(self.grid.head[1:], self.grid.rest):
            labels = [cells[j] for j in self.labels]
            self.label_rows.append(labels)
            calls, declared = [cells[j] for j in self.calls], self.declared(labels)
            spellings = set(calls)
            is_indel = self.is_hapmap and is_blank(declared) and _shows_gap(spellings)
            codes = self.gap_codes if is_indel or DECLARES_GAP.search(declared) else self.codes
            line = codes.line(calls, self.names, f"{self.grid.path}, line {number}")
            self.n_halves += sum(map(calls.count, spellings & codes.halves))
            self.n_bare_indels += is_indel
            yield line

    def notes_on_calls(self) -> list[str]:
        counted = {
            "calls that name only one allele are read as missing": self.n_halves,
            "markers without declared alleles are read as indels, by their -": self.n_bare_indels,
        }
        return [f"{self.grid.path}: {count} {what}" for what, count in counted.items() if count]

    def evident_side(self) -> str | None:
        """Markers have positions and two alleles, while a sample has all four bases."""
        if self.is_hapmap or self.roles.keys() & {"chromosome", "alleles", "alternate"}:
            return "columns"
        codes = np.array([[self.codes[row[j]] for j in self.calls] for row in self.body], np.int8)
        carried = NAMED_ALLELES[codes]
        in_columns, in_rows = ((carried.any(axis).sum(axis=1) > 2).mean() for axis in (0, 1))
        if abs(in_rows - in_columns) < CLEAR_EXCESS:
            return None
        return "rows" if in_rows > in_columns else "columns"

    def samples(self, labels: pd.DataFrame) -> pd.DataFrame | None:
        """Where they are in rows. Their other labels may be traits."""
        if not self.labels:
            return None
        names = {j: "FID" if is_family_name(self.header[j]) else self.header[j] for j in labels}
        if self.id_place is None:
            return labels.rename(columns=names).assign(IID=labels.index.astype(str))
        table = labels.rename(columns=names | {self.id_place: "IID"})
        return table.loc[:, ~table.columns.duplicated()]


def _shows_gap(spellings: set[str]) -> bool:
    """Whether - stands beside just one other allele, as in AA, A- and --."""
    calls = [set(call.upper()) for call in spellings if not is_blank(call)]
    alleles = set().union(*calls) & set("ACGT+")
    return alleles == {"+"} or (len(alleles) == 1 and any({"-", *alleles} <= c for c in calls))


def _is_label_name(name: str, place: int) -> bool:
    return (place, name) == (0, "") or is_id_name(name) or bool(LABEL_NAMES.fullmatch(name))


def _is_call(cell: str, codes: Codes) -> bool:
    return codes.find(cell) not in (None, NO_CALL)


def _is_hapmap(header: Sequence[str]) -> bool:
    last = header[HAPMAP_LABELS - 1] if len(header) > HAPMAP_LABELS else ""
    return bool(HAPMAP_START.match(" ".join(header[:3]))) and last.upper().startswith("QC")


def _has_letters(path: Path) -> bool:
    """Most of its rows have no fewer calls than numbers, after the ID."""
    rows, codes = opening_rows(path), Codes()
    if any(map(_is_hapmap, rows)):
        return True

    def is_genotypes(cells: list[str]) -> bool:
        n_calls = sum(_is_call(cell, codes) for cell in cells[1:])
        return n_calls >= max(FEWEST_CALLS, sum(map(is_number, cells[1:])))

    body = rows[max(1, len(rows) // 3) :]  # the first third may be titles and a header
    return 2 * sum(map(is_genotypes, body)) > len(body)


FORMAT = Format(open_letters, recognises=_has_letters, orients_itself=True)
