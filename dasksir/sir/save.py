"""Sliced average variance estimation (Cook and Weisberg 1991), for data with few features.

Each slice is split at random into cells, and one pass gives every cell's second moments. Shuffling
the cells among the slices then tests the dimension without assuming that the features are normal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from dasksir.lasso.trace import Trace
from dasksir.matrix.columns import Columns
from dasksir.matrix.layout import Block
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import TIED, Program, Total
from dasksir.sir.classical import LEVEL, n_cells, whitening_of
from dasksir.sir.estimate import Estimate
from dasksir.sir.spectrum import Survey, sums_by
from dasksir.sir.study import Study

SHUFFLES = 999
"""Enough to place a p-value on either side of `LEVEL`."""


@dataclass(frozen=True)
class _Sample:
    features: Array
    mean: Array
    scale: Array
    cells: Array
    covariates: Array


def save(study: Study, found: Survey) -> Program[Estimate]:
    """The eigenvectors of Σ_h (n_h / n)·(I − Var(z | slice h))², for whitened features z."""
    design, setup, n = found.design, found.design.setup, len(study.rows)
    features = np.flatnonzero(design.usable)
    cells, slice_of_cell = _cells(study, design.order)
    labels, covariates = setup.in_view(cells, -1), setup.in_view(study.covariates)
    sample = _Sample(features, design.mean[features], design.scale[features], labels, covariates)
    moments = yield Total("slice-covariances", _second_moments, sample, "whole rows")
    p = len(features)
    gram, products = np.split(moments.sum(axis=0)[:, :p], [p])
    whitening = whitening_of(gram, products, n)
    # To the constant 1, followed by the whitened features net of the covariates.
    constant = np.append(np.zeros(p), study.covariates.sum(axis=0))
    change = np.column_stack([constant, np.vstack([np.eye(p), -products]) @ whitening])
    moments = change.T @ moments @ change
    values, vectors = np.linalg.eigh(_kernel(moments, slice_of_cell))
    values, vectors = values[::-1].clip(0), vectors[:, ::-1]
    dimension = study.dimension
    if dimension is None:
        rotation = block_diag(1, vectors)
        dimension = _dimension(rotation.T @ moments @ rotation, slice_of_cell)
    directions = Trace(features, (whitening @ vectors[:, :dimension]).T)
    return Estimate(directions, values, values, "eigenvalue")


def _cells(study: Study, canonical_order: Array) -> tuple[Array, Array]:
    """Each sample's cell, and each cell's slice. Cells have nearly equal sizes."""
    sizes = np.bincount(study.slices)
    counts = np.rint(sizes / sizes.sum() * n_cells(study)).astype(int).clip(1, sizes)
    order = np.random.default_rng(0).permutation(canonical_order)
    order = order[np.argsort(study.slices[order], kind="stable")]
    slices, cells = study.slices[order], np.empty_like(order)
    cells[order] = (np.cumsum(counts) - counts)[slices] + np.arange(len(order)) % counts[slices]
    return cells, np.repeat(np.arange(len(sizes)), counts)


def _second_moments(block: Block, sample: _Sample) -> Array:
    """For each cell, the sums of products among the standardised features and the covariates."""
    cells, covariates = sample.cells[block.rows], sample.covariates[block.rows]
    side = len(sample.features) + covariates.shape[1]
    total = np.zeros((sample.cells.max() + 1, side, side))
    for cell in np.unique(cells[cells >= 0]):
        rows = np.flatnonzero(cells == cell)
        stored = block.values[np.ix_(rows, sample.features)].T
        columns = Columns(stored, sample.mean, sample.scale, block.missing)
        values = np.vstack([columns.values(), covariates[rows].T])
        total[cell] = values @ values.T
    return total


def _kernel(moments: Array, slice_of_cell: Array) -> Array:
    """From each cell's sums of products among the constant and the whitened features."""
    side, n = moments.shape[1], moments[:, 0, 0].sum()
    by_slice = sums_by(slice_of_cell, moments.reshape(len(moments), -1), slice_of_cell[-1] + 1)
    kernel = np.zeros((side - 1, side - 1))
    for sums in by_slice.reshape(-1, side, side):
        size, mean = sums[0, 0], sums[0, 1:] / sums[0, 0]
        lack = np.eye(side - 1) - sums[1:, 1:] / size + np.outer(mean, mean)
        kernel += size / n * lack @ lack
    return kernel


def _dimension(moments: Array, slice_of_cell: Array) -> int:
    """The fewest leading directions without which the slices' means and variances look alike."""
    sizes, side = moments[:, 0, 0], moments.shape[1]
    deviations = moments / np.sqrt(sizes)[:, None, None]
    deviations[:, range(side), range(side)] -= np.sqrt(sizes)[:, None]
    # A slice's deviation is the sum of its cells' with these weights.
    weights = np.sqrt(sizes / np.bincount(slice_of_cell, sizes)[slice_of_cell])
    left, right = np.nonzero(slice_of_cell[:, None] == slice_of_cell)
    cells = np.arange(len(sizes))
    shuffles = np.random.default_rng(0).permuted(np.tile(cells, (SHUFFLES, 1)), axis=1)
    for d in range(side - 1):
        rest = np.r_[0, d + 1 : side]
        flat = deviations[:, rest[:, None], rest].reshape(len(sizes), -1)
        gram, pair_weights = flat @ flat.T, weights[left] * weights[right]
        observed, *chance = (gram[c[left], c[right]] @ pair_weights for c in (cells, *shuffles))
        as_large = np.count_nonzero(np.array(chance) >= observed * (1 - TIED))
        if (1 + as_large) / (1 + SHUFFLES) > LEVEL:
            return d
    return side - 1
