"""Whether X says anything about y at all: step 3 of the default estimator."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program
from dasksir.matrix.rounding import TINY
from dasksir.sir.evidence import DECISIVE, SUGGESTIVE, is_signal, z_of
from dasksir.study.design import Design
from dasksir.study.passes import Scaling, VectorScan

FLIPS, GLOBAL_LEVEL = 199, 0.04
"""Of the test of all features together. It only supports a suggestive z, so few nulls pass both."""
MOST_SAMPLES, MOST_VALUES = 10_000, 1e8
"""In a larger matrix the test would be dear, and a signal worth having reaches a decisive z."""
POWER = 4
"""Of each feature's correlation. It suits some dozens of weak effects, as well as thousands."""


def has_signal(
    design: Design,
    indices: Array,
    responses: Array,
    fixed: Array,
    p_values: Array,
    *,
    is_ordered: bool,
) -> Program[bool]:
    """`indices` predict `responses` out of fold; `p_values` are the best for each of `fixed`.

    If y `is_ordered`, the first of those is its score.
    """
    groups = design.setup.folds.groups
    z = z_of((indices @ np.linalg.lstsq(responses, fixed)[0]) * fixed, groups)
    # Tiny classes may each lack the samples for a decisive z.
    (joint_z,) = z_of((indices * responses).sum(axis=1, keepdims=True), groups)
    if is_signal(z, p_values).any() or joint_z > DECISIVE:
        return True
    n = len(design.order)
    is_cheap = n <= MOST_SAMPLES and n * design.usable.sum() <= MOST_VALUES
    if not (is_ordered and is_cheap and z[0] > SUGGESTIVE):
        return False
    return (yield from global_p_value(design, fixed[:, 0])) <= GLOBAL_LEVEL


def global_p_value(design: Design, response: Array) -> Program[float]:
    """A pass that sets the features' correlations against those with the signs flipped at random.

    Each group is flipped as a whole.
    """
    setup, n = design.setup, len(response)
    # Neither numbering depends on the order of the rows.
    units = design.unsorted(np.arange(n)) if setup.folds.groups is None else setup.folds.groups
    signs = np.random.default_rng(setup.folds.seed).choice([-1.0, 1.0], (n, FLIPS))
    vectors = setup.adjusted(np.column_stack([response, response[:, None] * signs[units]]))
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), TINY)
    answer = yield VectorScan("global-test", Scaling.of(design), setup.in_view(vectors), _summed)
    # With few groups some flips change nothing, and must tie whatever the rounding.
    statistics = answer["powers"].sum(axis=1).astype(np.float32)
    return float(np.mean(statistics >= statistics[0]))


def _summed(products: Array) -> Arrays:
    return {"powers": (products**POWER).sum(axis=0)[:, None]}
