"""The report's plots, for a freshly fitted estimator. Each returns the matplotlib axes it drew on.

Directions and credible sets are counted from 1, as in `direction_1`.
"""

from __future__ import annotations

from typing import Any

from dasksir.errors import InputError
from dasksir.estimators.base import fresh_result
from dasksir.report.figures import features, links, samples, tuning
from dasksir.report.figures.chart import Chart
from dasksir.report.on_axes import draw

__all__ = [
    "plot_cv",
    "plot_dimension",
    "plot_link",
    "plot_manhattan",
    "plot_path",
    "plot_region",
    "plot_response",
]


def plot_response(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """The response against an out-of-fold index; in-sample for a method without folds."""
    result = fresh_result(model)
    return _draw(samples.response(result, _among(direction, len(result.model.directions))), ax)


def plot_link(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """Along an index: the mean with its band, the classes' probabilities, or survival by thirds."""
    result = fresh_result(model)
    return _draw(links.link(result, _among(direction, len(result.model.directions))), ax)


def plot_manhattan(model: Any, *, ax: Any = None) -> Any:
    """Each feature's p-value, or else its DT statistic. Those of `selected_` are marked."""
    result = fresh_result(model)
    return _draw(features.manhattan(result, model.selected_["column"].to_numpy(int)), ax)


def plot_region(model: Any, *, credible_set: int = 1, ax: Any = None) -> Any:
    """Inclusion around a credible set, coloured by linkage with its lead. Members are ringed."""
    result = fresh_result(model)
    number = _among(credible_set, model.credible_sets_["set"].nunique(), "credible set")
    return _draw(features.Region(result, number).inclusion(), ax)


def plot_dimension(model: Any, *, ax: Any = None) -> Any:
    """The evidence for the number of directions."""
    return _draw(tuning.dimension(fresh_result(model)), ax)


def plot_cv(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """A `LassoSIR`'s cross-validation error against the least weight kept, or its penalty."""
    result = fresh_result(model)
    return _draw(tuning.cv_curve(result, _among(direction, len(result.estimate.fits))), ax)


def plot_path(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """A `LassoSIR`'s coefficients against the least weight kept, or its penalty."""
    result = fresh_result(model)
    return _draw(tuning.path(result, _among(direction, len(result.estimate.fits))), ax)


def _among(number: int, count: int, kind: str = "direction") -> int:
    if not 1 <= number <= count:
        raise InputError(f"this model has {count} such plot(s), and none for {kind} {number}")
    return number - 1


def _draw(chart: Chart, axes: Any) -> Any:
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot()
    draw(chart, axes)
    return axes
