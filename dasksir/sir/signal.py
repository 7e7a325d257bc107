"""Whether X says anything about y at all: step 3 of the default estimator."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.compiling import kernel
from dasksir.matrix.products import ProductScan
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program
from dasksir.matrix.rounding import TINY
from dasksir.posterior.design import Features
from dasksir.sir.evidence import DECISIVE, SUGGESTIVE, z_of
from dasksir.study.design import Design

SHUFFLES, LEVEL = 199, 0.02
"""The shuffles and the level of the test of all features together."""
MOST_SHUFFLES, SHUFFLED_VALUES = 499, 4e9
"""A p-value that is reported takes more, as far as this many products of values allow."""
ENOUGH, TAIL = 10, 0.1
"""Shuffles that give a p-value by their count; and the share of them whose tail gives a smaller."""
TIED = 1e-3
"""In standard deviations. With few groups some shuffles change nothing, and must tie."""
POWERS = np.array([2, 4, 16])
"""Powers of each feature's correlation. Their sums suit thousands of effects, dozens, and one."""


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


def global_p_value(
    design: Design, features: Features, response: Array, shuffles: int = SHUFFLES
) -> Program[float]:
    """A pass that sets the features' correlations against those with the response shuffled.

    Rare features count for as little as in the prior.
    """
    setup = design.setup
    vectors = setup.adjusted(np.column_stack([response, _shuffled(design, response, shuffles)]))
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), TINY)
    scale = design.sd / np.sqrt(np.where(features.prior_shares > 0, features.prior_shares, np.inf))
    in_view = np.ascontiguousarray(setup.in_view(vectors).T, np.float32)
    answer = yield _PowerScan(in_view, features.mean, scale, design.has_gaps)
    norms = answer["sums"].sum(axis=-1) ** (2 / POWERS[:, None])
    # Each vector counts by the power under which it stands out most.
    spreads = np.maximum(norms[:, 1:].std(axis=1), TIED * norms.mean(axis=1)) + TINY
    excess = ((norms.T - norms[:, 1:].mean(axis=1)) / spreads).max(axis=1)
    return _share_as_large(excess[0], excess[1:])


def _share_as_large(seen: float, shuffled: Array) -> float:
    """Where few shuffles reach it, from an exponential tail, which the largest χ² has too."""
    count = np.count_nonzero(shuffled >= seen - TIED)
    start, *tail = np.sort(shuffled)[-1 - int(TAIL * len(shuffled)) :]
    mean_excess = np.mean(tail) - start
    if count >= ENOUGH or np.ptp(tail[-ENOUGH:]) <= TIED:
        return (1 + count) / (1 + len(shuffled))
    return max(float(TAIL * np.exp((start - seen) / mean_excess)), TINY)


def overall_p_value(design: Design, features: Features, responses: Array) -> Program[float]:
    """For any signal in any of the responses, which are classes if there are several."""
    affordable = int(SHUFFLED_VALUES / (len(responses) * len(design.mean)))
    shuffles, least = int(np.clip(affordable, SHUFFLES, MOST_SHUFFLES)), 1.0
    for response in responses.T:
        least = min(least, (yield from global_p_value(design, features, response, shuffles)))
    return min(least * responses.shape[1], 1.0)


def _shuffled(design: Design, response: Array, count: int) -> Array:
    """Samples × shuffles. Groups differ in size, so each has its sign flipped instead."""
    groups, rng = design.setup.folds.groups, np.random.default_rng(design.setup.folds.seed)
    if groups is not None:
        return response[:, None] * rng.choice([-1.0, 1.0], (groups.max() + 1, count))[groups]
    return design.unsorted(rng.permuted(np.tile(response[design.order], (count, 1)), axis=1).T)


class _PowerScan(ProductScan):
    stage = "global-test"

    def finish(self, total: Array, columns: slice) -> Arrays:
        return {"sums": _power_sums(np.ascontiguousarray(total))[..., None]}


@kernel
def _power_sums(products: Array) -> Array:
    """`POWERS` × vectors, from vectors × features."""
    sums = np.zeros((3, len(products)))
    for vector, own in enumerate(products):
        squares = fourths = sixteenths = 0.0
        for product in own:
            square = np.float64(product) * product
            fourth = square * square
            eighth = fourth * fourth
            squares += square
            fourths += fourth
            sixteenths += eighth * eighth
        sums[0, vector], sums[1, vector], sums[2, vector] = squares, fourths, sixteenths
    return sums
