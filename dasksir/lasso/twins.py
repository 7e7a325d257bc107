"""Features that repeat another. The Lasso could split their weight at will, so one gets all."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array

PROBES = 6
"""Features that agree in their products with this many random vectors are the same."""
SAME = 3e-6
"""A difference of this share of a feature's length is only rounding."""


def probes(n: int) -> Array:
    """Vectors × samples. With them, a feature of variance 1 has products of variance 1."""
    return np.random.default_rng(0).standard_normal((PROBES, n)) / np.sqrt(n)


def are_later_twins(products: Array, thresholds: Array) -> Array:
    """For features of variance 1, from their products with the `probes` and their penalties."""
    from scipy.spatial import KDTree  # slow to import, and most fits do without

    kinds = np.unique(thresholds.astype(np.float32), return_inverse=True)[1]
    points = np.column_stack([np.abs(products).T, kinds])
    # Exact copies first, since thousands of them would make millions of pairs.
    firsts = np.sort(np.unique(points.astype(np.float32), axis=0, return_index=True)[1])
    pairs = KDTree(points[firsts]).query_pairs(SAME, np.inf, output_type="ndarray")
    is_twin = np.ones(len(points), bool)
    is_twin[np.delete(firsts, pairs[:, 1])] = False
    return is_twin
