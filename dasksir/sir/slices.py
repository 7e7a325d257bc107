"""Sort and slice, and smooth functions of the response's rank."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtri

from dasksir.matrix.reader import Array
from dasksir.study.covariates import gram_schmidt


def slice_labels(y: Array, n_slices: int) -> Array:
    """Up to `n_slices` slices of nearly equal size, from 0 upwards. Equal values stay together."""
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    if len(counts) <= n_slices:
        return codes
    ends, cuts, taken = np.cumsum(counts), [0], 0
    for left in range(n_slices, 1, -1):
        # Each slice aims at an equal share of what is left, so a large tie costs only one slice.
        choices = ends[cuts[-1] : len(ends) - left + 1]
        cuts.append(cuts[-1] + int(np.abs(choices - taken - (len(y) - taken) / left).argmin()) + 1)
        taken = ends[cuts[-1] - 1]
    return np.searchsorted(cuts[1:], codes, side="right")


def rank_shares(y: Array) -> Array:
    """(rank − ½) / n, with tied values at their mean rank."""
    _, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    return ((np.cumsum(counts) - counts / 2) / len(y))[codes]


def indicators(labels: Array) -> Array:
    return (labels[:, None] == np.arange(labels.max() + 1)).astype(float)


def polynomials(y: Array, degree: int) -> Array:
    """The normal score of y's rank, then its Legendre polynomials of degree 2 and up."""
    shares = rank_shares(y)
    return np.column_stack([ndtri(shares), legvander(2 * shares - 1, degree)[:, 2:]])


def ramps(y: Array, n_pieces: int) -> Array:
    """Spans the functions of y's normal score that are continuous, and linear in each slice."""
    scores, labels = ndtri(rank_shares(y)), slice_labels(y, n_pieces)
    tops = np.array([scores[labels == label].max() for label in range(labels.max() + 1)])
    return np.clip(scores[:, None], np.append(-np.inf, tops[:-1]), tops)


def orthonormal(columns: Array) -> Array:
    """Gram-Schmidt on centred columns, to unit variance, without those that add nothing."""
    largest = np.sqrt(np.einsum("sc,sc->c", columns, columns).max(initial=0))
    basis, _ = gram_schmidt(columns, np.full(columns.shape[1], largest))
    basis *= np.sqrt(len(columns))
    return basis
