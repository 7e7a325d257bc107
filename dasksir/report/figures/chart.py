"""A chart as plain data, which `svg` lays out for a page and `on_axes` draws with matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from dasksir.matrix.reader import Array

MAIN, MARK, INK, GREYS = "#1f5f8b", "#d1495b", "#1d2630", ("#8d99a6", "#bcc5ce")
DISTINCT = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"),
    *("#56b4e9", "#7a5195", "#b5a800", "#8c564b", "#444444"),
)
LONGEST_NAME = 28
"""Characters that fit beside an axis on a phone."""
MARGIN = 0.04
"""The share of an axis that is added at each end, so that the outermost dots are whole."""


@dataclass(frozen=True)
class Points:
    x: Array
    y: Array
    colour: str = MAIN
    size: float = 6.0
    """The diameter in pixels."""
    opacity: float = 1.0


@dataclass(frozen=True)
class Line:
    x: Array
    y: Array
    colour: str = MAIN
    width: float = 2.0
    is_dashed: bool = False


@dataclass(frozen=True)
class Band:
    x: Array
    low: Array
    high: Array
    colour: str = MAIN
    opacity = 0.18


@dataclass(frozen=True)
class Boxes:
    left: Array
    right: Array
    low: Array
    high: Array
    colour: str = MAIN


Mark = Points | Line | Band | Boxes


@dataclass(frozen=True)
class Axis:
    label: str
    limits: tuple[float, float]
    """From left to right or from bottom to top; they may fall."""
    ticks: dict[float, str] | None = None
    """None leaves round numbers to whoever draws the axis."""
    is_log: bool = False

    @classmethod
    def around(cls, label: str, *values: Array, ticks: dict[float, str] | None = None) -> Axis:
        low, high = min(each.min() for each in values), max(each.max() for each in values)
        margin = MARGIN * (high - low) or 0.5
        return cls(label, (float(low - margin), float(high + margin)), ticks)


@dataclass(frozen=True)
class Chart:
    title: str
    across: Axis
    up: Axis
    marks: Sequence[Mark]
    """Later ones lie on top."""
    legend: dict[str, str] = field(default_factory=dict)
    """The colour of each entry."""


def short(name: object) -> str:
    """A user's name, cut to fit a chart. Names often differ only at the end, so that stays."""
    text, half = str(name), LONGEST_NAME // 2
    return text if len(text) <= LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
