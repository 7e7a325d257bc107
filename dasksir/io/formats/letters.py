"""Genotypes as letters, such as AG, A/G or IUPAC's R, and the counts that they stand for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from dasksir.errors import InputError
from dasksir.io.text.numbers import is_blank
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import MISSING_CALL, Array, Reader

ALLELES = "ABCGTDI+-"
"""B is the second allele of A/B coding. D and I, or - and +, are a deletion and an insertion."""
UNKNOWN_ALLELE = "0"
PAIRS = list(product(ALLELES, repeat=2))
"""A call's code is its place here, or one of the next two."""
HETEROZYGOUS, NO_CALL = len(PAIRS), len(PAIRS) + 1
COPIES = np.array([[pair.count(each) for each in ALLELES] for pair in PAIRS])
COUNTS = np.vstack([2 - COPIES, [[1] * len(ALLELES), [MISSING_CALL] * len(ALLELES)]]).astype("i1")
"""By code, and by the allele that is not counted."""
NAMED_ALLELES = np.vstack([COPIES > 0, np.zeros((NO_CALL + 1 - len(PAIRS), len(ALLELES)), bool)])
"""By code and allele, whether the call spells it out."""
IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
UNCALLED = "N0-.?"
HAPMAP_UNCALLED = ("X", "XX", "X/X")
TALLIED_CALLS = 2**20
"""Counted at a time, each as an index of 8 bytes."""


class Codes(dict[str, int]):
    """The code of each spelling. With `has_gaps`, + and - are alleles, and 0 is a heterozygote."""

    def __init__(self, has_gaps: bool = False) -> None:
        self.uncalled = UNCALLED.replace("-", "") if has_gaps else UNCALLED
        self.signs = {*ALLELES, *UNCALLED} - (set() if has_gaps else {"+"})
        self.heterozygotes = "H0" if has_gaps else "H"
        self.halves: set[str] = set()
        """Spellings that are taken as missing, though they name one allele."""

    def __missing__(self, cell: str) -> int:
        text = IUPAC.get(cell.upper(), cell.upper())
        pair = tuple(text * 2 if len(text) == 1 else re.sub(r"^(.)[/|:_ ](.)$", r"\1\2", text))
        is_spelled = len(pair) == 2 and set(pair) <= self.signs
        if text in tuple(self.heterozygotes):
            self[cell] = HETEROZYGOUS
        elif cell in HAPMAP_UNCALLED:
            self[cell] = NO_CALL
        elif is_blank(cell) or (is_spelled and set(pair) & set(self.uncalled)):
            self[cell] = NO_CALL
            if not is_blank(cell) and set(pair) - set(self.uncalled):
                self.halves.add(cell)
        elif is_spelled:
            self[cell] = PAIRS.index((pair[0], pair[1]))
        else:
            raise KeyError(cell)
        return self[cell]

    def find(self, cell: str) -> int | None:
        try:
            return self[cell]
        except KeyError:
            return None

    def line(self, cells: Sequence[str], names: Sequence[str], place: str) -> Array:
        try:
            return np.fromiter(map(self.__getitem__, cells), np.int8, len(cells))
        except KeyError as error:
            raise InputError(
                f"{place}, column {names[cells.index(error.args[0])]!r}: {error.args[0]!r} is no "
                "genotype such as AG, A/G or R; write NN if it is missing"
            ) from None


class LetterReader(Reader):
    """Counts all alleles but each marker's entry in `others`, from a matrix of codes."""

    dtype, missing = np.dtype(np.int8), MISSING_CALL

    def __init__(self, codes: Reader, others: Array) -> None:
        self.codes, self.others, self.shape, self.chunks = codes, others, codes.shape, codes.chunks

    def read(self, rows: slice, columns: slice) -> Array:
        counts: Array = COUNTS[self.codes.read(rows, columns), self.others[columns]]
        return counts

    def files(self) -> list[str]:
        return self.codes.files()


def count_letters(
    codes: Reader, declared: Sequence[str] | None, path: Path, notes: list[str]
) -> tuple[LetterReader, list[str], list[str]]:
    """The counts, the counted alleles and the other ones.

    The allele that is not counted is the first of a marker's `declared` ones, such as "A/G", or
    else its commonest. An allele that is neither declared nor seen is "0".
    """
    copies = _allele_copies(codes)
    seen = {each for each, total in zip(ALLELES, copies.sum(axis=0), strict=True) if total}
    if "B" in seen and seen - {"A", "B"}:
        raise InputError(f"{path} mixes A/B coding with the alleles {', '.join(sorted(seen))}")
    if "B" in seen:
        declared = ["A/B"] * len(copies)
        notes.append(f"{path}: B is counted; A and B cannot be matched to another file's bases")
    counted, others, n_contradicted = [], [], 0
    for tally, text in zip(copies.tolist(), declared or [""] * len(copies), strict=True):
        commonest_first = sorted(range(len(tally)), key=lambda k: -tally[k])
        found = [ALLELES[k] for k in commonest_first if tally[k]]
        listed = _listed(text)
        if listed and len({*listed, *found}) > max(2, len(listed)):
            listed, n_contradicted = [], n_contradicted + 1
        other, *rest = list(dict.fromkeys(listed + found)) or [UNKNOWN_ALLELE]
        counted.append(",".join(rest) or UNKNOWN_ALLELE)
        others.append(other)
    if n_contradicted:
        notes.append(
            f"{path}: the calls of {n_contradicted} markers are not of their declared alleles, "
            "and the calls' own are used"
        )
    places = np.array([max(0, ALLELES.find(other)) for other in others], np.int8)
    return LetterReader(codes, places), counted, others


def _listed(text: str) -> list[str]:
    alleles = [each for each in re.findall(r"[^][/|,>: ]+", text.upper()) if each not in "N0."]
    return [] if is_blank(text) or not set(alleles) <= set(ALLELES) else alleles


def _allele_copies(codes: Reader) -> Array:
    """Markers × `ALLELES`."""
    (n, p), n_codes = codes.shape, len(COUNTS)
    copies = np.empty((p, len(ALLELES)), np.int32)
    for columns in steps(p, max(1, TALLIED_CALLS // max(n, n_codes))):
        width = columns.stop - columns.start
        bins = codes.read(slice(0, n), columns) + n_codes * np.arange(width)
        tally = np.bincount(bins.ravel("K"), minlength=width * n_codes).reshape(width, n_codes)
        copies[columns] = tally[:, : len(PAIRS)] @ COPIES
    return copies
