"""report.html: one page with its pictures inside."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from typing import Any

from jinja2 import Environment
from matplotlib.figure import Figure

from dasksir.model.fitting import Result
from dasksir.report import figures

TOP_FEATURES, MOST_DIRECTIONS = 25, 6
WIDTH, ROW_HEIGHT, DPI = 10, 3.4, 110


def render(result: Result, summary: dict[str, Any]) -> str:
    shown = range(min(len(result.model.directions), MOST_DIRECTIONS))
    scatters = [partial(figures.response, direction=k) for k in shown]
    tuning = [
        partial(plot, direction=k)
        for k in range(min(len(result.estimate.fits), MOST_DIRECTIONS))
        for plot in (figures.cv_curve, figures.path)
    ]
    has_candidates = bool(scatters or result.estimate.criterion.any())
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True)
    environment.filters["cell"] = lambda value: (
        f"{value:.3g}" if isinstance(value, float) else value
    )
    return environment.from_string(template).render(
        summary=summary,
        n_shown=len(shown),
        top=result.model.strongest(TOP_FEATURES).to_dict("split"),
        directions=has_candidates and _picture(result, [*scatters, figures.dimension], 2),
        manhattan=_picture(result, [figures.manhattan], 1),
        tuning=tuning and _picture(result, tuning, 2),
    )


def _picture(result: Result, plots: Sequence[Callable[[Any, Result], None]], columns: int) -> str:
    rows = -(-len(plots) // columns)
    # An automatic layout draws everything twice, so it is kept for long class names.
    is_tight = any(len(str(label)) > 7 for label in result.model.classes or ())
    figure = Figure(figsize=(WIDTH, ROW_HEIGHT * rows), layout="constrained" if is_tight else None)
    if not is_tight:
        figure.subplots_adjust(0.09, 0.15 / rows, 0.98, 1 - 0.1 / rows, 0.28, 0.38)
    for number, plot in enumerate(plots, 1):
        plot(figure.add_subplot(rows, columns, number), result)
    figure.savefig(image := io.BytesIO(), format="png", dpi=DPI, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
