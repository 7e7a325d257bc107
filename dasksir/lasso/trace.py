"""The coefficients along one fold's path, kept only for features that are ever non-zero."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dasksir.matrix.layout import places_in
from dasksir.matrix.reader import Array


@dataclass(frozen=True)
class Trace:
    """`coefs` is solutions × `features`, and `features` is sorted."""

    features: Array = field(default_factory=lambda: np.empty(0, int))
    coefs: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def sorted(cls, features: Array, coefs: Array) -> Trace:
        order = np.argsort(features)
        return cls(features[order], coefs[:, order])

    def __len__(self) -> int:
        return len(self.coefs)

    def __getitem__(self, solutions: slice) -> Trace:
        coefs = self.coefs[solutions]
        used = coefs.any(axis=0)
        return Trace(self.features[used], coefs[:, used])

    @staticmethod
    def stack(traces: list[Trace]) -> Trace:
        features = np.unique(np.concatenate([trace.features for trace in traces]))
        return Trace(features, np.vstack([trace.over(features) for trace in traces]))

    def over(self, features: Array) -> Array:
        """The coefficients of a superset of the features."""
        coefs = np.zeros((len(self), len(features)))
        coefs[:, places_in(features, self.features)] = self.coefs
        return coefs


def leading(good: ArrayLike) -> int:
    """How many solutions are good before the first that is not."""
    return int(np.append(good, False).argmin())
