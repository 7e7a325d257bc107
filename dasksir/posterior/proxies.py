"""Finds the likely effects, and the twins and proxies of each, wherever in the matrix they are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.matrix.layout import Block, evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, PlainScan, Program, highest
from dasksir.matrix.tiles import single_tiles
from dasksir.posterior.beliefs import CLOSE, PURITY, RANKING_DIGITS, CredibleSet
from dasksir.posterior.combining import values_of
from dasksir.posterior.design import Features
from dasksir.study.design import Design
from dasksir.study.passes import Scaling

PROXY = 0.7
"""The least correlation of a proxy. A weaker one could hardly be mistaken for a clear effect."""
PROMISING, CONTRIBUTING = 0.5, 0.002
"""An effect is followed up if linked features hold this much probability, each at least that."""
MOST_CONTRIBUTING, MOST_LEADS, MOST_PROXIES, MOST_CLOSE = 3000, 1000, 400, 2000
"""Budgets, for the work of the pass and the size of a Gram matrix. The last two are for a lead."""
FEWEST_SAMPLES, SAMPLES_TIMES_LEADS = 2000, 60_000
"""Correlations are taken over evenly spaced samples, more of them if the leads are few."""
DIGITS = 2
"""Decimals of a correlation. With few, rounding hardly ever decides between two leads."""
LEAST_LENGTH = np.finfo(np.float32).tiny
CUT_SHORT = (
    "the credible sets of {} effect(s) may be incomplete or absent, as more features are linked to "
    f"them than are followed up ({MOST_PROXIES}, or {MOST_CLOSE} near-identical ones)"
)
TOO_MANY = f"only the {MOST_LEADS:,} likeliest effects were followed up, and others have no set"


@dataclass(frozen=True)
class Proxies:
    """Sorted by lead."""

    features: Array
    leads: Array
    correlations: Array
    is_kept: Array
    """Whether the budget has room for it."""

    def twins(self) -> Array:
        """For each that is near-identical to its lead, how many are; for the others 1."""
        loci, is_close = np.unique(self.leads, return_inverse=True)[1], self.correlations >= CLOSE
        return np.where(is_close, np.bincount(loci, is_close)[loci], 1)

    def warnings(self, sets: list[CredibleSet]) -> list[str]:
        """For loci that lost a near-identical feature, or a proxy as close as one in their set."""
        is_member = np.isin(self.features, [j for each in sets for j in each.features.tolist()])
        count = 0
        for lead in np.unique(self.leads[~self.is_kept]):
            own = self.leads == lead
            weakest = self.correlations[own & is_member].min(initial=CLOSE)
            count += self.correlations[own & ~self.is_kept].max() >= weakest
        is_full = len(np.unique(self.leads)) >= MOST_LEADS
        return [CUT_SHORT.format(count)] * bool(count) + [TOO_MANY] * is_full


def proxies_of(design: Design, features: Features, inclusion: Array) -> Program[Proxies]:
    most = max(FEWEST_SAMPLES, int(SAMPLES_TIMES_LEADS / max(inclusion.sum(), 1)))
    rows = np.sort(design.setup.rows[design.order[evenly_spaced(len(design.order), most)]])
    likely = highest(inclusion * (inclusion >= CONTRIBUTING), MOST_CONTRIBUTING)
    values = yield from values_of(design.setup, features, likely, rows, "float32")
    values = values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), LEAST_LENGTH)
    if not len(leads := _leads(values, inclusion[likely])):
        return Proxies(likely[:0], likely[:0], np.empty(0), np.empty(0, bool))
    found = yield _ProxyScan(Scaling(features.mean, features.scale), rows, values[leads])
    lead, correlation = likely[leads][found["lead"]], found["correlation"]
    is_likely = np.isin(np.arange(len(lead)), likely) & (correlation >= PURITY)
    close = np.flatnonzero((correlation >= PROXY) | is_likely)
    close = close[np.lexsort((-correlation[close], ~is_likely[close], lead[close]))]
    rank = np.arange(len(close)) - np.searchsorted(lead[close], lead[close])
    is_kept = rank < np.where(correlation[close] >= CLOSE, MOST_CLOSE, MOST_PROXIES)
    order = np.lexsort((close, lead[close]))
    return Proxies(close[order], lead[close][order], correlation[close][order], is_kept[order])


def _leads(values: Array, inclusion: Array) -> Array:
    """The place of each promising effect's likeliest feature. The values have length 1."""
    left, leads = inclusion.round(RANKING_DIGITS), list[int]()
    are_linked = np.abs(values @ values.T) >= PURITY
    for place in np.argsort(-left, kind="stable"):
        if left[place] and left @ are_linked[place] >= PROMISING and len(leads) < MOST_LEADS:
            leads.append(place)
            left[are_linked[place]] = 0
    return np.array(sorted(leads), int)


@dataclass
class _ProxyScan(PlainScan):
    """Each feature's closest lead, and its absolute correlation with that, over some `rows`."""

    scaling: Scaling
    rows: Array
    leads: Array
    stage = "find-proxies"

    def contribution(self, block: Block) -> Array:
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
