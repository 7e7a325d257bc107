"""Quantile normalisation: each feature's ranks, mapped to the standard normal."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from dasksir.matrix.reader import Array

MAX_KNOTS = 4096
"""Stored for each feature. Interpolating between them errs by about a thousandth."""


def normal_scores(values: Array) -> Array:
    """Φ⁻¹((rank − ½) / count) down each column. Ties share their mean rank; NaN stays NaN."""
    columns = np.ascontiguousarray(values.T)
    n = columns.shape[1]
    order = np.argsort(columns, axis=1)
    ordered = np.take_along_axis(columns, order, axis=1)
    changes = np.ones((len(columns), n + 1), bool)
    changes[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    position = np.arange(n + 1, dtype=np.int32)
    first = np.maximum.accumulate(position * changes, axis=1)[:, :-1]
    past = np.minimum.accumulate(np.where(changes, position, n)[:, ::-1], axis=1)[:, -2::-1]
    counts = n - np.isnan(ordered).sum(axis=1)
    scores = np.empty(columns.shape, np.float32)
    for count in np.unique(counts):
        table = np.full(2 * n + 1, np.nan, np.float32)
        table[1 : 2 * count] = ndtri(np.arange(1, 2 * count) / (2 * count))
        alike = np.flatnonzero(counts == count)
        scores[alike[:, None], order[alike]] = table[first[alike] + past[alike]]
    return scores.T


def training_quantiles(column: Array) -> Array:
    """A feature's distinct values above their normal scores, for `np.interp` on new samples."""
    seen = column[~np.isnan(column)]
    values, first = np.unique(seen, return_index=True)
    scores = normal_scores(seen[:, None])[first, 0]
    if len(values) > MAX_KNOTS:
        kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], MAX_KNOTS)))
        values, scores = values[kept], scores[kept]
    return np.array([values, scores])
