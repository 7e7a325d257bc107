"""Whether a trait follows variants far from its window too, as ancestry or kinship make it do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtri, ndtri

from dasksir.ancestry.excerpt import evenly
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array, dense, with_nan
from dasksir.matrix.rounding import TINY
from dasksir.matrix.source import Matrix
from dasksir.matrix.view import View
from dasksir.study.covariates import net_of

MOST_SAMPLES, MOST_VARIANTS, FEWEST_VARIANTS = 5000, 1000, 200
"""The median χ² of the last many is within about a sixth of its mean."""
INFLATED = 1.6
"""Between three and four of those sixths above 1, so that chance hardly gives it."""
INFLATION = "genomic inflation"
WARNING = (
    f"the trait follows variants far from its window too ({INFLATION} {{:.1f}}), so its p-value "
    "and sets may mark ancestry or kinship; give --pcs"
)


@dataclass(frozen=True)
class DistantVariants:
    """Centred `values` of some of a matrix's `rows` and `columns`, evenly spaced."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Matrix, engine: Engine, rows: Array, columns: Array) -> DistantVariants:
        rows, columns = evenly(rows, MOST_SAMPLES), evenly(columns, MOST_VARIANTS)
        view = View(matrix, engine, rows=rows, columns=columns)
        (stored,) = engine.surviving(partial(view.gather, [np.arange(len(columns))]))
        values = np.ma.masked_invalid(with_nan(dense(stored), view.missing))
        return cls(rows, columns, (values - values.mean(axis=0)).filled(0).astype(np.float32))

    def warnings(self, rows: Array, shares: Array, covariates: Array, window: Array) -> list[str]:
        """For a trait of these `rows`, with its ranks as `shares` of 1."""
        _, ours, theirs = np.intersect1d(self.rows, rows, return_indices=True)
        basis = np.linalg.qr(covariates[theirs])[0]
        freedom, scores = len(basis) - basis.shape[1], net_of(basis, ndtri(shares[theirs]))
        values = self.values[ours][:, ~np.isin(self.columns, window)]
        values = values[:, np.ptp(values, axis=0) > 0] if freedom > 0 else values[:, :0]
        if values.shape[1] < FEWEST_VARIANTS:
            return []
        squares = (values**2).sum(axis=0) - ((basis.T @ values) ** 2).sum(axis=0)
        statistics = freedom * (scores @ values) ** 2 / (squares * (scores @ scores) + TINY)
        inflation = np.median(statistics) / chdtri(1, 0.5)
        return [WARNING.format(inflation)] if inflation > INFLATED else []
