"""The terms of a smooth function of the inputs, which are the indices and then the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from dasksir.matrix.reader import Array

CONSTANT, INDICES, COVARIATES, FIRST_CURVED = range(4)
"""Groups of terms. Each curve and each interaction has a group of its own, from the last on."""
MARGIN = 0.5
"""Inputs are followed for this share of their training range beyond it, and then held."""
OUTERMOST_KNOT = 3.0
"""As a normal score. Beyond it a curve is straight, as too few samples would bend it."""
WHITENING_FLOOR = 0.1
"""Added to the eigenvalues of the indices' correlations, so that near twins stay so."""
COVARIATE_KNOTS, MOST_CURVED_COVARIATES = 5, 12
"""Enough for age; dozens of principal components stay linear, for speed."""
STEEP_REACH = 4.5
"""A single index also has exp(u) and exp(−u) as terms, up to this many standard deviations. A
spline alone falls short in a steep tail, where most of the squared error lies."""
STEP = 1e-4
"""For slopes, in standard deviations."""
BEYOND_KNOTS = 2
"""About this many samples lie beyond each outermost knot, or more, so no outlier sets one."""
KNOT_DECIMALS = 1
"""Knots are rounded, so that they are no sample's values and close ones merge."""
FEWEST_KNOTS = 3
"""A natural spline with fewer is a straight line."""
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = 1e-9, 1e-12
"""A spline whose variance is below either, the first as a share of the largest, is only noise."""
CONSTANT_SPREAD = 1e-12
"""Relative to its mean, an input that varies no more than this varies only by rounding."""
BOUND_DIGITS, BOUND_GAP = 1.5, 0.1
"""Bounds are rounded to a unit this many digits or more below the range, so they stay near it.
They first move out by this share of the unit, as a sample's value may be round already."""


class Detail(NamedTuple):
    knots: int
    """The number of knots in each index's curve."""
    crossed: int
    """How many functions of each index, the straight one first, enter its interactions."""


STRAIGHT = Detail(knots=0, crossed=0)
DETAIL_UP_TO = {
    1: Detail(knots=14, crossed=0),
    2: Detail(knots=11, crossed=6),
    3: Detail(knots=9, crossed=4),
    5: Detail(knots=8, crossed=2),
    12: Detail(knots=6, crossed=1),
}
"""By the number of indices. It keeps their terms below about 130, as a fit costs the square."""
LEAST_DETAIL = Detail(knots=4, crossed=0)
"""For more indices, whose plain products alone would be too many."""


def detail_for(n_indices: int) -> Detail:
    for most, detail in DETAIL_UP_TO.items():
        if n_indices <= most:
            return detail
    return LEAST_DETAIL


def widened(values: Array, margin: float) -> Array:
    """Bounds around each column, rounded outwards so that they are no sample's values."""
    low, high = values.min(axis=0), values.max(axis=0)
    width = high - low
    unit = 10 ** np.floor(np.log10(np.where(width > 0, width, 1)) - BOUND_DIGITS)
    bounds = (
        np.floor((low - margin * width) / unit - BOUND_GAP),
        np.ceil((high + margin * width) / unit + BOUND_GAP),
    )
    return np.array(bounds) * unit


@dataclass(frozen=True)
class Curve:
    """Natural cubic splines of one axis, uncorrelated with it and with each other.

    The smoothest has variance 1 and the rest less, such that a ridge penalty on their coefficients
    is the integral of the squared second derivative.
    """

    axis: int
    knots: Array
    weights: Array
    """Splines × (1, the axis, its cubed distance from each knot)."""

    @classmethod
    def of(cls, axis: int, values: Array, n_knots: int) -> Curve | None:
        tail = BEYOND_KNOTS / (len(values) + 2 * BEYOND_KNOTS)
        reach = min(-ndtri(tail), OUTERMOST_KNOT)
        levels = ndtr(np.linspace(-reach, reach, n_knots))
        knots = np.unique(np.quantile(values, levels).round(KNOT_DECIMALS))
        if len(knots) < FEWEST_KNOTS:
            return None
        # The mixtures of cubed distances that are straight beyond the knots, each of roughness 1.
        natural = np.linalg.svd(np.vander(knots, 2))[0][:, 2:]
        roughness, shapes = np.linalg.eigh(natural.T @ _pieces(knots, knots)[2:] @ natural)
        cubic = (natural @ shapes / np.sqrt(roughness)).T
        # Net of their straight parts, and uncorrelated, over these samples.
        pieces = _pieces(values, knots)
        line, splines = pieces[:2], cubic @ pieces[2:]
        trend = np.linalg.solve(line @ line.T, line @ splines.T).T
        splines -= trend @ line
        variances, mixes = np.linalg.eigh(splines @ splines.T / len(values))
        is_real = variances > max(RELATIVE_ROUNDING * variances[-1], ABSOLUTE_ROUNDING)
        if not is_real.any():
            return None
        weights = mixes.T[is_real][::-1] @ np.hstack([-trend, cubic]) / np.sqrt(variances[-1])
        return cls(axis, knots, weights)

    def at(self, values: Array) -> Array:
        return self.weights @ _pieces(values, self.knots)


def _pieces(values: Array, knots: Array) -> Array:
    distances = np.abs(values - knots[:, None])
    return np.vstack([np.ones(len(values)), values, distances * distances * distances])


@dataclass(frozen=True)
class Frame:
    """Turns inputs into axes of variance near 1: the indices' and then the covariates'."""

    bounds: Array
    centre: Array
    scale: Array
    mixing: Array
    """Indices × standardised inputs. It is how covariates come to act inside the link."""

    @classmethod
    def of(cls, inputs: Array, n_indices: int) -> Frame:
        centre, scale = inputs.mean(axis=0), inputs.std(axis=0)
        is_constant = scale <= CONSTANT_SPREAD * np.abs(centre)
        scale[is_constant] = 1
        indices = ((inputs - centre) / scale)[:, :n_indices]
        variances, axes = np.linalg.eigh(indices.T @ indices / len(inputs))
        mixing = np.zeros((n_indices, inputs.shape[1]))
        gains = np.sqrt((1 + WHITENING_FLOOR) / (variances + WHITENING_FLOOR))
        mixing[:, :n_indices] = (axes * gains) @ axes.T
        return cls(np.where(is_constant, centre, widened(inputs, MARGIN)), centre, scale, mixing)

    def axes(self, inputs: Array) -> Array:
        """Axes × samples."""
        standard = ((np.clip(inputs, *self.bounds) - self.centre) / self.scale).T
        return np.vstack([self.mixing @ standard, standard[len(self.mixing) :]])


@dataclass(frozen=True)
class Basis:
    """The terms are 1, the axes, each curve's splines, and products of two of those.

    A single index has two exponentials in place of products.
    """

    frame: Frame
    curves: list[Curve]
    products: Array
    groups: Array
    """For each term, the group whose terms are shrunk together."""

    @classmethod
    def of(cls, frame: Frame, inputs: Array, detail: Detail) -> Basis:
        axes, d = frame.axes(inputs), len(frame.mixing)
        curves = _curves(axes, d, detail.knots)
        groups = [CONSTANT] + [INDICES] * d + [COVARIATES] * (len(axes) - d)
        terms_of = [[1 + k] for k in range(len(axes))]
        for group, curve in enumerate(curves, FIRST_CURVED):
            terms_of[curve.axis] += range(len(groups), len(groups) + len(curve.weights))
            groups += [group] * len(curve.weights)
        products: list[tuple[int, int]] = []
        crossed = [terms[: detail.crossed] for terms in terms_of[:d]] if detail.crossed else []
        for one, other in combinations(crossed, 2):
            pairs, group = list(product(one, other)), _next_group(groups)
            groups += [group] + [group + 1] * (len(pairs) - 1)  # the plain product stands alone
            products += pairs
        if d == 1:
            group = _next_group(groups)
            groups += [group, group + 1]  # the two exponentials
        return cls(frame, curves, np.array(products, int).reshape(-1, 2), np.array(groups))

    @classmethod
    def from_plain(cls, content: dict[str, Any]) -> Basis:
        frame = {name: np.array(each, float) for name, each in content["frame"].items()}
        frame["mixing"] = frame["mixing"].reshape(len(frame["mixing"]), len(frame["centre"]))
        curves = [
            Curve(each["axis"], np.array(each["knots"], float), np.array(each["weights"], float))
            for each in content["curves"]
        ]
        products = np.array(content["products"], int).reshape(-1, 2)
        return cls(Frame(**frame), curves, products, np.array(content["groups"], int))

    def terms(self, inputs: Array) -> Array:
        """Terms × samples."""
        return self._terms(self.frame.axes(inputs))

    def _terms(self, axes: Array) -> Array:
        splines = [curve.at(axes[curve.axis]) for curve in self.curves]
        single = np.vstack([np.ones(axes.shape[1]), axes, *splines])
        if len(self.frame.mixing) == 1:
            steep = np.exp(np.clip(axes[0], -STEEP_REACH, STEEP_REACH))
            return np.vstack([single, steep, 1 / steep])
        return np.vstack([single, single[self.products[:, 0]] * single[self.products[:, 1]]])

    def slopes(self, inputs: Array, coefs: Array) -> Array:
        """The functions' slopes, for these coefficients: indices' axes × functions × samples."""
        axes, d = self.frame.axes(inputs), len(self.frame.mixing)
        here = coefs @ self._terms(axes)
        moved = [coefs @ self._terms(axes + step[:, None]) for step in STEP * np.eye(d, len(axes))]
        return (np.reshape(moved, (d, *here.shape)) - here) / STEP


def _curves(axes: Array, n_indices: int, index_knots: int) -> list[Curve]:
    """A curve for each index, and for each covariate that is no indicator."""
    graded = [k for k in range(n_indices, len(axes)) if _has_three_values(axes[k])]
    wanted = dict.fromkeys(range(n_indices), index_knots) if index_knots else {}
    if len(graded) <= MOST_CURVED_COVARIATES:
        wanted |= dict.fromkeys(graded, COVARIATE_KNOTS)
    curves = [Curve.of(axis, axes[axis], n_knots) for axis, n_knots in wanted.items()]
    return [curve for curve in curves if curve is not None]


def _next_group(groups: list[int]) -> int:
    return max(groups[-1] + 1, FIRST_CURVED)


def _has_three_values(values: Array) -> bool:
    return bool(((values > values.min()) & (values < values.max())).any())
