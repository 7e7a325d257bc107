"""Finds features that act through their squares or their products, without trying all pairs.

A feature in a symmetric link moves the mean of y through its square. One in a product moves the
spread of y, or the slope along a known index. A pass scores all three, and only the best few
features are then tried in pairs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dasksir.matrix.layout import Block, evenly_spaced
from dasksir.matrix.powers import POWERS, power_sums
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, PlainScan, Program
from dasksir.matrix.storage import Standardised, joined
from dasksir.sir.evidence import z_of
from dasksir.sir.spectrum import Survey
from dasksir.study.passes import Scaling

CANDIDATES = 150
"""Features that are tried in pairs, at a cost that grows with the square of their number."""
LEVEL = 0.004
"""The chance that some square or product passes by luck."""
SUPPORTING_Z = 3.5
"""Once a term has passed, others above this help to start the fit."""
TESTED_BY_GROUP = 30
"""Errors by group are dear, so only this many of the best pairs get them."""
ROUNDING = 1e-8
"""A square with a smaller share left is linear in its feature, as for one with two values."""
TESTS_A_FEATURE = 3
"""Its square against the mean and the spread, and itself against the spread."""
GATHERED, PARTNERS = 800, 20
"""Features that a pass brings, of which many repeat another; and the candidates that are taken for
their linear effect, as likely partners."""
ALIKE, COMPARED_SAMPLES = 0.8, 1000
"""A feature repeats another at this correlation, over this many samples."""


def candidates(found: Survey, known: Array, residuals: Array) -> Program[Standardised]:
    """The best features, without the proxies of one locus that would crowd out the rest.

    `residuals` is samples × 2: the residual and its size, with variance 1.
    """
    design, setup = found.design, found.design.setup
    is_used = setup.in_view(np.ones(len(residuals), bool))
    by_index = setup.adjusted(known * residuals[:, :1])
    by_index /= np.maximum(by_index.std(axis=0), ROUNDING)
    answer = yield _SquareScan(
        Scaling.of(design), setup.in_view(residuals), setup.in_view(by_index), is_used
    )
    seeds = design.standardised(found.seeds, found.stored)
    linear = (seeds.times(known[design.order]) ** 2).sum(axis=1)
    compared = evenly_spaced(len(residuals), COMPARED_SAMPLES)
    partners = _distinct(seeds, compared, linear, PARTNERS if known.size else 0)
    gathered = design.standardised(answer["chosen"], answer["columns"])
    is_new = ~np.isin(answer["chosen"], found.seeds[partners])
    others = _distinct(
        gathered,
        compared,
        answer["priority"][answer["chosen"]] * is_new,
        CANDIDATES - len(partners),
    )
    stored = joined([found.stored[:, partners], answer["columns"][:, others]])
    return design.standardised(np.append(found.seeds[partners], answer["chosen"][others]), stored)


def _distinct(columns: Standardised, compared: Array, priority: Array, most: int) -> Array:
    """The places of highest positive priority, without those that repeat an earlier one."""
    values = columns.of_samples(compared).values()
    values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), ROUNDING)
    are_alike = np.abs(values @ values.T) > ALIKE
    left, chosen = priority.astype(np.float32), list[int]()
    while len(chosen) < most and left.any():
        chosen.append(best := int(left.argmax()))
        left[best] = left[are_alike[best]] = 0
    return np.array(chosen, int)


@dataclass
class _SquareScan(PlainScan):
    scaling: Scaling
    residuals: Array
    by_index: Array
    """The first residual times each known index."""
    is_used: Array
    stage = "second-moments"
    keep = GATHERED

    def contribution(self, block: Block) -> Array:
        return np.vstack([self._sums(part, block.rows) for part in self.scaling.parts(block)])

    def _sums(self, columns: Standardised, rows: slice) -> Array:
        powers = power_sums(columns, self.residuals[rows], self.is_used[rows])
        if not self.by_index.size:
            return powers
        return np.hstack([powers, columns.times(self.by_index[rows])])

    def finish(self, total: Array, columns: slice) -> Arrays:
        k = self.residuals.shape[1]
        plain, squared, moments, of_slopes = np.hsplit(
            total / self.is_used.sum(), np.cumsum([k, k, len(POWERS)])
        )
        second, third, fourth = moments.T[..., None]
        # An allele count and its square are nearly the same thing, so take the square net of it.
        spread = fourth - second**2 - third**2
        curved = (squared - third * plain) ** 2 / np.where(
            spread > ROUNDING * fourth, spread, np.inf
        )
        return {"priority": curved.sum(axis=1) + plain[:, 1] ** 2 + (of_slopes**2).sum(axis=1)}


def term_statistics(values: Array, n_known: int, residuals: Array, groups: Array | None) -> Array:
    """|z| for each product of two rows of `values`, against the residual.

    The first rows are known indices, whose own products the link has taken. On the diagonal, a row
    and its square are also tested against the second residual, that of the spread.
    Standard errors are robust, but no smaller than those for an even noise: where a rare class is
    absent from a term's few samples, the residuals there are all alike and would seem precise.
    """
    residuals = np.asfortranarray(residuals)
    first, spread = residuals.T
    weighted = values * first
    products = weighted @ values.T
    weighted *= values
    # Σ (xᵢ xⱼ r)² is the product of xᵢ² r with xⱼ² r.
    squares = values * values
    errors = np.sqrt(np.maximum(weighted @ weighted.T, first.var() * (squares @ squares.T)))
    z = np.abs(products) / np.where(errors > 0, errors, np.inf)
    if groups is not None:
        likeliest = np.argsort(-np.triu(z, 1), axis=None)[:TESTED_BY_GROUP]
        left, right = np.unravel_index(likeliest, z.shape)
        by_group = np.abs(z_of((values[left] * values[right] * first).T, groups))
        tested, z = np.minimum(by_group, z[left, right]), np.zeros_like(z)
        z[left, right] = z[right, left] = tested
    targets = np.array([first, spread, spread])
    variances = targets.var(axis=1)
    for row, (plain, square) in enumerate(zip(values, squares, strict=True)):
        curved = square - square.mean()
        curved -= plain * (curved @ plain) / max(square.sum(), 1)
        is_curved = curved @ curved > ROUNDING * len(curved)
        terms = np.vstack([is_curved * curved, is_curved * curved, plain])
        products = terms * targets
        even = np.sqrt(np.vecdot(terms, terms) * variances)
        even_z = np.abs(products.sum(axis=1)) / np.where(even > 0, even, np.inf)
        z[row, row] = np.minimum(np.abs(z_of(products.T, groups)), even_z).max()
    z[:n_known, :n_known] = 0
    return z


def passing_z(p: int, n_known: int, n_values: int) -> float:
    """Squares and products with an index were picked among all features, and pairs among few."""
    return float(-ndtri(LEVEL / 2 / ((TESTS_A_FEATURE + n_known) * p + n_values**2 / 2)))
