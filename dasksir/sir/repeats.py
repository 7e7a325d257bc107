"""Finds individuals that are in the data more than once. Their copies lend each other evidence."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.layout import evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.posterior.combining import combinations
from dasksir.posterior.design import Features
from dasksir.study.covariates import REDUNDANT
from dasksir.study.design import Design

SKETCH, MOST_FEATURES = 64, 1000
"""Samples are compared by this many random combinations, of this many common features."""
FEWEST_FEATURES, COMMON = 100, 0.5
"""On fewer, samples agree by chance. A common feature has this share of the prior variance."""
ALIKE = 0.15
"""Copies differ by less than this share of the usual sum of squares, even with missing calls. For
siblings the share is 1."""
UNUSUAL = 0.5
"""Samples with a smaller share may only agree in being the wild type."""
SORTINGS = 24
"""Each sorts the samples by the signs of their combinations, and copies are neighbours in some."""

WARNING = (
    "{} samples are near-identical to another, such as rows {} and {} of the data (from 0). "
    "Duplicates pass for signal and give false sets: keep one of each, average them, or at least "
    "name each individual with groups (--group-by)"
)


def repeat_warnings(design: Design, features: Features, rows: Array) -> Program[list[str]]:
    """`rows` are the fitted samples' in the data. Copies within a group are known to the user."""
    common = np.flatnonzero(features.prior_shares > COMMON)
    if len(common) < FEWEST_FEATURES:
        return []
    common, rng = common[evenly_spaced(len(common), MOST_FEATURES)], np.random.default_rng(0)
    coefs = np.zeros((SKETCH, len(features.prior_shares)))
    coefs[:, common] = rng.standard_normal((SKETCH, len(common)))
    sketch = (yield from combinations(design.setup, features, coefs)).T
    if design.setup.is_one_region and _linkage(sketch) > 1 / FEWEST_FEATURES:
        return []
    pairs = _close_pairs(_flattened(sketch), rng)
    if (groups := design.setup.folds.groups) is not None:
        pairs = pairs[groups[pairs[:, 0]] != groups[pairs[:, 1]]]
    return [WARNING.format(len(np.unique(pairs)), *rows[pairs[0]])] if len(pairs) else []


def _linkage(sketch: Array) -> float:
    """The features' mean r², net of chance: one over the number that count as independent.

    Two random combinations of the features have just that squared correlation, on average.
    """
    correlations = np.corrcoef(sketch.T)[np.triu_indices(SKETCH, 1)]
    return float(np.mean(correlations**2) - 1 / len(sketch))


def _flattened(sketch: Array) -> Array:
    """Without the excess of strong factors, along which different samples may lie close."""
    left, sizes, _ = np.linalg.svd(sketch, full_matrices=False)
    return left * np.minimum(sizes, np.median(sizes[sizes > REDUNDANT * sizes[0]]))


def _close_pairs(sketch: Array, rng: np.random.Generator) -> Array:
    squares, found = (sketch**2).sum(axis=1), []
    is_usual = squares > UNUSUAL * squares.mean()
    for _ in range(SORTINGS):
        keys = np.packbits((sketch > 0)[:, rng.permutation(sketch.shape[1])], axis=1)
        order = np.lexsort(keys.T)
        distances = (np.diff(sketch[order], axis=0) ** 2).sum(axis=1)
        close = np.flatnonzero((distances < ALIKE * squares.mean()) & is_usual[order[1:]])
        found.append(np.sort(np.column_stack([order[close], order[close + 1]])))
    return np.unique(np.vstack(found), axis=0)
