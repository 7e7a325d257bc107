"""Lays a chart out for templates/chart.html, at a tenth of the cost of importing matplotlib.

The marks are SVG paths in a square that the page stretches, with strokes that it does not stretch.
All text is HTML, so it keeps its size on a phone.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.report.figures.chart import Axis, Band, Chart, Line, Mark, Points

SIDE = 2000
"""The side of the square that is drawn on. Whole numbers are then finer than a pixel."""
MOST_STEPS = 5.5
"""Between ticks. More labels would collide on a phone."""
LAYERS = 8
"""One path does not darken where it overlaps itself, so faint points are dealt to several."""
FARTHEST = 10
"""In sides of the square. What lies further out is not seen, and huge numbers upset browsers."""


def layout(chart: Chart) -> dict[str, Any]:
    return {
        "side": SIDE,
        "paths": [path for mark in chart.marks for path in _paths(mark, chart)],
        "across": _ticks(chart.across),
        "up": _ticks(chart.up),
    }


def _shares(axis: Axis, values: Any) -> Array:
    scale = np.log if axis.is_log else np.asarray
    start, end = scale(axis.limits)
    return (scale(values) - start) / (end - start)


def _ticks(axis: Axis) -> list[tuple[float, str]]:
    """Each label, with its place in per cent."""
    ticks = round_ticks(*sorted(axis.limits)) if axis.ticks is None else axis.ticks
    places = (100 * _shares(axis, list(ticks))).round(2).tolist()
    return [pair for pair in zip(places, ticks.values(), strict=True) if 0 <= pair[0] <= 100]


def round_ticks(low: float, high: float) -> dict[float, str]:
    least = (high - low) / MOST_STEPS
    power = math.floor(math.log10(least))
    step = next(k * 10.0**power for k in (1, 2, 5, 10) if k * 10.0**power >= least)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    digits = max(6, math.floor(math.log10(max(-low, high))) - power + 1)
    return {value: f"{value:z,.{digits}g}" for value in values.tolist()}


def _pairs(chart: Chart, x: Array, y: Array) -> list[str]:
    shares = np.array([_shares(chart.across, x), 1 - _shares(chart.up, y)])
    across, down = (SIDE * shares.clip(-FARTHEST, FARTHEST)).round().astype(int).tolist()
    return [f"{a} {d}" for a, d in zip(across, down, strict=True)]


def _paths(mark: Mark, chart: Chart) -> list[dict[str, Any]]:
    """The attributes of each path."""
    if isinstance(mark, Points):
        dots = [f"M{pair}h.1" for pair in _pairs(chart, mark.x, mark.y)]
        style = {"stroke": mark.colour, "stroke-width": mark.size, "opacity": mark.opacity}
        count = min(len(dots), 1 if mark.opacity == 1 else LAYERS)
        return [style | {"d": "".join(dots[k::count])} for k in range(count)]
    if isinstance(mark, Line):
        corners = dict.fromkeys(_pairs(chart, mark.x, mark.y))
        style = {"stroke": mark.colour, "stroke-width": mark.width, "d": "M" + "L".join(corners)}
        return [style | {"stroke-dasharray": "4 5" if mark.is_dashed else None}]
    if isinstance(mark, Band):
        outline = _pairs(chart, mark.x, mark.low) + _pairs(chart, mark.x, mark.high)[::-1]
        return [{"fill": mark.colour, "opacity": mark.opacity, "d": f"M{'L'.join(outline)}z"}]
    sides = (
        (mark.left, mark.left, mark.right, mark.right),
        (mark.low, mark.high, mark.high, mark.low),
    )
    boxes = zip(*(_pairs(chart, x, y) for x, y in zip(*sides, strict=True)), strict=True)
    outlines = "".join(f"M{'L'.join(box)}z" for box in boxes)
    return [{"fill": mark.colour, "shape-rendering": "crispEdges", "d": outlines}]
