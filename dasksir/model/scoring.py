"""The indices of any samples. Nothing here depends on who else is scored."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dasksir.errors import DasksirWarning
from dasksir.matrix.arrays import DaskReader
from dasksir.matrix.engine import Engine
from dasksir.matrix.layout import Block, steps
from dasksir.matrix.reader import Array, dense, with_nan
from dasksir.matrix.source import Matrix
from dasksir.matrix.view import View
from dasksir.model.matching import Match
from dasksir.model.model import Model
from dasksir.model.units import Probes

TILE_VALUES = 2**20
"""Values converted to doubles at a time: 8 MB."""


@dataclass(frozen=True)
class _Weights:
    """Follows the matrix's columns in order; `places` says where each is among those read."""

    places: Array
    directions: Array
    mean: Array
    swapped: Array
    quantiles: list[Array] | None
    probes: Array
    """The entries whose values are returned beside the indices."""


def _weights(model: Model, match: Match, probed: Array) -> tuple[Array, _Weights]:
    found = np.flatnonzero(match.columns >= 0)
    order = found[np.argsort(match.columns[found], kind="stable")]
    columns, places = np.unique(match.columns[order], return_inverse=True)
    quantiles = None if model.quantiles is None else [model.quantiles[i] for i in order]
    mean = model.features["mean"].to_numpy()[order]
    entries = np.empty(len(match.columns), int)
    entries[order] = np.arange(len(order))
    return columns, _Weights(
        places, model.directions.T[order], mean, match.swapped[order], quantiles, entries[probed]
    )


def _offset(model: Model, match: Match) -> Array:
    """What the features that are 0 for everyone add to each index."""
    values = np.zeros(len(match.zeros))
    if model.quantiles is not None:
        values[:] = [np.interp(0, *model.quantiles[row]) for row in match.zeros]
    mean = model.features["mean"].to_numpy()[match.zeros]
    return model.directions[:, match.zeros] @ (values - mean)


def score(
    model: Model, matrix: Matrix, match: Match, engine: Engine, rows: Array | None = None
) -> Array:
    """Samples × directions, reading only blocks that hold a selected feature."""
    return _score(model, matrix, match, engine, rows, np.empty(0, int))[0]


def score_and_check(
    model: Model, matrix: Matrix, match: Match, engine: Engine
) -> tuple[Array, list[str]]:
    """The same for new data, with a warning if that seems to be in other units."""
    probes = Probes.of(model, match.columns >= 0)
    indices, values = _score(model, matrix, match, engine, None, probes.rows)
    return indices, probes.warnings(values, matrix.name)


def _score(
    model: Model, matrix: Matrix, match: Match, engine: Engine, rows: Array | None, probed: Array
) -> tuple[Array, Array]:
    """The indices, and the values of the `probed` features."""
    columns, weights = _weights(model, match, probed)
    d = len(model.directions)
    if len(columns):
        view = View(matrix, engine, rows=rows, columns=columns)
        sums = engine.surviving(partial(view.row_sums, _block_sums, weights))
    else:
        sums = np.zeros((matrix.shape[0] if rows is None else len(rows), d))
    return sums[:, :d] + _offset(model, match), sums[:, d:]


def score_lazily(model: Model, reader: DaskReader, match: Match) -> Any:
    """Dask arrays have no labels, so they are matched by order. The first chunk checks units."""
    probes = Probes.of(model, match.columns >= 0)
    columns, weights = _weights(model, match, probes.rows)
    # With nothing selected one column is still read, to carry the chunks of the rows.
    part = reader.array[:, columns if len(columns) else [0]].rechunk({0: "auto", 1: -1})
    chunks = part.chunks[0], (len(model.directions),)
    function = partial(_chunk_indices, weights=weights, probes=probes)
    return part.map_blocks(function, chunks=chunks, meta=np.empty((0, 0)), token="score-samples")


def _chunk_indices(values: Any, weights: _Weights, probes: Probes, block_id: Any = None) -> Array:
    rows, columns = (slice(0, length) for length in values.shape)
    sums = _block_sums(Block(dense(values), rows, columns, None), weights)
    d = weights.directions.shape[1]
    if block_id == (0, 0):
        for message in probes.warnings(sums[:, d:], "X"):
            warnings.warn(message, DasksirWarning, stacklevel=1)
    return sums[:, :d]


def _block_sums(block: Block, weights: _Weights) -> Array:
    """The block's part of the indices, then the probes' values: zeros for those of other blocks."""
    if block.values.dtype.kind == "f":
        block.refuse_infinite()
    part = slice(*np.searchsorted(weights.places, (block.columns.start, block.columns.stop)))
    places, d = weights.places[part] - block.columns.start, weights.directions.shape[1]
    own = np.flatnonzero((part.start <= weights.probes) & (weights.probes < part.stop))
    sums = np.zeros((len(block.values), d + len(weights.probes)))
    for rows in steps(max(len(sums), 1), max(1, TILE_VALUES // max(len(places), 1))):
        values = with_nan(block.values[rows][:, places], block.missing)
        values[:, weights.swapped[part]] = 2 - values[:, weights.swapped[part]]
        sums[rows, d + own] = values[:, weights.probes[own] - part.start]
        if weights.quantiles is not None:
            for column, knots in zip(values.T, weights.quantiles[part], strict=True):
                column[:] = np.interp(column, *knots)
        values -= weights.mean[part]
        np.copyto(values, 0, where=np.isnan(values))
        sums[rows, :d] = values @ weights.directions[part]
    return sums
