"""Principal components of the samples, by subspace iteration over the blocks of X.

Nothing here depends on the blocks or on the order of the rows, beyond rounding: whatever is drawn
at random is dealt out to the samples in an order that their own values fix.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from dasksir.ancestry.excerpt import Excerpt, are_genotypes, evenly, within
from dasksir.ancestry.linkage import in_long_stretches, pruned
from dasksir.errors import InputError
from dasksir.matrix.layout import Block, evenly_spaced, steps
from dasksir.matrix.moments import Moments, MomentScan
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program, Total
from dasksir.matrix.storage import Standardised, standardised
from dasksir.study.design import Filters

log = logging.getLogger("dasksir")

LEAST_MAF = 0.01
"""Once standardised, rarer variants make components of the few samples that carry them."""
MOST_VARIANTS = 200_000
"""Taken evenly before pruning, which would drop most of a denser set."""
LINKAGE_SAMPLES = 512
"""They give a correlation to within 0.045, which is enough for pruning."""
KEY_FEATURES = 2048
"""Enough to tell any two samples apart that are not twins."""
SPARE = 10
"""Further vectors, which speed up the convergence of the last wanted ones."""
FEWEST_PASSES, MOST_PASSES = 5, 12
"""In five, a component of twice the noise's eigenvalue rises from a random start."""
CLEAR, TOLERANCE = 1.5, 0.01
"""A component with `CLEAR` times the last spare eigenvalue must reach this relative residual.
The others are noise, of which one mixture is as good as another."""
LEAST_KEPT = 0.5
"""The share of pruned variants that stays. In a cross of few founders, every stretch is long."""
TILE_VALUES, NARROWEST = 2**20, 32
"""Features are unpacked in tiles that fit the cache, but are wide enough for a fast product."""
ROUNDING = 1e-10
"""An eigenvalue below this share of the largest is zero: the data have no such component."""
MEAN_DECIMALS = 6
"""Two alleles that are equally common must tie, in whatever order their mean was summed."""


@dataclass(frozen=True)
class _Features:
    """Sorted columns of the view, with what standardises them."""

    columns: Array
    mean: Array
    sd: Array

    def __len__(self) -> int:
        return len(self.columns)

    def take(self, places: Array | slice) -> _Features:
        return _Features(self.columns[places], self.mean[places], self.sd[places])

    def evenly(self, most: int) -> _Features:
        return self.take(evenly_spaced(len(self), most))

    def of(self, block: Block) -> Standardised:
        own = self.take(within(self.columns, block.columns))
        stored = block.values[:, own.columns - block.columns.start]
        return standardised(stored, own.mean, own.sd, block.missing)


def principal_components(rows: Array, count: int, filters: Filters) -> Program[pd.DataFrame]:
    """PC1 and on, with variance 1, for a view of these rows of the matrix."""
    n = len(rows)
    moments = yield MomentScan(np.zeros(n, int), np.empty((n, 0)), _plain, stage="pc-moments")
    mean, sd = moments["mean"], moments["sd"]
    is_genetic = are_genotypes(mean, sd)
    if is_genetic:
        filters = replace(filters, min_maf=max(filters.min_maf, LEAST_MAF))
    is_usable = (filters.failures(mean, sd, moments["n_missing"] / n) == 0) & np.isfinite(sd)
    features = _Features(np.arange(len(mean)), mean, sd).take(is_usable)
    _check_room(count, min(n - 1, len(features)))
    order = yield from _sample_order(features.evenly(KEY_FEATURES))
    if is_genetic:
        features = features.evenly(MOST_VARIANTS)
        excerpt = yield Excerpt(np.sort(evenly(order, LINKAGE_SAMPLES)), features.columns)
        features = features.take(pruned(excerpt["dosages"]))
        _check_room(count, len(features))
    start = np.empty((n, min(count + SPARE, n - 1, len(features))))
    start[order] = np.random.default_rng(0).standard_normal(start.shape)
    scores = yield from _iterate(features, start, count, is_genetic)
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), range(count)]) / scores.std(axis=0)
    return pd.DataFrame(scores, rows, [f"PC{k + 1}" for k in range(count)])


def _plain(moments: Moments, columns: slice) -> Arrays:
    return {"mean": moments.mean, "sd": moments.sd, "n_missing": moments.n_missing}


def _check_room(count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"n_pcs (--pcs) is {count}, but the samples and the usable, unlinked features give "
            f"at most {most} principal component(s)"
        )


def _sample_order(features: _Features) -> Program[Array]:
    """By a random sum of minor alleles, which is the same whichever allele a file counts."""
    signs = np.sign((1 - features.mean).round(MEAN_DECIMALS))
    weights = np.random.default_rng(0).standard_normal(len(features))
    if signs.any():
        weights *= signs
    sums = yield Total("pc-order", _weighted_sum, (features, weights), "whole columns")
    return np.argsort(sums)


def _weighted_sum(block: Block, operand: tuple[_Features, Array]) -> Array:
    features, weights = operand
    own = weights[within(features.columns, block.columns)]
    if not len(own):
        return np.zeros(block.values.shape[0])
    return features.of(block).combined(own[None])[0]


def _iterate(features: _Features, vectors: Array, count: int, is_genetic: bool) -> Program[Array]:
    """The leading eigenvectors of ZZᵀ. Long stretches of linkage leave Z as they come to light."""
    fewest_features = max(LEAST_KEPT * len(features), vectors.shape[1])
    for number in range(1, MOST_PASSES + 1):
        vectors = np.linalg.qr(vectors)[0]
        total = yield Total("pc-products", _products, (features, vectors), "whole columns")
        images, loadings = np.split(total, [len(vectors)])
        values, rotation = (each[..., ::-1] for each in np.linalg.eigh(loadings.T @ loadings))
        _check_room(count, int(np.sum(values > ROUNDING * values[0])))
        vectors, images = vectors @ rotation, images @ rotation
        is_local = in_long_stretches(loadings @ rotation[:, :count]) & is_genetic
        if is_local.any() and np.count_nonzero(~is_local) >= fewest_features:
            features = features.take(~is_local)
        elif number >= FEWEST_PASSES and _has_settled(vectors, images, values, count):
            break
        # The shift centres the unwanted eigenvalues on zero, where they fade fastest.
        vectors = images - vectors * values[-1] / 2
    log.info("%d principal component(s) from %d features", count, len(features))
    return images[:, :count].copy()


def _has_settled(vectors: Array, images: Array, values: Array, count: int) -> bool:
    residuals = np.linalg.norm(images - vectors * values, axis=0)
    is_close, is_noise = residuals < TOLERANCE * values, values < CLEAR * values[-1]
    return bool((is_close | is_noise)[:count].all())


def _products(block: Block, operand: tuple[_Features, Array]) -> Array:
    """The block's part of ZZᵀ @ vectors, above its part of the loadings Zᵀ @ vectors."""
    features, vectors = operand
    total = np.zeros((len(vectors) + len(features), vectors.shape[1]))
    images, loadings = np.split(total, [len(vectors)])
    loadings = loadings[within(features.columns, block.columns)]
    if not len(loadings):
        return total
    columns = features.of(block)
    if sparse.issparse(block.values):
        loadings[:] = columns.times(vectors)
        images[:] = columns.combined(loadings.T).T
        return total
    for part in steps(len(columns), max(NARROWEST, TILE_VALUES // len(vectors))):
        tile = columns.take(part).values()
        loadings[part] = tile @ vectors
        images += tile.T @ loadings[part]
    return total
