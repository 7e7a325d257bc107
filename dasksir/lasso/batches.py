"""Candidates as the workers hold them, and the plain questions that are put to them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from dasksir.lasso.descent import curvatures
from dasksir.matrix.engine import array_bytes
from dasksir.matrix.layout import places_in, split
from dasksir.matrix.one_vector import padded, products_with
from dasksir.matrix.reader import DOUBLE_BYTES, Array
from dasksir.matrix.requests import Held
from dasksir.matrix.storage import Standardised, Stored
from dasksir.matrix.stretches import Stretch
from dasksir.matrix.tiles import weighted_gram
from dasksir.study.design import Design

BLOCKS_A_BATCH = 8
"""One call of a kernel sweeps a batch, so the call's own cost counts for little."""
NEGLIGIBLE = 1e-10
"""A sum of squares that keeps less than this share, net of something, is only rounding."""


@dataclass(frozen=True)
class Batch:
    """Some blocks of neighbouring candidates. Samples are in fold order."""

    places: slice
    """Among all the candidates."""
    stretch: Stretch
    mean: Array
    scale: Array
    loadings: Array
    """Features × covariates."""
    held_loadings: Array
    """The same over each fold's own samples, and last over none."""
    bounds: Array
    """Where the blocks start and end."""
    grams: Array
    """Each feature's row of its block's Gram matrix, over all samples and net of the covariates."""
    group_starts: Array
    curvatures: Array

    @property
    def nbytes(self) -> int:
        return array_bytes([self.stretch, self.held_loadings, self.grams])

    @property
    def columns(self) -> Standardised:
        return self.stretch.columns(self.mean, self.scale)


@dataclass(frozen=True)
class _Recipe:
    """Arrays are of all the candidates."""

    features: Array
    mean: Array
    scale: Array
    groups: Array
    bounds: Array
    rows: Array
    """The view's, in fold order."""
    covariates: Array
    folds: Array
    """Their bounds among the samples."""
    missing: float | None


def hold(design: Design, features: Array, groups: Array, blocks: Array, n_segments: int) -> Held:
    """`blocks` are bounds among the features, and cut no group."""
    setup, segments = design.setup, split(blocks[:-1].tolist(), n_segments)
    of_features = features, design.mean[features], design.scale[features], groups, blocks
    of_samples = setup.rows[design.order], setup.covariates[design.order], design.bounds
    bounds = [start for starts in segments for start in starts[::BLOCKS_A_BATCH]]
    recipe = _Recipe(*of_features, *of_samples, setup.missing)
    firsts = [starts[0] for starts in segments]
    grams = DOUBLE_BYTES * len(features) * int(np.diff(blocks).max())
    return Held(features, np.array([*bounds, len(features)]), _prepare, recipe, firsts, grams)


def _prepare(stored: Stored, own: Array, recipe: _Recipe) -> Batch:
    first = int(places_in(recipe.features, own[:1])[0])
    places = slice(first, first + len(own))
    mean, scale = recipe.mean[places], recipe.scale[places]
    stretch = Stretch.of(stored[recipe.rows, :], own, recipe.missing)
    columns = stretch.columns(mean, scale)
    by_fold = np.zeros((len(recipe.folds), len(own), recipe.covariates.shape[1]))
    for fold, held in enumerate(starmap(slice, pairwise(recipe.folds))):
        by_fold[fold] = columns.of_samples(held).times(recipe.covariates[held])
    loadings = by_fold.sum(axis=0)
    bounds = recipe.bounds[(recipe.bounds >= first) & (recipe.bounds <= places.stop)] - first
    starts = np.flatnonzero(np.diff(recipe.groups[places], prepend=-1, append=-1))
    grams, largest = np.zeros((len(own), np.diff(bounds).max())), np.empty(len(own))
    for start, stop in pairwise(bounds):
        block = slice(start, stop)
        gram = _net_gram(columns.take(block), loadings[block], len(recipe.rows))
        grams[block, : len(gram)] = gram
        largest[block] = curvatures(gram, starts[(starts >= start) & (starts <= stop)] - start)
    return Batch(places, stretch, mean, scale, loadings, by_fold, bounds, grams, starts, largest)


def _net_gram(columns: Standardised, loadings: Array, n: int) -> Array:
    gram = weighted_gram(columns, np.ones(n))
    squares = gram.diagonal().copy()
    gram -= loadings @ loadings.T
    is_flat = gram.diagonal() <= NEGLIGIBLE * squares
    gram[is_flat] = gram[:, is_flat] = 0
    return gram


def products(vectors: Array, is_wanted: Array, batches: list[Batch], _: Any) -> Array:
    """k × candidates, for k × samples of vectors; zero for those that are not wanted."""
    result = np.zeros((len(vectors), len(is_wanted)))
    for batch in batches:
        if len(own := np.flatnonzero(is_wanted[batch.places])):
            columns = batch.columns if len(own) == len(batch.mean) else batch.columns.take(own)
            result[:, batch.places.start + own] = columns.times(vectors.T).T
    return result


def gradient(residual: Array, batches: list[Batch], problem: Any) -> Array:
    """Each candidate's product with one vector that sums to zero."""
    vector, result = padded(residual), np.zeros(len(problem.features))
    for batch in batches:
        features, every = batch.stretch.for_kernels(batch.mean), np.arange(len(batch.scale))
        result[batch.places] = products_with(features, every, vector) / batch.scale
    return result


def combinations(coefs: Array, samples: slice, batches: list[Batch], _: Any) -> Array:
    """For k × candidates of coefficients: k × samples, and beside that k × covariates."""
    n_samples, n_covariates = samples.stop - samples.start, batches[0].loadings.shape[1]
    total = np.zeros((len(coefs), n_samples + n_covariates))
    for batch in batches:
        if len(own := np.flatnonzero(coefs[:, batch.places].any(axis=0))):
            columns, weights = batch.columns, coefs[:, batch.places.start + own]
            total[:, :n_samples] += columns.of_samples(samples).take(own).combined(weights)
            total[:, n_samples:] += weights @ batch.loadings[own]
    return total
