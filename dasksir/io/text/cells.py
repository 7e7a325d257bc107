"""Names in cells: kept as text by a spreadsheet, read back, and compared."""

from __future__ import annotations

import re

import numpy as np

from dasksir.matrix.reader import Array

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGN_OR_NUMBER = re.compile(r"[-+](?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?", re.I | re.A)
_ZERO_WIDTH = re.compile("[\u200b\u2060\ufeff]")


def as_cell(name: str) -> str:
    """The name, behind an apostrophe if a spreadsheet would run it."""
    return f"'{name}" if _is_formula(name) else name


def from_cell(cell: str) -> str:
    """The name that `as_cell` was given."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell) else cell


def plain_spaces(text: str) -> str:
    """With one ordinary space for each run of any kind, and none of zero width."""
    return " ".join(_ZERO_WIDTH.sub("", text).split())


def folded(name: str) -> str:
    """What is the same in names that differ only in letter case or spaces."""
    return plain_spaces(name).casefold()


def decoded(values: Array) -> Array:
    """As Python's strings. HDF5 and sgkit store text as bytes."""
    texts = [v.decode() if isinstance(v, bytes) else str(v) for v in np.ravel(values).tolist()]
    return np.array(texts, object).reshape(np.shape(values))


def _is_formula(name: str) -> bool:
    # Apostrophes are looked past, so that '=1 and =1 are written differently.
    bare = name.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) and not _SIGN_OR_NUMBER.fullmatch(bare)
