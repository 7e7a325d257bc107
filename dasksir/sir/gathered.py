"""Features in this process's own memory, for the two methods that need their whole covariance."""

from __future__ import annotations

import numpy as np
import psutil

from dasksir.errors import InputError
from dasksir.lasso.trace import Trace
from dasksir.lasso.twins import are_later_twins, probes
from dasksir.matrix.reader import DOUBLE_BYTES, Array
from dasksir.matrix.requests import Gather, Program
from dasksir.matrix.storage import Stored
from dasksir.study.design import Design

COPIES = 3
"""A method may hold this many copies of the values and their covariance, in double precision."""


class Gathered:
    """`features` are in order of arrival. `known` (p,) marks them, their twins and the unusable."""

    def __init__(self, design: Design) -> None:
        self.design, self.known, self.features = design, ~design.usable, np.empty(0, int)
        self.values = np.empty((0, len(design.order)))
        """Features × samples in fold order, on the design's scale."""

    def add(self, features: Array, stored: Stored = None) -> Program[None]:
        design, n, size = self.design, len(self.design.order), len(self.features) + len(features)
        needed = COPIES * DOUBLE_BYTES * size * (size + n)
        if needed > psutil.virtual_memory().total:
            raise InputError(
                f"this method needs the covariance of {size} features, which takes about "
                f"{needed / 1e9:.0f} GB, more than this machine has; keep fewer with screen=K "
                "(--screen) or a larger alpha (--alpha), or use LassoSIR (--method lasso-sir)"
            )
        if stored is None:
            stored = yield Gather(features)
        self.known[features] = True
        new = design.standardised(features, stored).values()
        features = np.append(self.features, features)
        spreads = design.sd[features] / design.scale[features]
        values = np.vstack([self.values, new * spreads[len(self.values) :, None]])
        products = probes(n) @ values.T / spreads
        is_kept = ~are_later_twins(products, design.factors[features] / spreads)
        self.features, self.values = features[is_kept], values[is_kept]

    def indices(self, directions: Trace) -> Array:
        """The fitted samples × directions."""
        return self.design.unsorted(self.values.T @ directions.over(self.features).T)
