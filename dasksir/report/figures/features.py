"""Charts along the features: all of them, or those around a credible set."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from dasksir.association.scores import GENOME_WIDE
from dasksir.io.feature_names import has_places
from dasksir.matrix.reader import Array
from dasksir.model.fitting import Result
from dasksir.posterior.beliefs import CredibleSet
from dasksir.report.figures.chart import (
    GREYS,
    INK,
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

CELLS = 600, 100
"""Across and up. A cell is smaller than a dot, so one dot stands for all that fall in it."""
TICK_GAP = 1 / 14
"""The least share of the axis between two chromosomes' names, which a phone needs."""
LINKAGE_COLOURS = {0.0: "#2c4b9b", 0.2: "#6cb8e0", 0.4: "#3fa45b", 0.6: "#f2a33c", 0.8: "#d7301f"}
"""By the least r², as regional association plots have them."""
LINKED, REACH, FLANK = 0.2, 300, 40
"""A regional plot holds the features with this r² within this many of the lead, and a flank."""
BAND_POINTS, DISTANCE_BINS = 60, 41
CROWDED = 500
"""With more features than this, large dots would hide each other."""


def manhattan(result: Result, selected: Array) -> Chart:
    """`selected` are the matrix's columns to mark."""
    (statistic, heights), variants = _marginal(result), _variants(result)
    places, bands = np.arange(len(heights)), np.zeros(len(heights), int)
    label, ticks = "feature, in file order", None
    if variants is not None:
        bands, names = pd.factorize(variants["chromosome"])
        places[np.lexsort((variants["position"], bands))] = np.arange(len(heights))
        label, ticks = "chromosome", _chromosome_ticks(np.bincount(bands), names)
    shown = _thinned(places, heights)
    size = 4 if len(heights) > CROWDED else 7
    shades = [shown[bands[shown] % 2 == shade] for shade in (0, 1)]
    marks: list[Mark] = [
        Points(places[s], heights[s], grey, size) for s, grey in zip(shades, GREYS, strict=True)
    ]
    chosen = np.searchsorted(result.columns, selected)
    marks.append(Points(places[chosen], heights[chosen], MARK, size + 1.5))
    across = Axis(label, (-0.5 - len(heights) / 100, len(heights) * 1.01 - 0.5), ticks)
    legend = {f"selected ({len(chosen):,})": MARK} if len(chosen) else {}
    if result.association is not None and variants is not None:
        level = np.full(2, -np.log10(GENOME_WIDE))
        marks.append(Line(np.array(across.limits), level, INK, 1, is_dashed=True))
        heights = np.append(heights, level)
    return Chart("Each feature alone", across, Axis.around(statistic, heights), marks, legend)


def _marginal(result: Result) -> tuple[str, Array]:
    """The name of what each feature says alone, and its values."""
    if result.association is None:
        return "DT statistic", result.dt
    return "−log₁₀ p", np.nan_to_num(result.association.log_p / -np.log(10))


def quantiles(log_p: Array, title: str) -> Chart:
    """A QQ plot of natural logarithms of p-values, with the pointwise 95% band of uniform ones."""
    seen = np.sort(log_p[~np.isnan(log_p)]) / -np.log(10)
    count = len(seen)
    expected = -np.log10(np.arange(1, count + 1) / (count + 1))
    ranks = np.unique(np.geomspace(1, count, BAND_POINTS).round().astype(int))
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, tail)) for tail in (0.975, 0.025))
    shown, ends = _thinned(expected, seen), np.array([0, expected[0]])
    marks: list[Mark] = [
        Band(expected[ranks - 1], low, high, GREYS[0]),
        Line(ends, ends, INK, 1, is_dashed=True),
        Points(expected[shown], seen[shown], size=4 if count > CROWDED else 6),
    ]
    up = Axis.around("observed −log₁₀ p", seen, high, ends)
    return Chart(title, Axis.around("expected −log₁₀ p", ends), up, marks)


def distances(of_leads: Array) -> Chart:
    """A histogram, of base pairs downstream of the traits' starts."""
    reach = max(np.abs(of_leads).max(), 1000) / 1000
    counts, edges = np.histogram(of_leads / 1000, DISTANCE_BINS, (-reach, reach))
    boxes = Boxes(edges[:-1], edges[1:], np.zeros(len(counts)), counts)
    across, up = Axis.around("kb from the start", edges), Axis("sets", (0, 1.05 * counts.max()))
    return Chart("Where the sets' leads lie", across, up, [boxes])


def _variants(result: Result) -> pd.DataFrame | None:
    labels = result.labels
    if labels is None or not has_places(labels):
        return None
    return labels[["chromosome", "position"]].iloc[result.columns]


def _chromosome_ticks(sizes: Array, names: pd.Index) -> dict[float, str]:
    ticks, last = {}, -np.inf
    for middle, name in zip(np.cumsum(sizes) - sizes / 2 - 0.5, names, strict=True):
        text = short(str(name).removeprefix("chr"))
        if middle - last >= TICK_GAP * sizes.sum() * max(len(text) / 3, 1):
            ticks[float(middle)], last = text, middle
    return ticks


def _thinned(across: Array, up: Array) -> Array:
    x, y = (
        ((values - values.min()) / (np.ptp(values) or 1) * (count - 1)).astype(int)
        for values, count in zip((across, up), CELLS, strict=True)
    )
    owners = np.full(CELLS, -1)
    owners[x, y] = np.arange(len(x))
    return owners[owners >= 0]


class Region:
    """The features around a credible set, which is counted from 0, on its lead's chromosome."""

    def __init__(self, result: Result, number: int) -> None:
        assert result.estimate.beliefs is not None
        self.result, self.beliefs = result, result.estimate.beliefs
        found = self.beliefs.sets[number]
        lead = result.columns[found.features[0]]
        name = f"column {lead}" if result.labels is None else result.labels["feature"].iloc[lead]
        features, places, self.label = _in_order(result, found.features[0])
        window = _window(features, found)
        self.features, self.places = features[window], places[window]
        self.is_member = np.isin(self.features, found.features)
        self.linkage = pd.Series(found.linkage, found.region).reindex(self.features).to_numpy()
        self.title = f"Set {number + 1}: {short(name)}"
        if elsewhere := len(found.features) - self.is_member.sum():
            self.title += f" ({elsewhere} more on other chromosomes)"

    def inclusion(self) -> Chart:
        up = Axis("inclusion", (-0.1, 1.1), {0: "0", 0.5: "0.5", 1: "1"})
        return self._chart(up, self.beliefs.inclusion[self.features])

    def association(self) -> Chart:
        statistic, values = _marginal(self.result)
        top = values[self.features].max()
        return self._chart(Axis(statistic, (-0.06 * top, 1.1 * top or 1)), values[self.features])

    def _chart(self, up: Axis, values: Array) -> Chart:
        others = np.flatnonzero(np.isnan(self.linkage))
        others = others[_thinned(self.places[others], values[others])] if len(others) else others
        shades = np.digitize(np.nan_to_num(self.linkage, nan=-1), list(LINKAGE_COLOURS))
        groups = [(shades == k, colour) for k, colour in enumerate(LINKAGE_COLOURS.values(), 1)]
        layers: list[tuple[Array, str, float]] = [(others, GREYS[1], 5)]
        layers += [(some & ~self.is_member, colour, 6) for some, colour in groups]
        layers += [(self.is_member, INK, 12)]
        layers += [(some & self.is_member, colour, 8) for some, colour in groups]
        marks = [
            Points(self.places[some], values[some], colour, size) for some, colour, size in layers
        ]
        legend = {
            f"r² ≥ {least:g}" if least else "less": colour
            for least, colour in reversed(LINKAGE_COLOURS.items())
        }
        legend["not computed"] = GREYS[1]
        return Chart(self.title, Axis.around(self.label, self.places), up, marks, legend)


def _in_order(result: Result, lead: int) -> tuple[Array, Array, str]:
    """The features of the lead's chromosome from left to right, their places, and of what."""
    variants = _variants(result)
    if variants is None:
        return np.arange(len(result.columns)), result.columns, "column"
    chromosome = variants["chromosome"].iloc[lead]
    features = np.flatnonzero(variants["chromosome"].to_numpy() == chromosome)
    positions, name = variants["position"].to_numpy()[features], f"chromosome {short(chromosome)}"
    if variants["position"].iloc[lead] <= 0:  # PLINK's codes for unknown
        return features, result.columns[features], f"column, on {name}"
    placed = np.flatnonzero(positions > 0)
    order = placed[np.argsort(positions[placed], kind="stable")]
    return features[order], positions[order] / 1e6, f"{name}, Mb"


def _window(features: Array, found: CredibleSet) -> slice:
    lead = np.flatnonzero(features == found.features[0])[0]
    is_near = np.abs(np.arange(len(features)) - lead) <= REACH
    is_linked = np.isin(features, found.region[found.linkage >= LINKED])
    needed = np.flatnonzero(np.isin(features, found.features) | (is_linked & is_near))
    return slice(max(needed[0] - FLANK, 0), needed[-1] + FLANK + 1)
