"""Dates and durations as people write them."""

from __future__ import annotations

import re

import pandas as pd

from dasksir.errors import InputError

_TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR_FIRST = r"\d{4}[-/.]\d\d?[-/.]\d\d?"
_YEAR_LAST = r"(?P<first>\d\d?)(?P<joint>[-/.])(?P<second>\d\d?)[-/.]\d{4}"
_NAMED_MONTH = rf"\d\d?[- ]?{_MONTH}[- ]?\d{{4}}|{_MONTH} \d\d?,? \d{{4}}"
_SHORT_YEAR = rf"\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d|\d\d?-{_MONTH}-\d\d"
DATE = re.compile(
    rf"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_NAMED_MONTH}|(?P<short>{_SHORT_YEAR})){_TIME}", re.I
)
DURATION = re.compile(r"(?:(-?\d+(?:\.\d+)?) days?,?)? ?(?:\+?(\d+):(\d\d):(\d\d(?:\.\d+)?))?")
"""As pandas, Python and R write one: 3 days, 3 days 04:05:06, or 4:05:06."""
MONTHS, SECONDS_A_DAY = 12, 86_400


def are_dates(cells: pd.Series) -> bool:
    return _mostly(DATE, cells)


def are_durations(cells: pd.Series) -> bool:
    return _mostly(DURATION, cells)


def _mostly(pattern: re.Pattern[str], cells: pd.Series) -> bool:
    distinct = cells.unique()
    return 2 * sum(pattern.fullmatch(cell) is not None for cell in distinct) > len(distinct)


def duration_in_days(cell: str) -> float | None:
    if (found := DURATION.fullmatch(cell)) is None:
        return None
    days, hours, minutes, seconds = map(float, found.groups("0"))
    return days + (60 * (60 * hours + minutes) + seconds) / SECONDS_A_DAY


def to_days(cells: pd.Series, place: str, option: str) -> pd.Series:
    """Days since 1970; NaN for a cell that is no date. `option` makes classes of the column."""
    dates = [found for cell in cells.unique() if (found := DATE.fullmatch(cell))]
    remedy = f"write dates like 2024-12-31, or give {option} if the column holds classes"
    if short := next((date for date in dates if date["short"]), None):
        raise InputError(f"{place}: the year of {short[0]!r} has only two digits; {remedy}")
    year_last = [date for date in dates if date["first"]]
    day_first = any(int(date["first"]) > MONTHS or date["joint"] == "." for date in year_last)
    month_first = any(int(date["second"]) > MONTHS for date in year_last)
    two_ways = [date[0] for date in year_last if date["first"] != date["second"]]
    if day_first == month_first and two_ways:
        raise InputError(
            f"{place}: dates such as {two_ways[0]!r} could have the day or the month first; "
            f"{remedy}"
        )
    days = _days([date[0] for date in dates if not date["first"]], day_first=False)
    return cells.map(days | _days([date[0] for date in year_last], day_first)).astype(float)


def _days(dates: list[str], day_first: bool) -> dict[str, float]:
    moments = pd.to_datetime(dates, format="mixed", dayfirst=day_first, utc=True, errors="coerce")
    return {
        date: moment.timestamp() / SECONDS_A_DAY
        for date, moment in zip(dates, moments, strict=True)
        if pd.notna(moment)
    }
