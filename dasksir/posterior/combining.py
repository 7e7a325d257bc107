"""Values and combinations of the held features."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, Visit
from dasksir.matrix.stretches import Stretch
from dasksir.posterior.design import Features
from dasksir.study.design import Setup
from dasksir.study.passes import Scaling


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
    everyone = np.zeros(len(setup.rows), int)
    return (yield from _combine(setup, features, everyone, [banded], setup.covariates[:, :0]))[0]


def out_of_fold(
    setup: Setup, features: Features, folds: Array, by_fold: list[Banded]
) -> Program[Array]:
    """Bands × responses × fitted samples, by their own folds' coefficients, net of covariates."""
    return (yield from _combine(setup, features, folds, by_fold, setup.covariates))


def _combine(
    setup: Setup, features: Features, folds: Array, by_fold: list[Banded], covariates: Array
) -> Program[Array]:
    def details(own: slice) -> tuple[Scaling, list[Banded]]:
        return features.scaling(own), [banded.take(own) for banded in by_fold]

    shape = len(by_fold), by_fold[0].n_bands, len(by_fold[0].coefs)
    operand = shape, setup.rows, folds, covariates
    parts = yield Visit("combine-columns", setup.stretches, details, _combined, operand)
    return reduce(np.add, parts)


def _combined(pairs: Iterable[tuple[Stretch, Any]], operand: tuple[Any, ...]) -> Array:
    shape, rows, folds, covariates = operand
    totals = np.zeros((*shape, rows[-1] + 1))
    for part, (scaling, by_fold) in pairs:
        columns = part.columns(scaling.mean, scaling.scale)
        for fold, (coefs, bands, n_bands) in enumerate(by_fold):
            for band in np.unique(bands[bands < n_bands]):
                own = np.flatnonzero(bands == band)
                totals[fold, band] += columns.take(own).combined(coefs[:, own])[:, : rows[-1] + 1]
    indices = np.empty((*shape[1:], len(rows)))
    for fold, total in enumerate(totals):
        total, is_out = total[..., rows], folds == fold
        indices[..., is_out] = total[..., is_out] - total @ covariates @ covariates[is_out].T
    return indices
