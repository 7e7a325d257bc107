"""Values and combinations of the held features."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from dasksir.matrix.block_tasks import add_each
from dasksir.matrix.compiling import kernel
from dasksir.matrix.lanes import padded_length
from dasksir.matrix.layout import steps
from dasksir.matrix.one_vector import Entries, Rows, subtract
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, Visit
from dasksir.matrix.stretches import Stretch
from dasksir.posterior.design import Features
from dasksir.study.design import Setup
from dasksir.study.passes import Scaling

VISIT_BYTES = 64 * 2**20
"""The size of the sums that a task keeps. With very many samples, the folds take turns."""


class Banded(NamedTuple):
    """Responses × features of coefficients, to be combined band by band."""

    coefs: Array
    bands: Array
    """Numbers each feature's. Those from `n_bands` on are left out."""
    n_bands: int

    def take(self, places: slice) -> Banded:
        return Banded(self.coefs[:, places], self.bands[places], self.n_bands)


def values_of(
    setup: Setup, features: Features, wanted: Array, rows: Array, kind: str = "float64"
) -> Program[Array]:
    """The standardised values of some sorted features, × some of the view's rows."""
    is_wanted = np.isin(np.arange(len(features.mean)), wanted)

    def details(own: slice) -> tuple[Scaling, Array]:
        return features.scaling(own), np.flatnonzero(is_wanted[own])

    return np.vstack((yield Visit("take-columns", setup.stretches, details, _taken, (rows, kind))))


def _taken(pairs: Iterable[tuple[Stretch, Any]], operand: tuple[Array, str]) -> Array:
    rows, kind = operand
    values: list[Array] = [np.empty((0, len(rows)), kind)]
    for part, (scaling, places) in pairs:
        if len(places):
            columns = part.columns(scaling.mean, scaling.scale).take(places)
            values.append(columns.of_samples(rows).values().astype(kind, copy=False))
    return np.vstack(values)


def combinations(setup: Setup, features: Features, coefs: Array) -> Program[Array]:
    """Responses × fitted samples, for responses × features of coefficients."""
    banded = Banded(coefs, np.where(coefs.any(axis=0), 0, 1), 1)
    everyone = [np.ones(len(setup.rows), bool)]
    return (yield from _combine(setup, features, everyone, [banded], setup.covariates[:, :0]))[0][0]


def out_of_fold(
    setup: Setup, features: Features, folds: Array, by_fold: list[Banded]
) -> Program[Array]:
    """Bands × responses × fitted samples, by their own folds' coefficients, net of covariates."""
    indices = np.empty((by_fold[0].n_bands, len(by_fold[0].coefs), len(folds)))
    for some in steps(len(by_fold), max(1, VISIT_BYTES // indices.nbytes)):
        are_out = [folds == fold for fold in range(len(by_fold))[some]]
        found = yield from _combine(setup, features, are_out, by_fold[some], setup.covariates)
        for is_out, own in zip(are_out, found, strict=True):
            indices[..., is_out] = own
    return indices


def _combine(
    setup: Setup, features: Features, wanted: list[Array], by_fold: list[Banded], covariates: Array
) -> Program[list[Array]]:
    """For each fold, bands × responses × the fitted samples that are wanted of it."""

    def details(own: slice) -> tuple[Scaling, list[Banded]]:
        return features.scaling(own), [banded.take(own) for banded in by_fold]

    shape = len(by_fold), by_fold[0].n_bands, len(by_fold[0].coefs)
    operand = shape, [setup.rows[each] for each in wanted], setup.in_view(covariates)
    parts = yield Visit("combine-columns", setup.stretches, details, _combined, operand)
    return add_each(*parts)


def _combined(pairs: Iterable[tuple[Stretch, Any]], operand: tuple[Any, ...]) -> list[Array]:
    shape, wanted, covariates = operand
    totals, shifts = np.zeros((*shape, padded_length(len(covariates)))), np.zeros(shape)
    for part, (scaling, by_fold) in pairs:
        features = part.for_kernels(scaling.mean)
        centres = scaling.mean * isinstance(features, Entries)
        for (coefs, bands, _), total, shift in zip(by_fold, totals, shifts, strict=True):
            _add_bands(features, coefs / scaling.scale, centres, bands.copy(), total, shift)
    effects = totals[..., : len(covariates)] @ covariates - shifts[..., None] * covariates.sum(
        axis=0
    )
    return [
        total.take(rows, axis=-1) - shift[..., None] - own @ covariates[rows].T
        for total, shift, own, rows in zip(totals, shifts, effects, wanted, strict=True)
    ]


@kernel
def _add_bands(
    features: Rows | Entries,
    weights: Array,
    centres: Array,
    bands: Array,
    totals: Array,
    shifts: Array,
) -> None:
    """`totals` is bands × responses × samples. What centring would take off goes to `shifts`."""
    for band in range(len(totals)):
        for r in range(len(weights)):
            chosen = np.flatnonzero((bands == band) & (weights[r] != 0))
            own = weights[r][chosen]
            subtract(features, chosen, -own, totals[band, r : r + 1])
            shifts[band, r] += (own * centres[chosen]).sum()
