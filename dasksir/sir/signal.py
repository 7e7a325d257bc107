"""Whether X says anything about y at all: step 3 of the default estimator."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program
from dasksir.matrix.rounding import TINY
from dasksir.posterior.design import Features
from dasksir.sir.evidence import DECISIVE, SUGGESTIVE, z_of
from dasksir.study.design import Design
from dasksir.study.passes import Scaling, VectorScan

SHUFFLES, LEVEL = 199, 0.02
"""Of the test of all features together."""
POWERS = np.array([2, 4, 16])
"""Of each feature's correlation. Their sums suit thousands of effects, some dozens, and one."""


def has_signal(
    design: Design, features: Features, indices: Array, responses: Array, first_z: float
) -> Program[bool]:
    """`indices` predict `responses` out of fold.

    `first_z` is decisive for the first response. The others were chosen for fitting well.
    """
    products, groups = indices * responses, design.setup.folds.groups
    # Tiny classes may each lack the samples for a decisive z.
    z, (joint_z,) = z_of(products, groups), z_of(products.sum(axis=1, keepdims=True), groups)
    if z[0] > first_z or max(z.max(), joint_z) > DECISIVE:
        return True
    if z.max() <= SUGGESTIVE:
        return False
    p_value = yield from global_p_value(design, features, responses[:, z.argmax()])
    return p_value <= LEVEL


def global_p_value(design: Design, features: Features, response: Array) -> Program[float]:
    """A pass that sets the features' correlations against those with the response shuffled.

    Rare features count for as little as in the prior.
    """
    setup = design.setup
    vectors = setup.adjusted(np.column_stack([response, _shuffled(design, response)]))
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), TINY)
    scaling = Scaling(features.mean, features.scale / np.sqrt(np.maximum(features.shares, TINY)))
    answer = yield VectorScan("global-test", scaling, setup.in_view(vectors), _summed)
    # With few groups some shuffles change nothing, and must tie whatever the rounding.
    sums = np.log(answer["sums"].sum(axis=-1) + TINY).astype(np.float32)
    # Each vector counts by the power under which it stands out most.
    spreads = np.maximum(sums.std(axis=1), np.finfo(np.float32).eps)
    excess = ((sums.T - sums.mean(axis=1)) / spreads).max(axis=1)
    return float(np.mean(excess >= excess[0]))


def _shuffled(design: Design, response: Array) -> Array:
    """Samples × shuffles. Groups differ in size, so each has its sign flipped instead."""
    groups, rng = design.setup.folds.groups, np.random.default_rng(design.setup.folds.seed)
    if groups is not None:
        return response[:, None] * rng.choice([-1.0, 1.0], (groups.max() + 1, SHUFFLES))[groups]
    return design.unsorted(rng.permuted(np.tile(response[design.order], (SHUFFLES, 1)), axis=1).T)


def _summed(products: Array) -> Arrays:
    return {
        "sums": np.array([(products**power).sum(axis=0) for power in POWERS.tolist()])[..., None]
    }
