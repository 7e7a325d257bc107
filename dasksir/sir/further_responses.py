"""Which further functions of y are worth fitting, once y's ranks have given an index."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY
from dasksir.sir.evidence import WEAKEST, effective_size, z_of
from dasksir.sir.slices import orthonormal
from dasksir.sir.spectrum import Survey
from dasksir.sir.surface import Surface
from dasksir.study.covariates import net_of

FEW_FEATURES, SAMPLES_A_FEATURE = 12, 10
"""The test takes few features of each response, and fewer in small samples, to keep its power."""
SEEN_SHARE = 0.5
"""So few may show only this share of a direction."""
ROBUST_Z = 3.0
"""The z that a feature needs to count. It takes some ten carriers."""


def is_promising(found: Survey, responses: Array, own_index: Array) -> Array:
    """For each later response, whether strong features explain what `own_index` leaves of it.

    The first response is y's ranks, which `own_index` predicts. The features of the ranks count
    too, as together they may explain a later response that none explains alone.
    """
    design, n = found.design, len(responses)
    independent = effective_size(own_index[:, 0] * responses[:, 0], design.setup.folds.groups)
    # A large effect moves every function of y, and would make each look like a direction.
    left = Surface(orthonormal(own_index - own_index.mean()), responses[:, 1:]).residuals
    left = design.setup.adjusted(left)
    left /= np.maximum(left.std(axis=0), TINY)
    targets = np.hstack([responses[:, :1], left])[design.order]

    strongest = design.standardised(found.seeds, found.stored)
    chi_squares = (independent * (strongest.times(targets) / n) ** 2).astype(np.float32)
    luckiest = 2 * np.log(len(design.mean))
    few = max(1, min(FEW_FEATURES, n // SAMPLES_A_FEATURE))
    best = np.argsort(-chi_squares, axis=0, kind="stable")[:few]
    stands_out = np.take_along_axis(chi_squares, best, 0) > luckiest
    places = np.unique([*best[:, 0], *best[0], *best[stands_out]])

    values = net_of(design.setup.covariates[design.order], strongest.take(places).values().T)
    # A few carriers with extreme values explain every function of y, but have no robust z.
    z = np.array([z_of(values * target[:, None], None) for target in targets.T])
    basis = orthonormal(values[:, np.abs(z).max(axis=0) > ROBUST_Z])
    shares = ((basis.T @ targets / n) ** 2).sum(axis=0)
    by_luck = (basis.shape[1] + luckiest) / independent
    return shares[1:] - by_luck > SEEN_SHARE * WEAKEST**2 * shares[0]
