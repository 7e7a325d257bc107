"""What every method returns, and the steps that the methods share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dasksir.lasso.path import Fit
from dasksir.lasso.trace import Trace
from dasksir.matrix.reader import Array
from dasksir.posterior.beliefs import Beliefs
from dasksir.posterior.layout import Layout
from dasksir.sir.evidence import Evidence
from dasksir.study.covariates import REDUNDANT


@dataclass
class Estimate:
    """`directions` applies to the design's standardised columns."""

    directions: Trace
    eigenvalues: Array
    criterion: Array
    """For each candidate direction, the figure on which their number is decided."""
    criterion_name: str
    indices: Array | None = None
    """Samples × directions, where the method has the selected features at hand."""
    evidence: Evidence | None = None
    fits: Sequence[Fit] = ()
    warnings: list[str] = field(default_factory=list)
    beliefs: Beliefs | None = None
    blend: dict[str, float] = field(default_factory=dict)
    """Each estimator's share in the directions, where they are a blend."""
    heritability: float | None = None
    p_value: float | None = None
    """For any signal, if it was asked for."""
    layout: Layout | None = None
    """If the method has held all features on the workers."""


def directions_of(fits: Sequence[Fit]) -> Trace:
    return Trace.stack([Trace(), *(fit.solutions[-1:] for fit in fits)])


def indices_of(fits: Sequence[Fit], n: int) -> Array:
    """The n fitted samples × directions."""
    return np.reshape([fit.in_sample for fit in fits], (len(fits), n)).T


def independent(directions: Trace) -> list[int]:
    """The directions that are not zero, nor in the span of those before them."""
    kept: list[int] = []
    for number, coefs in enumerate(directions.coefs):
        if coefs.any():
            rows = directions.coefs[[*kept, number]]
            unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            if np.linalg.matrix_rank(unit, tol=REDUNDANT) > len(kept):
                kept.append(number)
    return kept
