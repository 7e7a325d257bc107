"""Brings back the twins and proxies of each effect, wherever in the matrix they are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dasksir.averaging.credible import RANKING_DIGITS
from dasksir.averaging.parts import Part
from dasksir.matrix.layout import Block, evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Held, Program, Relay, Runner, Scan
from dasksir.matrix.rounding import TINY
from dasksir.matrix.tiles import single_tiles
from dasksir.study.design import Design
from dasksir.study.passes import Scaling

PROXY = 0.7
"""The least correlation of a proxy. A weaker one could hardly be mistaken for a clear effect."""
NEIGHBOUR = 0.5
"""Features that correlate this well may be sharing one effect's probability."""
PROMISING = 0.6
"""An effect is followed up if a feature and its neighbours hold this much probability."""
MOST_LEADS, MOST_PROXIES = 1000, 400
"""Leads in all, and proxies of each: they bound the pass's work and the size of a part."""
FEWEST_SAMPLES, SAMPLES_TIMES_LEADS = 2000, 60_000
"""Correlations are taken over evenly spaced samples, more of them if the leads are few."""
DIGITS = 2
"""Of a correlation. With few, rounding hardly ever decides between two leads."""
NO_ANCHOR = -1


def anchors_of_proxies(design: Design, held: Held, inclusion: Array) -> Program[Array]:
    """For every feature, the lead of the likely effect that it is a proxy of, or `NO_ANCHOR`."""
    most = max(FEWEST_SAMPLES, int(SAMPLES_TIMES_LEADS / max(inclusion.sum(), 1)))
    samples = evenly_spaced(len(design.order), most)
    (leads,) = yield Relay("find-leads", held, _Leads, [(inclusion, samples)])
    anchors = np.full(len(design.mean), NO_ANCHOR)
    if not len(leads["places"]):
        return anchors
    likeliest = np.argsort(-leads["probability"].round(RANKING_DIGITS), kind="stable")
    best = np.sort(likeliest[:MOST_LEADS])
    rows = design.setup.rows[design.order[samples]]
    found = yield _ProxyScan(Scaling.of(design), rows, leads["values"][best])
    close = np.flatnonzero(found["correlation"] >= PROXY)
    close = close[np.lexsort((-found["correlation"][close], found["lead"][close]))]
    lead = found["lead"][close]
    kept = np.arange(len(close)) - np.searchsorted(lead, lead) < MOST_PROXIES
    anchors[close[kept]] = held.features[leads["places"][best]][lead[kept]]
    return anchors


class _Leads(Runner):
    """The likeliest feature of each promising effect, with its values of length 1."""

    def __init__(self, jobs: list[tuple[Array, Array]]) -> None:
        ((self.inclusion, self.samples),) = jobs
        self.found: list[Arrays] = []

    def visit(self, part: Part) -> None:
        left, leads, totals = self.inclusion[part.place].round(RANKING_DIGITS), [], []
        are_neighbours = np.abs(part.correlations()) >= NEIGHBOUR
        for feature in np.argsort(-left, kind="stable"):
            if left[feature] and (total := left @ are_neighbours[feature]) >= PROMISING:
                leads.append(feature)
                totals.append(total)
                left[are_neighbours[feature] & (left < PROMISING)] = 0
        places = np.array(leads, int)
        values = part.columns.take(places).of_samples(self.samples).values()
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), TINY)
        found = {"places": places + part.place.start, "probability": np.array(totals)}
        self.found.append(found | {"values": values.astype(np.float32)})

    def results(self) -> list[Any]:
        return [{key: np.concatenate([each[key] for each in self.found]) for key in self.found[0]}]


@dataclass
class _ProxyScan(Scan):
    """Each feature's closest lead, and its absolute correlation with that, over some `rows`."""

    scaling: Scaling
    rows: Array
    leads: Array
    stage = "find-proxies"

    @classmethod
    def accumulate(cls, scans: Sequence[Self], block: Block) -> list[Array]:
        return [scan._products(block) for scan in scans]

    def _products(self, block: Block) -> Array:
        """Features × leads, and a last column of squares."""
        inside = (self.rows >= block.rows.start) & (self.rows < block.rows.stop)
        leads, rows = self.leads[:, inside].T, self.rows[inside] - block.rows.start
        products = np.zeros((block.values.shape[1], leads.shape[1] + 1), np.float32)
        columns = self.scaling.columns(block).of_samples(rows)
        for features, samples, tile in single_tiles(columns, len(rows)):
            products[features, :-1] += tile @ leads[samples]
            products[features, -1] += np.vecdot(tile, tile)
        return products

    def finish(self, total: Array, columns: slice) -> Arrays:
        lengths = np.sqrt(np.where(total[:, -1:] > 0, total[:, -1:], np.inf))
        correlations = (np.abs(total[:, :-1]) / lengths).round(DIGITS)
        return {"lead": correlations.argmax(axis=1), "correlation": correlations.max(axis=1)}
