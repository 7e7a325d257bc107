"""Smooth functions of a few indices, for the steps that improve those indices."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.study.covariates import net_of

KNOTS = np.linspace(-2, 2, 9)
"""Where the steps lie: they cover all but the tails of an index of variance 1."""
STEEPNESS = 2
"""Makes a step about as wide as two gaps between knots, so that their sum is smooth."""
FAR = 50
"""A position at which every step is complete, and no exponential overflows."""
RIDGES = np.logspace(1, -6, 15)
"""As shares of the steps' largest energy: from nearly linear to nearly unpenalised."""
CAUTION = 1.5
"""Each degree of freedom counts this many times in generalised cross-validation."""
PLANE_AXES, FURTHER_AXES = 8, 12
"""Steps are laid along this many axes in a plane, or along this many besides the indices' own."""
ROUNDING, LEAST_ENERGY = 1e-10, 0.01
"""Energies below the first share of the largest are rounding. The largest counts as at least the
second times n, as all are rounding for an index with two values."""


class Surface:
    """A ridge regression on smooth steps along several axes, and linear in the indices.

    `indices` are uncorrelated with variance 1. Given and public arrays have the samples first.
    """

    def __init__(self, indices: Array, responses: Array) -> None:
        n, d = indices.shape
        self._indices = np.column_stack([np.ones(n), indices])
        self._axes = np.where((indices**3).sum(axis=0) < 0, -1, 1)[:, None] * _axes(d)
        self._steps = _steps(self._axes.T @ indices.T)
        linear, steps = np.linalg.qr(self._indices)[0], self._steps.reshape(-1, n)
        slopes, rest = steps @ linear, net_of(linear, responses)
        energies, axes = np.linalg.eigh(steps @ steps.T - slopes @ slopes.T)
        real = energies > ROUNDING * max(energies.max(initial=0), LEAST_ENERGY * n)
        energies, axes = energies[real], axes[:, real] / np.sqrt(energies[real])
        loadings = axes.T @ (steps @ rest)
        kept = energies / (energies + RIDGES[:, None] * energies.max(initial=0))
        kept = np.vstack([np.zeros(len(energies)), kept])
        errors = (rest**2).sum(axis=0) - (kept * (2 - kept)) @ loadings**2
        room = np.maximum(1 - CAUTION * (kept.sum(axis=1) + d + 1) / n, ROUNDING)
        best = (errors / room[:, None] ** 2).argmin(axis=0)
        self._weights = axes @ (kept[best].T * loadings)
        self._bends = (self._weights.T @ steps).T
        self.curvature = self._bends - linear @ (slopes.T @ self._weights)
        """What the indices explain, but not linearly."""
        self.residuals = rest - self.curvature
        self.fitted = responses - self.residuals
        self.freedom = float(kept[best].sum()) + d * responses.shape[1]

    def slopes(self) -> Array:
        """Samples × responses × indices."""
        linear = np.linalg.lstsq(self._indices, self.fitted - self._bends)[0][1:].T
        along = np.empty((len(self._steps), *self._bends.T.shape))
        for axis, weights in enumerate(self._weights.reshape(*self._steps.shape[:2], -1)):
            along[axis] = weights.sum(axis=0)[:, None] - weights.T @ self._steps[axis] ** 2
        return linear + np.tensordot(STEEPNESS * self._axes, along, 1).T


def _steps(positions: Array) -> Array:
    """Axes × knots × samples: tanh(`STEEPNESS` · (position − knot)), by one exponential for all."""
    rises, knots = np.exp(2 * STEEPNESS * positions.clip(-FAR, FAR)), np.exp(2 * STEEPNESS * KNOTS)
    steps = np.empty((len(rises), len(KNOTS), rises.shape[1]))
    for rise, own in zip(rises, steps, strict=True):
        for knot, step in zip(knots, own, strict=True):
            np.divide(rise - knot, rise + knot, out=step)
    return steps


def _axes(d: int) -> Array:
    if d <= 2:
        angles = np.arange(PLANE_AXES if d == 2 else d) * np.pi / PLANE_AXES
        return np.array([np.cos(angles), np.sin(angles)])[:d]
    axes = np.hstack([np.eye(d), np.random.default_rng(0).standard_normal((d, FURTHER_AXES))])
    return axes / np.linalg.norm(axes, axis=0)
