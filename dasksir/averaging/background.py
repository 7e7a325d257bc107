"""Whether a trait has a background: effects too small to find, or relatives, all over the matrix.

A search cannot find them one by one. If together they predict what it leaves of the held-out
samples, the chains take in all features, or evenly spaced ones.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from dasksir.averaging.parts import TrainingSets
from dasksir.averaging.prior import BACKGROUND_STRENGTH
from dasksir.matrix.layout import evenly_spaced
from dasksir.matrix.packed_kernels import VECTORS_AT_ONCE
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.matrix.rounding import TINY
from dasksir.study.design import Design
from dasksir.study.passes import kernel_products

CHEAP_VALUES, CHEAP_FEATURES = 1e8, 30_000
"""Up to this size a background takes seconds, and a false alarm does little harm."""
CHEAP_Z, DEAR_Z = 1.5, 4.0
"""The evidence that a background needs: more where it would cost much time."""
INFLATED, MANY_DOUBTS = 1.05, 100
"""A larger matrix is worth the test's pass above this mean chi-square of the features that are no
candidates, or with this many effects in doubt, whose candidates take that inflation with them."""
WORTHWHILE = 0.05
"""There a background must also promise this share of what the chains explain without it."""
MOST_FEATURES = 100_000
"""Of a background. With linkage, this many stand in for a whole genome."""
STRONG, MOST_SAMPLES_FOR_WEAK = 0.015, 2000
"""A background that promises less of the response's variance than this is weak. With more samples
than that, all features are not worth their time."""
WEAK_FEATURES = 4000
"""The likeliest, which take part in a weak background: they cost about what a search does."""

Extent = Literal["none", "likeliest", "all"]


def likeliest_pool(p: int, count: int = WEAK_FEATURES) -> int:
    """Of p features that were all in the background, how many would be among the `count` best."""
    least_z = -ndtri(min(count / p, 1) / 2)
    return round(2 * p * ndtr(-least_z / np.sqrt(1 + BACKGROUND_STRENGTH)))


def is_cheap(design: Design) -> bool:
    n, p = len(design.order), int(design.usable.sum())
    return n * p <= CHEAP_VALUES and p <= CHEAP_FEATURES


def background_features(design: Design) -> Array:
    usable = np.flatnonzero(design.usable)
    return usable[evenly_spaced(len(usable), MOST_FEATURES)]


def extent_of(
    design: Design, sets: TrainingSets, responses: list[Array], fitted: list[Array]
) -> Program[Extent]:
    """For each fold, responses × samples net of the covariates, and its chain's fit of them."""
    count = len(fitted) if is_cheap(design) else min(len(fitted), VECTORS_AT_ONCE)
    residuals = [responses[k] - fitted[k] for k in range(count)]
    training = np.vstack([sets.training(*each) for each in enumerate(residuals)])
    smooth = yield from kernel_products(design, design.unsorted(training.T))
    smooth = smooth[design.order].T.reshape(count, -1, len(design.order))
    whole, left, guess = (
        np.hstack([each[k][:, sets.held_out[k]] for k in range(count)])
        for each in (responses, residuals, smooth)
    )
    products = (left * guess).sum(axis=0)
    # A pair of samples meets in two folds, which doubles the variance.
    z = products.sum() / max(np.sqrt(2 * products @ products), TINY)
    if is_cheap(design):
        return "all" if z > CHEAP_Z else "none"
    promised = products.sum() ** 2 / max((guess**2).sum(), TINY)
    total = (whole**2).sum()
    if z <= DEAR_Z or promised <= WORTHWHILE * (total - (left**2).sum()):
        return "none"
    is_weak = promised < STRONG * total and len(design.order) > MOST_SAMPLES_FOR_WEAK
    return "likeliest" if is_weak else "all"
