"""The report's plots, for a freshly fitted estimator. Each returns the matplotlib axes it drew on.

Directions are counted from 1, as in `direction_1`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from dasksir.errors import InputError
from dasksir.model.fitting import Result
from dasksir.report import figures

__all__ = ["plot_cv", "plot_dimension", "plot_manhattan", "plot_path", "plot_response"]


def plot_response(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """The response against an out-of-fold index; in-sample for a method without folds."""
    return _draw(
        figures.response, model, ax, _among(direction, len(_result(model).model.directions))
    )


def plot_manhattan(model: Any, *, ax: Any = None) -> Any:
    """Each feature's DT statistic, with the selected features marked."""
    return _draw(figures.manhattan, model, ax)


def plot_dimension(model: Any, *, ax: Any = None) -> Any:
    """The evidence for the number of directions."""
    return _draw(figures.dimension, model, ax)


def plot_cv(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """A `LassoSIR`'s cross-validation error against the penalty."""
    return _draw(figures.cv_curve, model, ax, _among(direction, len(_result(model).estimate.fits)))


def plot_path(model: Any, *, direction: int = 1, ax: Any = None) -> Any:
    """A `LassoSIR`'s coefficients against the penalty."""
    return _draw(figures.path, model, ax, _among(direction, len(_result(model).estimate.fits)))


def _result(model: Any) -> Result:
    if not hasattr(model, "_result"):
        raise InputError("plots need a model fitted in this process; a saved one holds no samples")
    return model._result


def _among(direction: int, count: int) -> int:
    if not 1 <= direction <= count:
        raise InputError(f"this model has {count} such plot(s), and none for direction {direction}")
    return direction - 1


def _draw(plot: Callable[..., None], model: Any, axes: Any, *direction: int) -> Any:
    result = _result(model)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").add_subplot()
    plot(axes, result, *direction)
    return axes
