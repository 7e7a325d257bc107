"""Charts of the fitted link, and of how well it predicts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dasksir.link.accuracy import CALIBRATION_GROUPS, class_codes, judged_classes
from dasksir.link.link import LEVEL
from dasksir.matrix.layout import evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.model.fitting import Result
from dasksir.report.figures.chart import (
    DISTINCT,
    GREYS,
    INK,
    MAIN,
    MARK,
    Axis,
    Band,
    Boxes,
    Chart,
    Line,
    Mark,
    Points,
    short,
)
from dasksir.report.figures.samples import class_colours, cloud, index_label
from dasksir.sir.censoring import kaplan_meier
from dasksir.sir.slices import rank_shares

CURVE_STEPS, SURFACE_STEPS = 40, 24
"""Along an index: enough to look smooth."""
SURFACE_DOTS = 600
"""Enough to show where the samples lie, and too few to hide the shades."""
CURVE_SAMPLES, SURFACE_SAMPLES = 100, 12
"""Those whose other indices and covariates the link is averaged over."""
LEVELS = (np.arange(50) + 0.5) / 50
"""Each sample's predicted distribution is pooled as these quantiles, which include 5 and 95%."""
TAIL = 0.005
"""The share of samples at each end that may be left off an axis, so that outliers do not set it."""
SHADES = ("#f7fcb9", "#b4e0b5", "#62c1c0", "#2a9cc2", "#2266ac", "#172976")
THIRDS = {"lowest third": DISTINCT[3], "middle third": GREYS[0], "highest third": DISTINCT[0]}
SHARES = (-0.03, 1.03)


def link(result: Result, direction: int) -> Chart:
    if result.study.response.events is not None:
        return _survival(result, direction)
    index = result.link_fit.indices[:, direction]
    grid = np.linspace(*_bulk(index), CURVE_STEPS)
    terms = _terms(result, [direction], grid[:, None], CURVE_SAMPLES)
    draw = _band if result.link_fit.link.labels is None else _chances
    up, marks, legend = draw(result, index, grid, terms)
    across = Axis.around(index_label(result, direction), grid)
    return Chart(f"The link along direction {direction + 1}", across, up, marks, legend)


def _bulk(values: Array) -> tuple[float, float]:
    """Never empty: a direction that was asked for may be 0 in every fold."""
    ordered, cut = np.sort(values), int(TAIL * len(values))
    if ordered[cut] == ordered[-1 - cut]:
        cut = 0
    low, high = float(ordered[cut]), float(ordered[-1 - cut])
    return (low, high) if low < high else (low - 1, high + 1)


def _terms(result: Result, directions: list[int], grid: Array, most: int) -> Array:
    """For each row of the grid in turn, some samples with these indices moved there."""
    fitted, table = result.link_fit, result.study.covariate_table
    has_other_inputs = table.size > 0 or fitted.indices.shape[1] > len(directions)
    rows = evenly_spaced(len(table), most if has_other_inputs else 1)
    indices = np.tile(fitted.indices[rows], (len(grid), 1))
    indices[:, directions] = np.repeat(grid, len(rows), axis=0)
    return fitted.link.at(indices, table.iloc[np.tile(rows, len(grid))])


def _band(
    result: Result, index: Array, grid: Array, terms: Array
) -> tuple[Axis, list[Mark], dict[str, str]]:
    fitted, y = result.link_fit.link, result.study.response.values
    assert fitted.distribution is not None
    mean = fitted.predict(terms).reshape(len(grid), -1).mean(axis=1)
    pooled = np.column_stack([fitted.distribution.quantile(terms, level) for level in LEVELS])
    tails = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
    low, high = np.quantile(pooled.reshape(len(grid), -1), tails, axis=1, method="hazen")
    marks: list[Mark] = [cloud(index, y, GREYS[0]), Band(grid, low, high), Line(grid, mean)]
    legend = {"samples": GREYS[0], f"mean and {LEVEL:.0%} band": MAIN}
    return Axis.around(short(result.study.name), np.array(_bulk(y)), mean), marks, legend


def _chances(
    result: Result, index: Array, grid: Array, terms: Array
) -> tuple[Axis, list[Mark], dict[str, str]]:
    fitted = result.link_fit.link
    labels, codes = fitted.labels or [], class_codes(fitted, result.study.response)
    curves = fitted.probabilities(terms).reshape(len(grid), -1, len(labels)).mean(axis=1)
    if len(labels) > 2:
        colours = class_colours(codes)
        lines: list[Mark] = [Line(grid, curves[:, k], colour) for k, colour in colours.items()]
        return Axis("probability", SHARES), lines, {short(labels[k]): colours[k] for k in colours}
    k = _rarer(codes)
    x, seen, _ = _by_tenth(index, codes == k)
    up = Axis.around(f"probability of {_class_name(labels[k])}", curves[:, k], seen, np.zeros(1))
    legend = {"fitted": MAIN, "observed, by tenth": MARK}
    return up, [Line(grid, curves[:, k]), Points(x, seen, MARK)], legend


def _class_name(label: Any) -> str:
    return short(f"{label:g}" if isinstance(label, float) else label)


def _rarer(codes: Array) -> int:
    """The rarer of two classes; the second if they tie."""
    return int(codes.mean() <= 0.5)


def _by_tenth(values: Array, is_hit: Array) -> tuple[Array, Array, Array]:
    """For each tenth of the values: their mean, the share of hits, and the number of samples."""
    groups = pd.factorize((rank_shares(values) * CALIBRATION_GROUPS).astype(int), sort=True)[0]
    sizes = np.bincount(groups)
    return np.bincount(groups, values) / sizes, np.bincount(groups, is_hit) / sizes, sizes


def _probabilities(result: Result) -> tuple[Array, Array]:
    """Samples × labels, and each sample's own label."""
    fitted, study = result.link_fit, result.study
    terms = fitted.link.at(fitted.indices, study.covariate_table)
    return fitted.link.probabilities(terms), class_codes(fitted.link, study.response)


def calibration(result: Result) -> Chart:
    chances, codes = _probabilities(result)
    labels = result.link_fit.link.labels or []
    judged = judged_classes(chances)
    name = _class_name(labels[judged[0]]) if len(labels) == 2 else "the likeliest class"
    stated, seen, sizes = _by_tenth(chances[np.arange(len(codes)), judged], codes == judged)
    errors = 2 * np.sqrt(stated * (1 - stated) / sizes)
    ends = np.array([0, max(stated.max(), seen.max())])
    marks: list[Mark] = [
        Band(stated, (stated - errors).clip(0), (stated + errors).clip(max=1), GREYS[0]),
        Line(ends, ends, GREYS[0], 1.2, is_dashed=True),
        Points(stated, seen, MARK),
    ]
    across, up = Axis.around(f"probability of {name}", ends), Axis.around("observed share", ends)
    legend = {"tenths of the samples": MARK, "calibrated, ± 2 SE": GREYS[1]}
    return Chart("Calibration", across, up, marks, legend)


def confusion(result: Result) -> Array:
    """Counts of true × likeliest classes."""
    chances, codes = _probabilities(result)
    count = chances.shape[1]
    cells = codes * count + chances.argmax(axis=1)
    return np.bincount(cells, minlength=count**2).reshape(count, count)


def surface(result: Result) -> Chart:
    """The mean, or the rarer class's probability, over the first two indices."""
    fitted, name = result.link_fit, short(result.study.name)
    x, y = fitted.indices[:, :2].T
    edges = np.array([np.linspace(*_bulk(index), SURFACE_STEPS + 1) for index in (x, y)])
    cells = np.indices((SURFACE_STEPS, SURFACE_STEPS)).reshape(2, -1)
    lower, upper = (np.take_along_axis(edges, cells + k, axis=1) for k in (0, 1))
    terms = _terms(result, [0, 1], (lower + upper).T / 2, SURFACE_SAMPLES)
    if fitted.link.labels is None:
        values, title = fitted.link.predict(terms), f"Predicted {name}"
    else:
        k = _rarer(class_codes(fitted.link, result.study.response))
        values = fitted.link.probabilities(terms)[:, k]
        title = f"Probability of {_class_name(fitted.link.labels[k])}"
    values = values.reshape(SURFACE_STEPS**2, -1).mean(axis=1)
    shades = (rank_shares(values) * len(SHADES)).astype(int)
    marks, legend = list[Mark](), {}
    for shade in np.unique(shades):
        some = shades == shade
        marks.append(
            Boxes(lower[0, some], upper[0, some], lower[1, some], upper[1, some], SHADES[shade])
        )
        legend[f"{np.median(values[some]):z.{_digits(values)}g}"] = SHADES[shade]
    rows = evenly_spaced(len(x), SURFACE_DOTS)
    marks.append(Points(x[rows], y[rows], INK, 2.5, opacity=0.4))
    across, up = (Axis(index_label(result, k), (edges[k, 0], edges[k, -1])) for k in (0, 1))
    return Chart(title, across, up, marks, legend)


def _digits(values: Array) -> int:
    """Significant digits that tell the shades apart."""
    return 2 + int(np.ceil(np.log10(max(np.abs(values).max() / (np.ptp(values) or np.inf), 1))))


def _survival(result: Result, direction: int) -> Chart:
    """The index is net of the covariates here, or the curves would show their effect too."""
    study = result.study
    times, events = study.response.values, study.response.events
    assert events is not None and result.out_of_fold is not None
    thirds = (rank_shares(result.out_of_fold[:, direction]) * len(THIRDS)).astype(int)
    marks, legend = [], {}
    for third, (name, colour) in enumerate(THIRDS.items()):
        if (some := thirds == third).any():
            when, _, survival = kaplan_meier(times[some], events[some])
            steps = np.concatenate([[0], np.repeat(when, 2), [times[some].max()]])
            marks.append(Line(steps, np.repeat(np.append(1, survival), 2), colour))
            legend[f"{name}: {events[some].sum():,} events in {some.sum():,}"] = colour
    # A few very long times would squeeze all the events into a corner.
    across = Axis(short(study.name), (0, _bulk(times)[1]))
    title = f"Kaplan-Meier, by {index_label(result, direction)}"
    return Chart(title, across, Axis("share without the event", SHARES), marks, legend)
