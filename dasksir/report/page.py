"""The pages: report.html for one trait, and index.html for several. Each is self-contained."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from dasksir.link.accuracy import accuracy_title
from dasksir.model.fitting import Result
from dasksir.pipeline.all_traits import Findings
from dasksir.report import svg, tables
from dasksir.report.figures import features, links, samples, tuning
from dasksir.report.figures.chart import Chart

TOP_FEATURES, MOST_DIRECTIONS, MOST_REGIONS, MOST_COMPONENTS = 15, 4, 6, 4
"""They keep the page short enough to read. The tables beside it have the rest."""
MOST_CONFUSED = 30
"""With more classes, a confusion table cannot be read."""


def render(result: Result, summary: dict[str, Any]) -> str:
    model, selected = result.model, result.model.selected()
    sets = tables.credible_sets(result, selected)
    regions = [features.Region(result, k) for k in range(min(len(sets), MOST_REGIONS))]
    is_confusable = len(model.directions) and 0 < len(model.classes or ()) <= MOST_CONFUSED
    return _filled(
        "trait.html",
        summary=summary,
        kind=result.link_fit.link.kind,
        n_listed=len(selected),
        sets=sets,
        regions=[(region.association(), region.inclusion()) for region in regions],
        on_spread=tables.on_spread_only(result, selected)["feature"].tolist(),
        links=_link_charts(result),
        most_directions=MOST_DIRECTIONS,
        confusion=links.confusion(result).tolist() if is_confusable else None,
        manhattan=features.manhattan(result, selected["column"].to_numpy(int)),
        quantiles=_quantile_chart(result, summary),
        top=model.strongest(TOP_FEATURES).to_dict("split"),
        components=_component_charts(result),
        tuning=_tuning_charts(result),
    )


def render_index(summaries: dict[str, dict[str, Any]]) -> str:
    """From each trait's summary, by its folder."""
    return _filled("index.html", summaries=summaries)


def render_traits(findings: Findings, summary: dict[str, Any]) -> str:
    """For a run of all traits."""
    log_p = np.log(findings.traits["p_value"].to_numpy())
    charts = [features.quantiles(log_p, "The traits' p-values against chance")]
    if "distance" in findings.sets:
        leads = findings.sets.drop_duplicates(["trait", "set"])
        charts.append(features.distances(leads["distance"].to_numpy(float)))
    rows = tables.trait_rows(findings.traits, findings.sets)
    return _filled("traits.html", summary=summary, rows=rows, charts=charts)


def _quantile_chart(result: Result, summary: dict[str, Any]) -> Chart | None:
    if result.association is None or not summary["association"]["n_tested"]:
        return None
    return features.quantiles(result.association.log_p, "Against chance")


def _link_charts(result: Result) -> list[Chart]:
    d, labels = min(len(result.model.directions), MOST_DIRECTIONS), result.link_fit.link.labels
    if d > 1 and len(result.model.classes or ()) > 2:
        firsts = [min(k, d - 2) for k in range(0, d, 2)]  # the last pair may overlap
        charts = [samples.classes_in_plane(result, k, k + 1) for k in firsts]
    else:
        charts = [links.link(result, k) for k in range(d)]
        if d > 1 and result.study.response.events is None:
            charts.append(links.surface(result))
    return [*charts, links.calibration(result)] if d and labels else charts


def _component_charts(result: Result) -> list[Chart]:
    if result.pcs is None:
        return []
    firsts = range(0, max(min(result.pcs.shape[1], MOST_COMPONENTS) - 1, 1), 2)
    return [samples.components(result, result.pcs, first) for first in firsts]


def _tuning_charts(result: Result) -> list[Chart]:
    """A blend's weights only appear or vanish along its path, so that is not drawn."""
    estimate = result.estimate
    kinds = [tuning.cv_curve] if estimate.blend else [tuning.cv_curve, tuning.path]
    count = min(len(estimate.fits), MOST_DIRECTIONS)
    charts = [kind(result, k) for k in range(count) for kind in kinds]
    return [tuning.dimension(result), *charts] if estimate.criterion.any() else charts


def _filled(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(content)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("dasksir.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "layout": svg.layout,
        "accuracy_title": accuracy_title,
        "cell": lambda value: f"{value:z.3g}" if isinstance(value, float) else value,
        "commas": "{:,}".format,
        "fixed": lambda value, digits=2: "–" if value is None else f"{value:z.{digits}f}",
    }
    return environment
