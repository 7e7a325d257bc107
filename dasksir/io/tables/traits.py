"""What a column of a sample table means: numbers, classes or missing values."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.tables.missing_codes import CODE_AS_TEXT, MissingCodes
from dasksir.io.tables.sample_table import OXFORD_CODES, PEDIGREE_CODES, PLINK_CODES, SampleTable
from dasksir.io.tables.sheets import as_texts
from dasksir.io.text.cells import plain_spaces
from dasksir.io.text.dates import are_dates, are_durations, duration_in_days, to_days
from dasksir.io.text.numbers import (
    BOUND,
    BOUND_ADVICE,
    decimal_mark,
    evident_mark,
    is_blank,
    is_number,
    is_word,
    to_number,
)

CASE_CONTROL = ["control", "case"]
"""The classes of a trait that is read from PLINK's codes."""
MANY = 10
"""More different numbers than this are measurements rather than codes."""
WITH_UNIT = r"^([$€£]?) ?[-+−]?\d[\d.,]* ?(\D*)$"
SAME_UNIT = 0.9
"""The share of distinct cells that must carry one unit; the rest may be slips or remarks."""


@dataclass
class ColumnReader:
    """Gives a table's columns as floats or categoricals. `notes` states its readings."""

    decimal: str | None = None
    minus_nine: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def _missing(self) -> MissingCodes:
        return MissingCodes(self.minus_nine, self.notes)

    def trait(self, table: SampleTable, name: str, kind: str | None) -> pd.Series:
        values = self.column(table, name, kind == "categorical", "--trait-type categorical")
        place = table.place(name)
        if values.dtype != float:
            if kind in ("numeric", "case-control"):
                raise InputError(
                    f"{place}: {examples(values.dropna().unique())} are not {kind} values"
                )
            if len(counts := values.value_counts().loc[lambda each: each > 0]) == 2:
                stated = " and ".join(f"{str(label)!r}, {n} times," for label, n in counts.items())
                self.notes.append(f"{place}: the classes are {stated[:-1]}")
            return values
        return self._with_case_codes(values, table.codes, kind, place)

    def _with_case_codes(
        self, values: pd.Series, codes: str, kind: str | None, place: str
    ) -> pd.Series:
        seen = set(values.dropna().unique().tolist())
        if kind == "case-control" and not seen <= {0, 1, 2}:
            raise InputError(
                f"{place}: case-control values are 0, 1 and 2, not {examples(seen - {0, 1, 2})}"
            )
        counts = [int((values == code).sum()) for code in range(3)]
        choices = "--trait-type case-control (0 is missing), numeric or categorical"
        is_open = kind is None and {0, 2} <= seen <= {0, 1, 2}
        if is_open and codes == PLINK_CODES:
            raise InputError(
                f"{place}: 0, 1 and 2 could be PLINK's case-control codes or a count; "
                f"give {choices}"
            )
        is_status = kind == "case-control" or (is_open and codes == PEDIGREE_CODES)
        if is_status or is_open:
            reading = "missing, control and case" if is_status else "numbers"
            self.notes.append(
                f"{place}: 0, 1 and 2 are read as {reading}, {counts[0]}, {counts[1]} and "
                f"{counts[2]} times" + f"; the choices are {choices}" * is_open
            )
        elif kind is None and seen in ({0, 1}, {1, 2}):
            control, case = sorted(map(int, seen))
            self.notes.append(
                f"{place}: {case} is read as case, {counts[case]} times, and {control} as control, "
                f"{counts[control]} times"
            )
        if not is_status:
            return values
        return values.map(dict(enumerate(CASE_CONTROL, 1))).astype(
            pd.CategoricalDtype(CASE_CONTROL)
        )

    def column(self, table: SampleTable, name: str, as_classes: bool, option: str) -> pd.Series:
        """`option` is the flag that makes this column categorical."""
        values = self._column(table, name, as_classes, option)
        is_zero = values.isin([0, "0"])
        if name.lower() != "sex" or not is_zero.any():
            return values
        # PLINK writes 0 for an unknown sex, but in a .sample file others use 0 and 1 for the two.
        is_of_two = set(values.dropna()) == {"0", "1"} or values.dtype == float
        if table.codes == PEDIGREE_CODES or (table.codes == OXFORD_CODES and not is_of_two):
            self.notes.append(f"{table.place(name)}: 0 is read as missing, {is_zero.sum()} times")
            return values.mask(is_zero)
        return values

    def _column(self, table: SampleTable, name: str, as_classes: bool, option: str) -> pd.Series:
        cells, place = table.values(name), table.place(name)
        if isinstance(cells.dtype, pd.CategoricalDtype) or cells.dtype == bool:
            cells = _with_plain_spaces(cells.astype("category"))
            if as_classes or not _are_measurements(cells.cat.categories):
                return self._without_missing_classes(cells, place)
            self.notes.append(f"{place}: the classes are read as numbers; if not, give {option}")
        if cells.dtype.kind in "iuf":
            return self._finished(table, name, cells.astype(float), as_classes)
        texts = _as_text(cells)
        present = texts[~texts.map(is_blank).astype(bool)]
        return self._from_text(table, name, present, as_classes, option).reindex(cells.index)

    def _from_text(
        self, table: SampleTable, name: str, cells: pd.Series, as_classes: bool, option: str
    ) -> pd.Series:
        """None of the cells is blank."""
        words = cells[cells.map(is_word).astype(bool)]
        if not as_classes:
            if are_dates(cells):
                return self._days(table, name, cells, option)
            if words.nunique() > MANY and are_durations(cells):
                return self._durations(table, name, cells)
            if _carry_a_unit(words):
                raise InputError(
                    f"{table.place(name, words.index[0])}: {words.iloc[0]!r} is a number with a "
                    f"unit; remove the units, or give {option} if the column holds classes"
                )
        if len(words) and (as_classes or _are_labels(cells, words)):
            return self._classes(table, cells, table.place(name))
        return self._finished(table, name, self._numbers(table, name, cells, option), as_classes)

    def _finished(
        self, table: SampleTable, name: str, values: pd.Series, as_classes: bool
    ) -> pd.Series:
        """Numbers, without their codes for a missing one."""
        if len(infinite := values.index[np.isinf(values)]):
            raise InputError(f"{table.place(name, infinite[0])}: the value is infinite")
        values = self._missing.masked(values, table.place(name))
        return values.astype("category").cat.rename_categories(_code) if as_classes else values

    def _numbers(self, table: SampleTable, name: str, cells: pd.Series, option: str) -> pd.Series:
        mark = self.decimal or _mark(table, list(cells), table.place(name))
        parsed = [to_number(cell, mark) for cell in cells]
        if len(stray := cells.loc[[value is None for value in parsed]]):
            cell, place = stray.iloc[0], table.place(name, stray.index[0])
            if BOUND.fullmatch(cell):
                raise InputError(
                    f"{place}: {cell!r} is not a number; {BOUND_ADVICE}. For classes, give {option}"
                )
            advice = f"write NA for a missing value, or give {option} if the column holds classes"
            advice = f"the decimal mark is {mark!r} (--decimal)" if is_number(cell) else advice
            raise InputError(
                f"{place}: {cell!r} is not a number, unlike most values there; {advice}"
            )
        return pd.Series(parsed, cells.index, float)

    def _days(self, table: SampleTable, name: str, cells: pd.Series, option: str) -> pd.Series:
        place = table.place(name)
        cells = cells[~cells.isin(self._missing.among_labels(cells, place))]
        days = to_days(cells, place, option)
        if len(stray := cells[days.isna()]):
            raise InputError(
                f"{table.place(name, stray.index[0])}: {stray.iloc[0]!r} is not a date, unlike "
                f"other values there; write NA for a missing one, or give {option} if the column "
                "holds classes"
            )
        self.notes.append(
            f"{place}: dates are read as numbers, in days since 1970; for classes, give {option}"
        )
        return days

    def _durations(self, table: SampleTable, name: str, cells: pd.Series) -> pd.Series:
        cells = cells[~cells.isin(self._missing.among_labels(cells, table.place(name)))]
        days = cells.map(duration_in_days).astype(float)
        if len(stray := cells[days.isna()]):
            raise InputError(
                f"{table.place(name, stray.index[0])}: {stray.iloc[0]!r} is not a duration, unlike "
                "other values there; write NA for a missing one"
            )
        self.notes.append(f"{table.place(name)}: durations are read as numbers, in days")
        return days

    def _classes(self, table: SampleTable, labels: pd.Series, place: str) -> pd.Series:
        labels = labels[~labels.isin(self._missing.among_labels(labels, place))]
        if table.codes in (PEDIGREE_CODES, PLINK_CODES) and (is_none := labels == "NONE").any():
            self.notes.append(f"{place}: NONE is read as missing, {is_none.sum()} times")
            labels = labels[~is_none]
        classes = pd.Series(labels.unique(), dtype=object)
        if len(classes) > MANY:
            self.notes.append(
                f"{place}: text is read as {len(classes)} classes: {examples(classes)}"
            )
        caseless = classes.str.casefold()
        if len(mixed := caseless[caseless.duplicated()]):
            self.notes.append(
                f"{place}: {examples(classes[caseless == mixed.iloc[0]])} differ only in letter "
                "case, and are taken as different classes"
            )
        return labels.astype("category")

    def _without_missing_classes(self, cells: pd.Series, place: str) -> pd.Series:
        codes = [label for label in cells.cat.categories if is_blank(str(label))]
        return cells.cat.remove_categories(codes + self._missing.among_labels(cells, place))


def group_labels(cells: pd.Series) -> pd.Series:
    """Any labels that are equal within a group; None where there is none."""
    labels = _as_text(cells).map(_code)
    return labels.where(~labels.map(is_blank).astype(bool), None)


def _as_text(cells: pd.Series) -> pd.Series:
    return pd.Series(list(map(plain_spaces, as_texts(cells))), cells.index, object)


def _with_plain_spaces(classes: pd.Series) -> pd.Series:
    """Classes that differ only in their spaces become one, and the order is kept."""
    plain = {x: plain_spaces(x) if isinstance(x, str) else x for x in classes.cat.categories}
    if list(plain) == list(plain.values()):
        return classes
    kind = pd.CategoricalDtype(list(dict.fromkeys(plain.values())), classes.cat.ordered)
    return classes.astype(object).map(plain).astype(kind)


def _mark(table: SampleTable, cells: list[str], place: str) -> str:
    """The decimal mark that the column shows, or else the rest of the table."""
    if not any("," in cell or "." in cell for cell in cells):
        return "."
    mark = evident_mark(cells) or evident_mark(table.first_cells())
    return mark or decimal_mark(cells, table.separator, place)


def _are_measurements(classes: pd.Index) -> bool:
    """AnnData stores dates as classes, and numbers too once there is a word such as NA."""
    texts = [label for label in classes if isinstance(label, str) and not is_blank(label)]
    n_numbers = sum(map(is_number, texts))
    cells = pd.Series(texts, dtype=object)
    return (
        are_dates(cells)
        or (len(texts) > MANY and are_durations(cells))
        or (n_numbers > max(MANY, len(classes) / 2) and not classes.astype(str).str.isdigit().all())
    )


def _carry_a_unit(words: pd.Series) -> bool:
    units = words.drop_duplicates().str.extract(WITH_UNIT).dropna().sum(axis=1)
    return len(units) > MANY and units.value_counts().iloc[0] > SAME_UNIT * words.nunique()


def _are_labels(present: pd.Series, words: pd.Series) -> bool:
    """Not if there are more numbers than words, or a few repeated words among many numbers."""
    numbers = present.drop(words.index)
    n_codes = sum(CODE_AS_TEXT.fullmatch(cell) is not None for cell in numbers)
    if len(numbers) > n_codes and all(map(BOUND.fullmatch, words.unique())):
        return False
    n_values = len(present) - n_codes
    return 2 * len(words) > n_values and numbers.nunique() <= max(MANY, words.nunique())


def _code(value: object) -> str:
    return str(value).removesuffix(".0")
