"""A fitted link: plain numbers that turn indices and covariates into predictions."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError
from dasksir.link.basis import Basis, Frame
from dasksir.link.censored import fit_censored
from dasksir.link.classes import fit_classes, probabilities
from dasksir.link.coding import Coding
from dasksir.link.distribution import Distribution
from dasksir.link.effects import Effects
from dasksir.link.numeric import fit_numeric
from dasksir.matrix.reader import Array
from dasksir.study.response import Response

NUMERIC, TWO_VALUED, CLASSES, CENSORED = "numeric", "two-valued", "classes", "censored"
LEVEL = 0.9
NO_CLASS_INTERVAL = "classes have no interval; their probabilities (predict_proba) stand for it"


@dataclass(frozen=True)
class Link:
    """Its methods take `terms`, which `at` makes for any samples."""

    kind: str
    """A number with two values, such as 0 and 1, has probabilities as classes do, and a mean."""
    coding: Coding
    basis: Basis
    distribution: Distribution | None = None
    """For a numeric or censored response."""
    effects: Effects | None = None
    """For a numeric response."""
    labels: list[Any] | None = None
    logits: Array | None = None
    """Labels × terms, for classes or two values."""

    @classmethod
    def fit(cls, indices: Array, covariates: pd.DataFrame, response: Response) -> Link:
        coding, y = Coding.of(covariates), response.values
        inputs = np.hstack([indices, coding.columns(covariates)])
        frame = Frame.of(inputs, indices.shape[1])
        if response.events is not None:
            return cls(CENSORED, coding, *fit_censored(frame, inputs, y, response.events))
        values, codes = np.unique(y, return_inverse=True)
        if response.classes is None and len(values) > 2:
            basis, distribution = fit_numeric(frame, inputs, y)
            effects = Effects.of(basis, distribution, inputs)
            return cls(NUMERIC, coding, basis, distribution, effects)
        basis, logits = fit_classes(frame, inputs, codes)
        kind = TWO_VALUED if response.classes is None else CLASSES
        return cls(kind, coding, basis, labels=response.classes or values.tolist(), logits=logits)

    @classmethod
    def from_plain(cls, content: dict[str, Any], n_indices: int) -> Link:
        distribution, effects, logits = (content[k] for k in ("distribution", "effects", "logits"))
        link = cls(
            content["kind"],
            Coding(**content["coding"]),
            Basis.from_plain(content["basis"]),
            distribution and Distribution.from_plain(distribution),
            effects and Effects.from_plain(effects),
            content["labels"],
            logits and np.array(logits, float),
        )
        terms = link.basis.terms(np.zeros((1, n_indices + link.coding.width)))
        numbers = link.interval(terms) if link.labels is None else link.probabilities(terms)
        if not np.isfinite(numbers).all():
            raise ValueError("its link lacks numbers")
        return link

    def at(self, indices: Array, covariates: pd.DataFrame) -> Array:
        return self.basis.terms(np.hstack([indices, self.coding.columns(covariates)]))

    @property
    def label_array(self) -> Array:
        return pd.Index(self.labels, tupleize_cols=False).to_numpy()

    def predict(self, terms: Array) -> Array:
        """The mean, the likeliest class, or the median of a time that may be censored."""
        if self.kind == CLASSES:
            return self.label_array[self.probabilities(terms).argmax(axis=1)]
        if self.distribution is None:
            return self.probabilities(terms) @ self.label_array
        if self.kind == CENSORED:
            return self.distribution.quantile(terms, 0.5)
        return self.distribution.mean(terms)

    def probabilities(self, terms: Array) -> Array:
        """Samples × labels."""
        return probabilities(np.asarray(self.logits), terms).T

    def interval(self, terms: Array, level: float = LEVEL) -> Array:
        """Samples × 2, with equal chances of a response below and above."""
        check_level(level)
        tails = (1 - level) / 2, (1 + level) / 2
        if self.distribution is None:
            is_larger_value = self.probabilities(terms)[:, :1] < tails
            return self.label_array[is_larger_value.astype(int)]
        return np.column_stack([self.distribution.quantile(terms, tail) for tail in tails])


def check_level(level: Any) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level (--level) must lie between 0 and 1, such as 0.9, not {level!r}")
