"""Out-of-fold evidence weighs the estimators, and says how many small weights can go.

Each fold's choices rest on the other folds' samples only, so its own index is not flattered.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import LEAST_LEFT, TINY

TEMPER = 2.0
"""Log-likelihoods are divided by this: they are noisy, and a blend beats a lucky winner."""
LEAST_CORRELATION = 0.05
"""An index that seems useless is still scaled, as if it correlated this well."""
CUTS = np.geomspace(2, 2**-9, 11)
"""In standard errors: weights below such a cut are set to zero."""
REPORTED_CUTS = 2
"""The highest `CUTS` are never chosen: they would drop weights that matter to a direction."""
TOLERATED_LOSS, TOLERATED_SHARE = 0.5, 3e-4
"""A cut may cost this much log-likelihood, or this share of all that the fit gains."""


def agreement(indices: Array, targets: Array, held_out: slice) -> tuple[Array, Array]:
    """Without the held-out samples: each index's slope, and each estimator's log-likelihood.

    `indices` is estimators × responses × samples.
    """
    indices, targets = (np.delete(each, held_out, axis=-1) for each in (indices, targets))
    lengths, target_lengths = (np.linalg.norm(each, axis=-1) for each in (indices, targets))
    lengths = np.where(lengths > 0, lengths, np.inf)
    correlations = (indices * targets).sum(axis=-1) / lengths / np.maximum(target_lengths, TINY)
    unexplained = np.maximum(1 - np.maximum(correlations, 0) ** 2, LEAST_LEFT)
    gains = -targets.shape[-1] / 2 * np.log(unexplained).sum(axis=-1)
    return np.maximum(correlations, LEAST_CORRELATION) * target_lengths / lengths, gains


def blend(indices: Array, targets: Array, held_out: slice, priors: Array) -> tuple[Array, Array]:
    """Each estimator's share, and estimators × responses multipliers of its coefficients."""
    slopes, gains = agreement(indices, targets, held_out)
    shares = softmax(gains / TEMPER + np.log(priors))
    return shares, shares[:, None] * slopes


def highest_cut(indices: Array, targets: Array, held_out: slice) -> int:
    """The first of the `CUTS` whose index is about as good as the last one's."""
    _, gains = agreement(indices, targets, held_out)
    good = gains >= gains[-1] - max(TOLERATED_LOSS, TOLERATED_SHARE * gains[-1])
    return REPORTED_CUTS + int(good[REPORTED_CUTS:].argmax())
