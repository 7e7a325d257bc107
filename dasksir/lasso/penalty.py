"""A penalty on given features, and when it lets a coefficient stay zero."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError
from dasksir.lasso.penalties import NAMES, Form, form_of
from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY


@dataclass(frozen=True)
class Penalty:
    """`factors` (p,) are the w of the `form`; an infinite one rules its feature out.

    `groups` (p,) numbers the features' groups from 0, if the form has a group term.
    """

    factors: Array
    form: Form = Form()
    groups: Array | None = None

    @property
    def shares_among_twins(self) -> bool:
        return self.form.ridge > 0 or self.groups is not None

    @property
    def is_lasso(self) -> bool:
        return not self.shares_among_twins and not self.form.taper

    def take(self, features: Array | slice) -> Penalty:
        groups = self.groups
        if groups is not None:
            groups = np.unique(groups[features], return_inverse=True)[1]
        return replace(self, factors=self.factors[features], groups=groups)

    def whole_groups(self, features: Array) -> Array:
        """The features with the rest of their groups, less any that are ruled out."""
        if self.groups is not None:
            features = np.flatnonzero(np.isin(self.groups, self.groups[features]))
        return features[np.isfinite(self.factors[features])]

    def pressure(self, pull: Array) -> Array:
        """From (solutions, p) of |gradient| / λ: above 1 where zero is not optimal."""
        if self.groups is None:
            free = self.factors == 0
            pressure = pull * (1 / np.where(free, 1, self.form.l1 * self.factors))
            pressure[:, free] = np.inf
            return pressure
        allowed = np.isfinite(self.factors)
        weights = np.where(allowed, self.factors, 0)
        excess = np.maximum(pull - self.form.l1 * weights, 0) * allowed
        norms = np.array([self._group_norms(row) for row in excess]).reshape(pull.shape)
        return allowed * norms / np.where(allowed, self.group_weights(), 1)

    def terms(self, coefs: Array, level: float) -> Array:
        """(p,): each feature's part of the penalty at λ = `level`."""
        sizes, weights = np.abs(coefs), level * np.where(coefs, self.factors, 0)
        terms = _tapered(sizes, self.form.l1 * weights, self.form.taper)
        if self.form.ridge:
            terms += self.form.ridge * weights * sizes**2 / 2
        if self.groups is not None:
            terms += level * self.group_weights() * sizes**2 / (self._group_norms(sizes) + TINY)
        return terms

    def group_weights(self) -> Array:
        """(p,): for each feature, the weight of its group's norm."""
        if self.groups is None or not self.form.group:
            return np.zeros(len(self.factors))
        allowed = np.where(np.isfinite(self.factors), self.factors, 0)
        return self.form.group * self._group_norms(allowed)

    def _group_norms(self, values: Array) -> Array:
        assert self.groups is not None
        return np.sqrt(np.bincount(self.groups, values**2))[self.groups]


def _tapered(sizes: Array, thresholds: Array, knots: tuple[tuple[float, float], ...]) -> Array:
    """The integral of an l1 term's slope, from zero to each size."""
    total, start, slope = np.zeros(len(sizes)), 0.0, 1.0
    for stop, next_slope in knots:
        within = np.clip(sizes - start * thresholds, 0, (stop - start) * thresholds)
        total += within * (slope * thresholds + (next_slope - slope) / (stop - start) * within / 2)
        start, slope = stop, next_slope
    return total + slope * thresholds * np.maximum(sizes - start * thresholds, 0)


def make_penalty(
    n_features: int, name: str, l1_ratio: float, factors: Any, feature_groups: Any
) -> Penalty:
    """Check a user's options. Features whose group is missing each form a group of their own."""
    if name not in NAMES:
        raise InputError(f"penalty must be one of {', '.join(NAMES)}, not {name!r}")
    if not isinstance(l1_ratio, Real) or not 0 < l1_ratio <= 1:
        raise InputError(f"l1_ratio must be above 0 and at most 1, not {l1_ratio!r}")
    # A run may have thousands of studies, so the usual factors take no memory.
    weights = np.broadcast_to(1.0, n_features) if factors is None else np.array(factors, float)
    if weights.shape != (n_features,) or not (weights >= 0).all():
        raise InputError(
            f"penalty_factors must be {n_features} numbers of 0 or more, one a feature"
        )
    form = form_of(name, float(l1_ratio))
    if (form.group is None) != (feature_groups is None):
        grouped = " and ".join(each for each in NAMES if form_of(each, 1).group is not None)
        raise InputError(
            f"feature groups (feature_groups=, --feature-groups) and the penalties {grouped} "
            "go together; give both or neither"
        )
    if not form.group:
        return Penalty(weights, form)
    labels = np.asarray(feature_groups, dtype=object)
    if labels.shape != (n_features,):
        raise InputError(f"feature_groups must be {n_features} labels, one for each feature")
    if (weights == 0).any():
        raise InputError("a group penalty needs penalty_factors above 0")
    groups = pd.factorize(labels)[0]
    alone = groups < 0
    groups[alone] = groups.max() + 1 + np.arange(alone.sum())
    return Penalty(weights, form, groups)
