"""Draws a chart on matplotlib's axes, with users' text kept literal."""

from __future__ import annotations

from typing import Any

from matplotlib.patches import Patch

from dasksir.report.figures.chart import Axis, Band, Chart, Line, Mark, Points

POINTS_PER_PIXEL = 0.75


def draw(chart: Chart, axes: Any) -> None:
    for layer, mark in enumerate(chart.marks):
        _draw_mark(mark, axes, zorder=1 + layer / len(chart.marks), color=mark.colour)
    _set_axis(chart.across, axes, "x")
    _set_axis(chart.up, axes, "y")
    axes.set_title(_literal(chart.title), loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    if chart.legend:
        patches = [Patch(color=colour) for colour in chart.legend.values()]
        axes.legend(patches, [_literal(name) for name in chart.legend], fontsize="small")


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _draw_mark(mark: Mark, axes: Any, **style: Any) -> None:
    if isinstance(mark, Points):
        area = (POINTS_PER_PIXEL * mark.size) ** 2
        axes.scatter(mark.x, mark.y, s=area, alpha=mark.opacity, linewidths=0, **style)
    elif isinstance(mark, Line):
        dashes = "--" if mark.is_dashed else "-"
        axes.plot(mark.x, mark.y, dashes, linewidth=POINTS_PER_PIXEL * mark.width, **style)
    elif isinstance(mark, Band):
        axes.fill_between(mark.x, mark.low, mark.high, alpha=mark.opacity, linewidth=0, **style)
    else:
        heights, widths = mark.high - mark.low, mark.right - mark.left
        axes.bar(mark.left, heights, widths, mark.low, align="edge", **style)


def _set_axis(axis: Axis, axes: Any, name: str) -> None:
    own = getattr(axes, f"{name}axis")
    if axis.is_log:
        axes.set(**{f"{name}scale": "log"})
        own.set_ticks([], minor=True)
    if axis.ticks is not None:
        own.set_ticks(list(axis.ticks), [_literal(text) for text in axis.ticks.values()])
    axes.set(**{f"{name}label": _literal(axis.label), f"{name}lim": axis.limits})
