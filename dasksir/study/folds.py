"""Cross-validation folds that do not depend on the order of the rows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, check_count
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import highest
from dasksir.matrix.rounding import TINY
from dasksir.matrix.storage import Standardised

LEVERAGE_DIGITS, KEY_DIGITS = 7, 9
"""Kept before sorting, so that rounding, which depends on the order of rows, breaks no tie."""
KEY_FEATURES = 128
"""The strongest features order tied samples; this many hardly ever leave two alike."""


@dataclass(frozen=True)
class FoldPlan:
    """How to make `count` folds: by the given `labels`, or else at random by `seed`."""

    count: int
    seed: int = 0
    labels: Array | None = None
    groups: Array | None = None
    """Numbers the groups of samples that are not independent."""

    def assign(self, order: Array) -> Array:
        """Each sample's fold. Neighbours in the `canonical_order` go to different folds."""
        if self.labels is not None:
            return self.labels
        n = len(order)
        if self.count == 0:
            return np.zeros(n, int)
        rounds = np.tile(np.arange(self.count), (-(-n // self.count), 1))
        folds = np.empty(n, int)
        folds[order] = np.random.default_rng(self.seed).permuted(rounds, axis=1).ravel()[:n]
        return folds


def canonical_order(response: Array, covariates: Array, columns: Standardised) -> Array:
    """The samples by their response, and by what else is known of them where that ties."""
    order = np.argsort(response, kind="stable")
    if not (np.diff(response[order]) == 0).any():
        return order
    leverage = np.einsum("ij,ij->i", covariates, covariates) * len(response)
    first, last = _tie_breakers(response, columns)
    return np.lexsort((last, leverage.round(LEVERAGE_DIGITS), first, response))


def _tie_breakers(response: Array, columns: Standardised) -> Array:
    """Two numbers per sample that the order of rows and the coding of alleles leave be.

    The first ignores the order of the features too. The second parts samples that rare variants
    leave tied.
    """
    levels = np.unique(response, return_inverse=True)[1]
    centred = levels - levels.mean()
    products = columns.times(centred[:, None])[:, 0]
    strongest = highest(np.abs(products), KEY_FEATURES)
    weights = np.zeros((2, len(products)))
    weights[0, strongest] = products[strongest]
    weights[1] = products * np.random.default_rng(0).uniform(1, 2, len(products))
    keys = columns.combined(weights)
    return (keys / np.maximum(np.abs(keys).max(axis=1, keepdims=True), TINY)).round(KEY_DIGITS)


def plan_folds(cv: Any, random_state: Any, used: Array, y: Array, groups: Any = None) -> FoldPlan:
    """Check a user's `cv` and `groups`. They and `y` cover all rows; `used` marks those fitted."""
    n = np.count_nonzero(used)
    members = None if groups is None else _codes(groups, "groups", used)
    if isinstance(cv, Number | str) or cv is None:
        check_count("cv", cv, 2)
        count = int(cv)  # type: ignore[arg-type]
        if n < count:
            raise InputError(f"{n} samples are too few for {count} folds; lower cv (--folds)")
        seed = _seed(random_state)
        return FoldPlan(
            count, seed, None if members is None else _by_group(members, count, seed), members
        )
    splits = list(cv.split(np.empty((len(y), 0)), y, groups) if hasattr(cv, "split") else cv)
    given = _held_out_labels(splits, len(y)) if splits and _is_pair(splits[0]) else splits
    labels = _codes(given, "cv", used)
    if labels.max() == 0:
        raise InputError("cv must give at least 2 folds")
    if members is not None and len(set(zip(members, labels, strict=True))) > members.max() + 1:
        raise InputError("the folds given as cv split some of the groups")
    return FoldPlan(int(labels.max()) + 1, labels=labels, groups=members)


def _seed(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    check_count("random_state (--seed)", random_state, 0)
    return int(random_state)


def _is_pair(split: Any) -> bool:
    return isinstance(split, tuple | list) and len(split) == 2


def _held_out_labels(splits: Iterable[Any], n: int) -> Array:
    labels, times = np.zeros(n, int), np.zeros(n, int)
    for fold, (train, test) in enumerate(splits):
        labels[test] = fold
        times[test] += 1
        if len(np.arange(n)[train]) + len(np.arange(n)[test]) != n:
            raise InputError("each fold of cv must train on all the samples that it does not test")
    if (times != 1).any():
        raise InputError("the folds of cv must hold out every sample exactly once")
    return labels


def _codes(labels: Any, name: str, used: Array) -> Array:
    values = np.asarray(labels, dtype=object)
    if values.shape != used.shape:
        raise InputError(f"{name} has shape {values.shape}, but X has {len(used)} samples")
    codes = pd.factorize(values[used], sort=True)[0]
    if (codes < 0).any():
        raise InputError(f"{name} is missing for {np.count_nonzero(codes < 0)} samples")
    return codes


def _by_group(groups: Array, count: int, seed: int) -> Array:
    """Largest group first, each into the fold that is smallest so far."""
    sizes = np.bincount(groups)
    if len(sizes) < count:
        raise InputError(f"{len(sizes)} groups are too few for {count} folds; lower cv (--folds)")
    shuffled = np.random.default_rng(seed).permutation(len(sizes))
    folds, filled = np.empty(len(sizes), int), np.zeros(count, int)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        folds[group] = filled.argmin()
        filled[folds[group]] += sizes[group]
    return folds[groups]
