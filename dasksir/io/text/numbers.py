"""Numbers and missing values as people write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from dasksir.errors import InputError

BLANKS = frozenset({"", ".", "na", "nan", "n/a", "#n/a", "<na>", "null", "-nan"})
_GROUPED = r"[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f]\d{{3}})+"
_NUMBER = (
    r"[-+−]?(?:(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+−]?\d+)?|inf(?:inity)?)"
)
_MARK_PAIRS = (".", ","), (",", ".")
"""A decimal mark, and the other one, which may then group digits."""
PATTERNS = {
    mark: re.compile(_NUMBER.format(mark=mark, grouped=_GROUPED.format(other=other)), re.I | re.A)
    for mark, other in _MARK_PAIRS
}
_PLAIN = {
    mark: str.maketrans({"−": "-", mark: "."} | dict.fromkeys(other + " '’\u00a0\u202f"))
    for mark, other in _MARK_PAIRS
}
BOUND = re.compile(r"[<>≤≥]=? ?(?:[-+−]?[.,]?\d.*|[a-z]{2,4})|b?l?lo[dq]|bdl", re.I)
"""Such as <0.5, >1000 or <LOD."""
BOUND_ADVICE = (
    "it marks a value beyond a limit of detection; put a number in its place, such as the limit "
    "or half of a lower one, since NA would hide the most extreme values"
)


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def is_number(cell: str) -> bool:
    return bool(PATTERNS["."].fullmatch(cell) or PATTERNS[","].fullmatch(cell))


def is_word(cell: str) -> bool:
    return not is_blank(cell) and not is_number(cell)


def mostly_words(cells: Iterable[str]) -> bool:
    return sum(1 if is_word(cell) else -1 for cell in cells if not is_blank(cell)) > 0


def to_number(cell: str, mark: str) -> float | None:
    """NaN for a missing value; None if the cell is no number with that decimal mark."""
    if is_blank(cell):
        return float("nan")
    return float(cell.translate(_PLAIN[mark])) if PATTERNS[mark].fullmatch(cell) else None


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the cells prove; one like 1,234 proves nothing."""
    votes = 0
    for cell in cells:
        if "," in cell or "." in cell:
            votes += bool(PATTERNS["."].fullmatch(cell)) - bool(PATTERNS[","].fullmatch(cell))
    if votes == 0:
        return None
    return "." if votes > 0 else ","


def decimal_mark(cells: list[str], separator: str, place: str) -> str:
    if mark := evident_mark(cells):
        return mark
    for cell in cells:
        if "," in cell and is_number(cell):
            if separator == ";":
                return ","
            raise InputError(
                f"{place}: the comma in {cell!r} could mark decimals or thousands; say which mark "
                "is the decimal one with --decimal , or --decimal ."
            )
    return "."
