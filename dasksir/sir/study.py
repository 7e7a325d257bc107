"""One response with its samples, slices, covariates and folds: all checked before X is read."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dasksir.ancestry.confounding import is_one_region
from dasksir.errors import InputError, examples
from dasksir.lasso.penalty import make_penalty
from dasksir.matrix.reader import Array
from dasksir.matrix.view import View
from dasksir.sir.censoring import censored_scores
from dasksir.sir.options import FULL_EFFORT, Effort, Options
from dasksir.sir.slices import slice_labels
from dasksir.study.covariates import basis_of, net_of
from dasksir.study.design import Setup
from dasksir.study.folds import FoldPlan, plan_folds
from dasksir.study.response import Response, check_varies, with_events

MAX_SLICES = 1000
"""The first pass keeps a sum for each slice and feature, and each class is a response."""
FEWEST_SAMPLES = 4
"""Two slices of two."""


class Study:
    """`rows` are the rows of X that are fitted; the other arrays follow them.

    `excluded` marks further rows to leave out, by reason. With `event`, the response holds
    censored times.
    """

    def __init__(
        self,
        options: Options,
        n_features: int,
        response: Response,
        covariates: pd.DataFrame,
        groups: Any = None,
        name: str = "y",
        excluded: dict[str, Array] | None = None,
        event: Any = None,
        effort: Effort = FULL_EFFORT,
    ) -> None:
        self.options, self.name, self.warnings = options, name, list[str]()
        self.effort, excluded = effort, excluded or {}
        reasons = excluded | {
            "missing response": np.isnan(response.values),
            "missing covariate": covariates.isna().any(axis=1).to_numpy(),
        }
        if event is not None:
            _check_takes_events(options)
            response, reasons["missing event"] = with_events(response, event, name)
        used, self.dropped = _used_samples(reasons, name)
        self.rows, n = np.flatnonzero(used), int(used.sum())
        self.cohort = np.flatnonzero(~np.any([np.zeros_like(used), *excluded.values()], axis=0))
        """The rows that are not excluded, whether or not they have a response."""
        self.response = response.of(self.rows)
        self._check_response()
        self.covariate_table = covariates[used]
        self.covariates, notes = basis_of(self.covariate_table)
        self.n_given = self.covariates.shape[1]
        """Columns of `covariates` that come before any principal components."""
        self.covariate_names = list(covariates.columns)
        self.warnings += notes
        self._check_varies()
        self.slices = self._slices()
        self.n_slices = int(self.slices.max()) + 1
        self.penalty = make_penalty(
            n_features,
            options.penalty,
            options.l1_ratio,
            options.penalty_factors,
            options.feature_groups,
        )
        self.folds = FoldPlan(0)
        if options.method == "lasso-sir" or not (options.is_classical or options.dimension):
            self.folds = plan_folds(options.cv, options.random_state, used, response.values, groups)
        self.dimension = self._dimension(n_features)
        self.tuning = options.tuning(n, n_features)

    def _check_response(self) -> None:
        name, events = self.name, self.response.events
        if events is not None and not events.any():
            raise InputError(f"{name} has no event: all its {len(events)} times are censored")
        if self.options.association and len(self.response.classes or ()) > 2:
            raise InputError(
                f"{name} has more than two classes, and so no latent trait for association "
                "(--association) to test; give ordered classes as numbers"
            )

    def _check_varies(self) -> None:
        values, events = self.response.values, self.response.events
        check_varies(values, self.covariates, self.name)
        if events is None:
            return
        if np.array_equal(events, values == values.max()):
            raise InputError(
                f"{self.name} has events only at its last time, {values.max():g}, so no sample is "
                "known to outlast another; are the codes of event (--event) the wrong way round?"
            )
        check_varies(censored_scores(values, events), self.covariates, self.name)

    def _slices(self) -> Array:
        values, classes, wanted = self.response.values, self.response.classes, self.options.n_slices
        n = len(values)
        if classes is not None:
            if len(classes) > min(n // 2, MAX_SLICES):
                raise InputError(
                    f"{self.name} has {len(classes)} classes ({examples(classes)}) among {n} "
                    f"samples; at most {min(n // 2, MAX_SLICES)} can be used. Is it really a class?"
                )
            return values.astype(int)
        if wanted > MAX_SLICES:
            raise InputError(f"n_slices (--slices) can be at most {MAX_SLICES}, not {wanted}")
        possible = min(wanted, len(np.unique(values)))
        if n < wanted and n < 2 * possible:
            raise InputError(
                f"{n} samples are too few for {wanted} slices; lower n_slices (--slices)"
            )
        if n < 2 * possible:
            wanted = n // 2
            self.warnings.append(f"{n} samples allow only {wanted} slices of two or more")
        return slice_labels(values, wanted)

    def _dimension(self, n_features: int) -> int | None:
        wanted, most = self.options.dimension, min(self.n_slices - 1, n_features)
        if self.options.method == "save":  # a slice's variance can differ in any number of ways
            most = n_features
        if wanted is not None and wanted > most:
            self.warnings.append(
                f"{wanted} directions were asked for, but {self.n_slices} slices or classes and "
                f"{n_features} feature(s) allow at most {most}"
            )
        return wanted and min(wanted, most)

    def adjust_for(self, components: pd.DataFrame) -> None:
        """Add principal components, indexed by row. They are not among the `covariate_names`."""
        given = pd.DataFrame(self.covariates[:, 1:], self.rows)
        self.covariates, notes = basis_of(given.join(components))
        self.warnings += notes
        self._check_varies()

    def adjusted(self, values: Array) -> Array:
        return net_of(self.covariates, values)

    def setup(self, view: View) -> Setup:
        return Setup.on(
            view,
            self.rows,
            covariates=self.covariates,
            folds=self.folds,
            factors=self.penalty.factors,
            standardize=self.options.standardize,
            is_one_region=is_one_region(view.matrix, view.columns),
            most_sweeps=self.effort.most_sweeps,
            filters=replace(self.options.filters, ploidy=view.matrix.declared.ploidy),
        )


def _used_samples(reasons: dict[str, Array], name: str) -> tuple[Array, dict[str, int]]:
    """A mask, and how many samples each reason is the first to leave out."""
    used, dropped = np.ones(len(reasons["missing response"]), bool), dict[str, int]()
    for reason, applies in reasons.items():
        if count := int(np.count_nonzero(used & applies)):
            dropped[reason] = count
        used &= ~applies
    if (n := used.sum()) < FEWEST_SAMPLES:
        left_out = "".join(f"; {count} dropped, {why}" for why, count in dropped.items())
        raise InputError(f"{name} has {n} sample(s) that can be used, too few to fit{left_out}")
    return used, dropped


def _check_takes_events(options: Options) -> None:
    if options.method != "lasso-sir" or not options.refine:
        other = "refine=False (--no-refine)" if options.method == "lasso-sir" else options.method
        raise InputError(
            f"censored times (event, --event) need the default method, LassoSIR; {other} would "
            "take every time for an event"
        )
