"""Numbers that stand for a missing value: PLINK's -9, and the like of TASSEL's -999."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from dasksir.errors import InputError

PLINK_MISSING = -9
CODES = (PLINK_MISSING, -99, -999, -9999)
CODE_AS_TEXT = re.compile(r"[-−]9{1,4}(?:[.,]0+)?")


@dataclass(frozen=True)
class MissingCodes:
    """`meaning` is that of --minus-nine, or None if the values must show it."""

    meaning: str | None
    notes: list[str]

    def among_labels(self, labels: pd.Series, place: str) -> list[object]:
        """The labels that mean "missing", as they are stored."""
        if self.meaning == "value":
            return []
        codes = [x for x in labels.dropna().unique() if CODE_AS_TEXT.fullmatch(str(x))]
        for code in codes:
            self._state(place, code, (labels == code).sum())
        return codes

    def masked(self, values: pd.Series, place: str) -> pd.Series:
        if self.meaning == "value":
            for code, count in values[values.isin(CODES)].value_counts().items():
                self.notes.append(f"{place}: {code:g} is read as a number, {count} times")
            return values
        others = values[~values.isin(CODES)].dropna()
        for code in CODES:
            if (is_code := values == code).any() and self._is_missing(code, others, place):
                self._state(place, code, is_code.sum())
                values = values.mask(is_code)
        return values

    def _is_missing(self, code: int, others: pd.Series, place: str) -> bool:
        """A code lies far below all other values. Only -9 is in doubt among them too."""
        lowest = others.min()
        if not (lowest < 0 and lowest - others.std(ddof=0) <= code):
            return True
        if code != PLINK_MISSING:
            return self.meaning == "missing" and code < lowest
        if self.meaning is None:
            raise InputError(
                f"{place}: -9 is PLINK's code for a missing value, but the other values reach "
                f"{lowest:g}, so it could be real; give --minus-nine missing or --minus-nine value"
            )
        return True

    def _state(self, place: str, code: object, count: int) -> None:
        self.notes.append(
            f"{place}: {code} is read as missing, {count} times; if it is real, give "
            "--minus-nine value"
        )
