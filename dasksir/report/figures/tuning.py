"""How the number of directions and the sparsity were chosen."""

from __future__ import annotations

import numpy as np

from dasksir.model.fitting import Result
from dasksir.report.figures.chart import GREYS, MAIN, MARK, Axis, Band, Boxes, Chart, Line, Mark

MOST_CANDIDATES, MOST_PATHS, MOST_TICKS = 20, 60, 10
"""Bars, lines and labels that can still be told apart in a small chart."""


def dimension(result: Result) -> Chart:
    estimate, d = result.estimate, len(result.model.directions)
    values = estimate.criterion[:MOST_CANDIDATES]
    places = np.arange(1, len(values) + 1)
    is_kept = places <= d
    if estimate.criterion_name == "adjusted eigenvalue" and not result.study.dimension and d:
        is_kept = values >= np.sort(estimate.criterion)[-d]
    bars = [
        Boxes(places[some] - 0.4, places[some] + 0.4, np.zeros(some.sum()), values[some], colour)
        for some, colour in ((is_kept, MAIN), (~is_kept, GREYS[1]))
    ]
    ticks = {float(k): str(k) for k in places[:: 1 + len(values) // (MOST_TICKS + 1)]}
    return Chart(
        f"Directions kept: {d}" if len(values) else "No fit predicts out of fold",
        Axis("candidate direction", (0.3, max(len(values), 4) + 0.7), ticks),
        Axis(estimate.criterion_name, (values.min(initial=0), 1.05 * values.max(initial=0) or 1)),
        bars,
    )


def cv_curve(result: Result, direction: int) -> Chart:
    fit = result.estimate.fits[direction]
    low, high = fit.cv_error - fit.cv_se, fit.cv_error + fit.cv_se
    marks: list[Mark] = [Band(fit.penalties, low, high), Line(fit.penalties, fit.cv_error)]
    up = Axis.around("squared error ± SE", low, high)
    return _along_path(result, direction, "Cross-validation", up, marks)


def path(result: Result, direction: int) -> Chart:
    fit = result.estimate.fits[direction]
    largest = np.argsort(-np.abs(fit.path.coefs).max(axis=0))[:MOST_PATHS]
    coefs = fit.path.coefs[:, largest]
    marks: list[Mark] = [Line(fit.penalties, each, width=0.7) for each in coefs.T]
    title = "Largest weights" if result.estimate.blend else "Lasso path"
    up = Axis.around("standardised coefficient", np.append(coefs, 0))
    return _along_path(result, direction, title, up, marks)


def _along_path(result: Result, direction: int, title: str, up: Axis, marks: list[Mark]) -> Chart:
    """A blend has no penalty: its path runs over the cut below which weights are dropped."""
    fit = result.estimate.fits[direction]
    label = "least standardised weight kept" if result.estimate.blend else "penalty"
    first, last = fit.penalties[[0, -1]]
    ticks = {float(f"{tick:.1g}"): f"{tick:.1g}" for tick in np.geomspace(first, last, 4)}
    across = Axis(label, (1.1 * first, last / 1.1), ticks, is_log=True)
    chosen = Line(fit.penalties[[fit.chosen] * 2], np.array(up.limits), MARK, 1.2, is_dashed=True)
    which = f", direction {direction + 1}" if len(result.model.directions) > 1 else ""
    return Chart(title + which, across, up, [*marks, chosen], {"chosen": MARK})
