"""Candidate features in small parts, each with its Gram matrix in every training set.

Memory then grows in proportion to the number of candidates. Within a part the sampler works on the
Gram matrix, and between parts on the residuals.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dasksir.matrix.engine import array_bytes
from dasksir.matrix.packed import PackedColumns
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held
from dasksir.matrix.storage import ReadyColumns, SparseColumns, Standardised, Stored, standardised
from dasksir.matrix.tiles import gram_and_products
from dasksir.study.design import Design

MANY_SAMPLES, FEW_FOLDS = 1000, 5
"""With many samples, folds are joined: training on 80% of them tells nearly as much as on 90%."""
MANY_RESPONSES = 3
"""From this many on, moving the residuals is most of a visit, so parts are larger."""
SMALLEST_PART, ROOMY_PART, LARGEST_PART = 96, 192, 256
"""In features. Each update costs in proportion to its part's size."""
PART_VALUES, GRAM_VALUES = 2**19, 2**25
"""A part has about this many values, so that a visit outweighs its calls; unless the Gram matrices
of all parts would then have more than that many."""
CONVERTED_VALUES = 2**24
"""Dense candidates are converted to doubles once, if they have no more values than this."""
NEGLIGIBLE = 1e-9
"""A smaller share of a sum of squares is rounding."""


@dataclass(frozen=True)
class TrainingSets:
    """Each leaves out a stretch of the samples, which are in the design's order; the last, none.

    `covariates @ whitening[s]` is orthonormal over the samples of set s.
    """

    held_out: list[slice]
    covariates: Array
    whitening: Array

    @classmethod
    def of(cls, design: Design, *, with_folds: bool = True) -> TrainingSets:
        bounds = design.bounds[: (design.n_folds if with_folds else 0) + 1]
        if len(design.order) >= MANY_SAMPLES and len(bounds) > FEW_FOLDS + 1:
            bounds = bounds[np.linspace(0, len(bounds) - 1, FEW_FOLDS + 1).round().astype(int)]
        held_out = [slice(*pair) for pair in pairwise(bounds.tolist())] + [slice(0, 0)]
        covariates, whitening = design.setup.covariates[design.order], []
        for held in held_out:
            gram = np.eye(covariates.shape[1]) - covariates[held].T @ covariates[held]
            kept, axes = np.linalg.eigh(gram)
            whitening.append(axes / np.sqrt(np.where(kept > NEGLIGIBLE, kept, np.inf)))
        return cls(held_out, covariates, np.array(whitening))

    def __len__(self) -> int:
        return len(self.held_out)

    def size(self, number: int) -> int:
        return len(self.covariates) - len(self.covariates[self.held_out[number]])

    def net(self, number: int, values: Array) -> Array:
        """k × samples values, less what the covariates explain of them in one training set."""
        held, whitening = self.held_out[number], self.whitening[number]
        products = values @ self.covariates - values[:, held] @ self.covariates[held]
        return values - (products @ whitening @ whitening.T) @ self.covariates.T

    def training(self, number: int, values: Array) -> Array:
        """Like `net`, with zeros for the samples that are held out."""
        values = self.net(number, values)
        values[:, self.held_out[number]] = 0
        return values

    def products(self, columns: Standardised) -> tuple[Array, Array]:
        """For each set, the Gram matrix net of the covariates, and the loadings on those."""
        stretches = self.held_out[:-1] or [slice(0, len(self.covariates))]
        grams = np.zeros((len(stretches) + 1, len(columns), len(columns)))
        loadings = np.zeros((len(stretches) + 1, len(columns), self.covariates.shape[1]))
        for number, stretch in enumerate(stretches):
            grams[number], loadings[number] = gram_and_products(columns, stretch, self.covariates)
        whole = grams.sum(axis=0)
        loadings = (loadings.sum(axis=0) - loadings)[-len(self) :] @ self.whitening
        net = np.empty((len(self), *whole.shape), np.float32)
        for own, left_out, loading in zip(net, grams[-len(self) :], loadings, strict=True):
            own[:] = whole - left_out - loading @ loading.T
            # What is constant in training, or explained by the covariates, leaves only rounding.
            is_flat = own.diagonal() <= NEGLIGIBLE * whole.diagonal()
            own[is_flat] = own[:, is_flat] = 0
        return net, loadings


@dataclass(frozen=True)
class Part:
    place: slice
    """Among the held features."""
    columns: Standardised
    grams: Array
    """Sets × features × features. Single precision will do, as the residuals stay exact."""
    loadings: Array
    sets: TrainingSets

    @property
    def nbytes(self) -> int:
        return array_bytes([self.columns, self.grams, self.loadings])

    def own(self, places: Array) -> Array:
        """Of some places among the held features, those in this part, counted from its start."""
        return places[(places >= self.place.start) & (places < self.place.stop)] - self.place.start

    def products(self, vectors: Array, is_wanted: Array) -> Array:
        """Features × k products with samples × k vectors. Those not wanted may be left at zero."""
        # Only packed calls are copied sooner than they are multiplied.
        if is_wanted.all() or not isinstance(self.columns, PackedColumns):
            return self.columns.times(vectors)
        products = np.zeros((len(is_wanted), vectors.shape[1]))
        products[is_wanted] = self.columns.take(np.flatnonzero(is_wanted)).times(vectors)
        return products

    def correlations(self) -> Array:
        """Over all samples, net of the covariates."""
        gram = self.grams[-1].astype(float)
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
        return gram / lengths / lengths[:, None]


@dataclass(frozen=True)
class _Recipe:
    sets: TrainingSets
    mean: Array
    sd: Array
    missing: float | None


def hold(
    design: Design,
    sets: TrainingSets,
    features: Array,
    n_responses: int,
    anchors: Array | None = None,
) -> Held:
    """Features with the same anchor share a part. Anchors are sorted; by default, the columns."""
    recipe = _Recipe(sets, design.mean[features], design.sd[features], design.setup.missing)
    size = min(PART_VALUES // len(design.order), GRAM_VALUES // (len(sets) * len(features) or 1))
    # Linked effects should share a part, and each visit moves all the residuals.
    least = SMALLEST_PART if anchors is None and n_responses < MANY_RESPONSES else ROOMY_PART
    bounds = _cut(features if anchors is None else anchors, int(np.clip(size, least, LARGEST_PART)))
    return Held(features, bounds, design.setup.rows[design.order], _prepare, recipe)


def _cut(anchors: Array, size: int) -> Array:
    """Where parts start: at wide gaps between columns, where linkage is likely weak."""
    gaps, bounds = np.diff(anchors, prepend=0), [0]
    while len(anchors) - bounds[-1] > size + size // 2:
        first = bounds[-1] + size // 2
        window = gaps[first : first + size + 1]
        if window.any():
            nearness = -np.abs(np.arange(len(window)) - size // 2) / size
            bounds.append(first + int((window + nearness).argmax()))
        elif gaps[first:].any():
            bounds.append(first + int((gaps[first:] > 0).argmax()))
        else:
            break
    return np.array([*bounds, len(anchors)])


def _prepare(stored: Stored, place: slice, recipe: _Recipe) -> Part:
    columns = standardised(stored, recipe.mean[place], recipe.sd[place], recipe.missing)
    if isinstance(stored, np.ndarray) and len(recipe.mean) * len(stored) <= CONVERTED_VALUES:
        columns = ReadyColumns(np.ascontiguousarray(columns.values()))
    elif isinstance(columns, SparseColumns):
        columns = columns.by_sample()
    grams, loadings = recipe.sets.products(columns)
    return Part(place, columns, grams, loadings, recipe.sets)
