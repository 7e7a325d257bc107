"""The first pass of any fit, and what it fixes: usable features, their scales, and the folds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dasksir.errors import InputError
from dasksir.matrix.moments import Moments, MomentScan
from dasksir.matrix.reader import DOUBLE_BYTES, Array
from dasksir.matrix.requests import Arrays, Held, Program
from dasksir.matrix.rounding import HUGE
from dasksir.matrix.storage import Standardised, Stored, standardised
from dasksir.matrix.view import View
from dasksir.study.covariates import net_of
from dasksir.study.folds import FoldPlan, canonical_order

WORKING_SHARE = 0.2
"""A share of a worker's memory. While the Lasso's candidates are replaced, it holds two sets."""
ON_LIMIT = 1e-12
"""A feature this close to a filter's limit passes, whatever the rounding."""
LEAST_STRENGTH = 1e-30
"""Lets a usable feature be chosen even if it is unrelated to the response."""
SEEDS = 400
"""The strongest features, whose values the first pass brings; of under twice as many, all."""


@dataclass(frozen=True)
class Filters:
    min_maf: float = 0.0
    max_missing: float = 1.0
    ploidy: int = 2

    def __post_init__(self) -> None:
        if not 0 <= self.min_maf <= 0.5:
            raise InputError(f"min_maf (--maf) must be from 0 to 0.5, not {self.min_maf!r}")
        if not 0 <= self.max_missing <= 1:
            raise InputError(f"max_missing (--geno) must be from 0 to 1, not {self.max_missing!r}")

    def failures(self, mean: Array, sd: Array, missing_rate: Array) -> Array:
        """For each feature, 0 or the number from 1 of the first of `REASONS` that applies."""
        maf = np.minimum(mean, self.ploidy - mean) / self.ploidy
        rare = (maf < self.min_maf - ON_LIMIT) & (self.min_maf > 0)
        return np.select([missing_rate > self.max_missing + ON_LIMIT, sd == 0, rare], [1, 2, 3], 0)


REASONS = ("too many missing values", "constant", "minor allele too rare")


@dataclass(frozen=True)
class Setup:
    """What is known before X is read. Arrays follow `rows`, the view's rows that are fitted."""

    rows: Array
    n_view_rows: int
    covariates: Array
    """An orthonormal basis that spans the intercept."""
    folds: FoldPlan
    factors: Array
    """Each feature's factor on the penalty: 0 leaves it free, and infinity rules it out."""
    missing: float | None
    itemsize: int
    bytes_each: float
    """The size of a value that is held."""
    memory: float
    """Bytes that one worker has."""
    stretches: Held
    """All the features of the view."""
    standardize: bool = True
    filters: Filters = Filters()
    is_one_region: bool = False
    """Whether X is one region of a genome. Unrelated samples may then have the same genotypes."""
    most_sweeps: int | None = None
    """A limit on the sweeps of the sampler's first runs together, below what it could afford."""

    @classmethod
    def on(cls, view: View, rows: Array, **rest: Any) -> Setup:
        """For a fit of some `rows` of the view's matrix."""
        return cls(
            np.searchsorted(view.rows, rows),
            view.shape[0],
            missing=view.missing,
            itemsize=view.dtype.itemsize,
            bytes_each=view.bytes_each,
            memory=view.engine.worker_memory,
            stretches=view.stretches,
            **rest,
        )

    def adjusted(self, values: Array) -> Array:
        return net_of(self.covariates, values)

    def in_view(self, values: Array, fill: int = 0) -> Array:
        """Values by fitted sample, spread over the view's rows."""
        spread = np.full((self.n_view_rows, *values.shape[1:]), fill, values.dtype)
        spread[self.rows] = values
        return spread

    @property
    def room(self) -> int:
        """How many features fit a worker as one block: 8w² + column·w bytes for w."""
        column, budget = len(self.rows) * self.itemsize, WORKING_SHARE * self.memory
        return int((np.sqrt(column**2 + 4 * DOUBLE_BYTES * budget) - column) / (2 * DOUBLE_BYTES))


@dataclass
class Design:
    """`order` sorts the fitted samples by fold, then canonically; `bounds` cuts the folds."""

    setup: Setup
    mean: Array
    sd: Array
    n_missing: Array
    factors: Array
    """The setup's, and infinity for the features that fail a filter."""
    order: Array
    bounds: Array
    dropped: dict[str, int]
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.scale = np.where((self.sd > 0) & self.setup.standardize, self.sd, 1.0)
        self.has_gaps = self.n_missing > 0
        self.usable = np.isfinite(self.factors)

    @property
    def n_folds(self) -> int:
        return self.setup.folds.count

    @property
    def folds(self) -> Array:
        return self.unsorted(np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds)))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def unsorted(self, values: Array) -> Array:
        result = np.empty_like(values)
        result[self.order] = values
        return result

    def standardised(self, features: Array, stored: Stored) -> Standardised:
        """Gathered values with variance 1, and the samples sorted by fold."""
        values, missing = stored[self.setup.rows[self.order], :], self.setup.missing
        return standardised(values, self.mean[features], self.sd[features], missing).tight()


Statistics = Callable[[Array], Arrays]
"""From a stripe's sums of standardised features, results that include each one's "strength"."""


@dataclass
class _Digest:
    statistics: Statistics
    n: int
    filters: Filters
    standardize: bool
    factors: Array

    def __call__(self, moments: Moments, columns: slice) -> Arrays:
        rate, factors = moments.n_missing / self.n, self.factors[columns]
        failures = self.filters.failures(moments.mean, moments.sd, rate)
        usable = (failures == 0) & np.isfinite(factors)
        scale = np.where(usable & self.standardize, moments.sd, 1)
        results = self.statistics(moments.sums * (usable / scale))
        with np.errstate(divide="ignore"):
            priority = np.where(usable, (results["strength"] + LEAST_STRENGTH) / factors, 0)
        return results | {
            "mean": moments.mean,
            "sd": moments.sd,
            "n_missing": moments.n_missing,
            "odd_codes": moments.odd_codes,
            "failures": failures.astype(np.int8),
            "priority": np.minimum(priority, HUGE),
        }


def moment_scan(setup: Setup, labels: Array, weights: Array, statistics: Statistics) -> MomentScan:
    """A pass whose `statistics` see the sums by label above those with each column of weights."""
    digest = _Digest(statistics, len(labels), setup.filters, setup.standardize, setup.factors)
    return MomentScan(
        setup.in_view(labels, -1), setup.in_view(weights), digest, int(labels.max()) + 1
    )


def _check_unpenalised(setup: Setup, count: int, folds: Array) -> None:
    training = len(folds) - (np.bincount(folds).max() if setup.folds.count else 0)
    if count and count + setup.covariates.shape[1] >= training:
        raise InputError(
            f"penalty_factors leaves {count} features unpenalised; with the intercept and any "
            f"covariates they fit {training} training samples exactly, so give fewer zeros"
        )


def first_pass(setup: Setup, scan: MomentScan, response: Array) -> Program[tuple[Design, Arrays]]:
    """The design, and the scan's answer with the strongest features. Folds balance `response`."""
    p = len(setup.factors)
    scan.keep = max(1, min(p if p < 2 * SEEDS else SEEDS, setup.room // 2))
    answer = yield scan
    mean, sd, failures, seeds = (answer[key] for key in ("mean", "sd", "failures", "chosen"))
    if not np.isfinite(sd).all():
        raise InputError(
            f"the values in column {np.argmin(np.isfinite(sd))} are too large to square"
        )
    ploidy = setup.filters.ploidy
    if setup.filters.min_maf and not ((mean >= 0) & (mean <= ploidy)).all():
        raise InputError(
            f"min_maf (--maf) is for allele counts from 0 to {ploidy}, which these are not"
        )
    counts = np.bincount(failures, minlength=len(REASONS) + 1)[1:]
    dropped = {reason: int(count) for reason, count in zip(REASONS, counts, strict=True) if count}
    if not len(seeds):
        why = ", ".join(f"{reason}: {count}" for reason, count in dropped.items())
        raise InputError(f"none of the {p} feature(s) can be used ({why or 'all are ruled out'})")
    columns = standardised(answer["columns"], mean[seeds], sd[seeds], setup.missing)
    columns = columns.of_samples(setup.rows)
    order = canonical_order(response, setup.covariates, columns)
    folds = setup.folds.assign(order)
    _check_unpenalised(setup, int((setup.factors[failures == 0] == 0).sum()), folds)
    design = Design(
        setup,
        mean,
        sd,
        answer["n_missing"],
        np.where(failures, np.inf, setup.factors),
        order[np.argsort(folds[order], kind="stable")],
        np.append(0, np.cumsum(np.bincount(folds))),
        dropped,
    )
    if odd := np.count_nonzero(answer["odd_codes"]):
        design.warn(
            f"{odd} features hold negative values beside counts up to 2, and these were taken as "
            "numbers; if one of them marks a missing call, name it with missing= (--missing)"
        )
    return design, answer
