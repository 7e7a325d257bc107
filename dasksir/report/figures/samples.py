"""Charts with a dot for each sample."""

from __future__ import annotations

import numpy as np
import pandas as pd

from dasksir.matrix.layout import evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.model.fitting import Result
from dasksir.report.figures.chart import DISTINCT, GREYS, MAIN, Axis, Chart, Points, short
from dasksir.sir.slices import rank_shares

MOST_POINTS, MOST_CLASSES = 4000, 20
"""More dots only make the page larger, and more names on an axis collide."""
CLOUD_WIDTH, DOT_SIZES = 130, (3, 6)
"""In pixels. Dots shrink within these sizes, so that all would fill a square of this width."""
JITTER = 0.25
"""Dots of one class are scattered this far, which leaves a gap to the next class."""
HEAVY_TAILS = 20
"""A trait whose range is this many times that of its middle 90% is drawn by rank."""


def cloud(x: Array, y: Array, colour: str = MAIN, among: Array | None = None) -> Points:
    """Smaller dots for more samples. `among` marks those to draw."""
    rows = evenly_spaced(len(x), MOST_POINTS)
    size = round(float(np.clip(CLOUD_WIDTH / np.sqrt(len(rows)), *DOT_SIZES)), 1)
    rows = rows if among is None else rows[among[rows]]
    return Points(x[rows], y[rows], colour, size, opacity=0.45)


def index_label(result: Result, direction: int) -> str:
    return f"{'in-sample' if result.out_of_fold is None else 'out-of-fold'} index {direction + 1}"


def response(result: Result, direction: int) -> Chart:
    study, held_out = result.study, result.out_of_fold is not None
    index = (result.indices if result.out_of_fold is None else result.out_of_fold)[:, direction]
    y, classes = study.response.values, study.response.classes
    name, ticks = short(study.name), None
    if classes is not None:
        y = y + np.random.default_rng(0).uniform(-JITTER, JITTER, len(y))
        ticks = {float(k): short(classes[k]) for k in evenly_spaced(len(classes), MOST_CLASSES)}
    elif np.ptp(y) > HEAVY_TAILS * np.ptp(np.quantile(y, [0.05, 0.95])):
        y, name = 100 * rank_shares(y), f"percentile of {name}"
    net = ", net of covariates" if held_out and study.covariate_names else ""
    across = Axis.around(index_label(result, direction) + net, index)
    up = Axis.around(name, y, ticks=ticks)
    return Chart(f"Direction {direction + 1}", across, up, [cloud(index, y)])


def class_colours(codes: Array) -> dict[int, str]:
    """The commonest classes get a colour of their own, in their order."""
    commonest = np.argsort(-np.bincount(codes), kind="stable")[: len(DISTINCT)]
    return dict(zip(sorted(commonest.tolist()), DISTINCT, strict=False))


def classes_in_plane(result: Result, one: int, other: int) -> Chart:
    codes, names = result.study.response.values.astype(int), result.study.response.classes or []
    x, y = result.link_fit.indices[:, [one, other]].T
    colours = class_colours(codes)
    marks = [cloud(x, y, GREYS[1], ~np.isin(codes, list(colours)))]
    marks += [cloud(x, y, colour, codes == k) for k, colour in colours.items()]
    legend = {short(names[k]): colour for k, colour in colours.items()}
    if len(names) > len(colours):
        legend["all other classes"] = GREYS[1]
    across, up = (Axis.around(index_label(result, k), v) for k, v in ((one, x), (other, y)))
    return Chart(f"Directions {one + 1} and {other + 1}", across, up, marks, legend)


def components(result: Result, pcs: pd.DataFrame, first: int) -> Chart:
    """A principal component against the next, or the trait against a lone one."""
    table = pcs.loc[result.study.rows].iloc[:, first : first + 2]
    if table.shape[1] == 1:
        table = table.assign(trait=result.study.response.values)
    (across, x), (up, y) = ((name, column.to_numpy()) for name, column in table.items())
    title = f"{up} against {across}"
    return Chart(title, Axis.around(across, x), Axis.around(up, y), [cloud(x, y)])
