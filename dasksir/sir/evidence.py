"""How much the out-of-fold predictions say that a direction is real."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from dasksir.lasso.path import Fit
from dasksir.lasso.trace import Trace
from dasksir.lasso.working_set import WorkingSet
from dasksir.matrix.source import Array

SUGGESTIVE, DECISIVE = 2.0, 6.0
"""Bounds on z. A feature that is lucky overall is lucky in every fold, so under no signal z has a
long right tail: between the two bounds it needs the support of a significant single feature."""
LEVEL = 0.02


@dataclass(frozen=True)
class Evidence:
    """Out-of-fold indices, and how each correlates with the function of y that it predicts."""

    indices: Array
    strength: Array
    z: Array
    by_fold: list[Trace]
    """For each direction, the coefficients in each fold."""

    @classmethod
    def of(cls, fits: Sequence[Fit], responses: Array) -> Evidence:
        indices = np.array([fit.index for fit in fits]).reshape(len(fits), len(responses)).T
        products = indices * responses
        norms = np.linalg.norm(indices, axis=0) * np.linalg.norm(responses, axis=0)
        spreads = products.std(axis=0) * np.sqrt(len(products))
        strength, z = (products.sum(axis=0) / np.where(d > 0, d, 1) for d in (norms, spreads))
        return cls(indices, strength, z, [fit.solutions[:-1] for fit in fits])


def is_signal(working: WorkingSet, responses: Array, z: Array) -> Array:
    """For each response (net of the covariates), whether its z is more than chance."""
    design = working.design
    n, q = design.setup.covariates.shape
    unit = responses / np.maximum(np.linalg.norm(responses, axis=0), 1e-300)
    products = working.columns.value.times(np.hstack([design.setup.covariates, unit])[design.order])
    whole = working.gram.value.diagonal()
    squares = np.maximum(whole - (products[:, :q] ** 2).sum(axis=1), 1e-10 * whole)
    best = np.minimum((products[:, q:] ** 2 / squares[:, None]).max(axis=0, initial=0), 1 - 1e-15)
    freedom = max(n - q - 1, 1)
    p_value = 2 * stdtr(freedom, -np.sqrt(freedom * best / (1 - best)))
    # Bonferroni over features and responses; the first response gets half of the level.
    shares = np.where(np.arange(len(z)) == 0, 0.5, 0.5 / max(len(z) - 1, 1))
    significant = p_value * design.usable.sum() < LEVEL * shares / shares.sum()
    return (z > DECISIVE) | ((z > SUGGESTIVE) & significant)
