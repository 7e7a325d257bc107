"""Fits studies side by side on one matrix, and turns their estimates into models."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dasksir.ancestry.components import principal_components
from dasksir.ancestry.confounding import sample_structure
from dasksir.ancestry.inflation import DistantVariants
from dasksir.ancestry.sex import sex_warnings
from dasksir.association.scores import Association
from dasksir.matrix.driver import Driver, one_blas_thread
from dasksir.matrix.engine import Engine
from dasksir.matrix.journal import Journal
from dasksir.matrix.layout import steps
from dasksir.matrix.quantiles import training_quantiles
from dasksir.matrix.reader import Array, dense, with_nan
from dasksir.matrix.requests import Program
from dasksir.matrix.source import Matrix
from dasksir.matrix.view import View
from dasksir.model.credence import Credence
from dasksir.model.labels import has_reference, namesakes
from dasksir.model.linking import LinkFit
from dasksir.model.matching import Match
from dasksir.model.model import LABELS, Model
from dasksir.model.scoring import score
from dasksir.model.testing import chromosome_numbers, tests_of
from dasksir.sir.classical import check_classical
from dasksir.sir.estimate import Estimate
from dasksir.sir.methods import run_method
from dasksir.sir.options import Options
from dasksir.sir.slices import rank_shares
from dasksir.sir.spectrum import Survey
from dasksir.sir.study import Study
from dasksir.study.design import Design, Setup

NO_SIGNAL = "no direction was found: nothing in X predicts {} out of fold better than chance does"
GATHERED_VALUES = 2**24
"""Fetched at a time for their quantiles: 128 MB in double precision."""
FLAT = 1e-9
"""A correlation with the rank of y that is only rounding, whose sign must not decide anything."""


@dataclass(frozen=True)
class Result:
    """A model with what is known only right after its fit. Samples are the study's rows."""

    model: Model
    study: Study
    design: Design
    estimate: Estimate
    columns: Array
    """The matrix's columns that took part."""
    labels: pd.DataFrame | None
    """The labels of all the matrix's columns."""
    dt: Array
    indices: Array
    out_of_fold: Array | None
    link_fit: LinkFit
    warnings: list[str]
    association: Association | None
    pcs: pd.DataFrame | None = None
    """Any principal components, indexed by the matrix's rows."""

    def check_against(self, distant: DistantVariants, window: Array) -> None:
        study = self.study
        shares = rank_shares(study.response.values)
        self.warnings.extend(distant.warnings(study.rows, shares, study.covariates, window))


@dataclass
class Fitter:
    """Counts the passes and seconds of all that it fits."""

    matrix: Matrix
    engine: Engine
    columns: Array | None = None
    journal: Journal | None = None
    bars: bool = False
    passes: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    pcs: pd.DataFrame | None = None
    """Found once, on all the columns, as the studies of a run have the same options and cohort."""

    def fit(self, studies: Sequence[Study], window: Array | None = None) -> list[Result]:
        """With a `window`, they see only those of the matrix's columns."""
        for study in studies:
            if study.options.is_classical:
                check_classical(study, self.engine.worker_memory)
        results: dict[Study, Result] = {}
        # A link makes hundreds of small products. On a busy machine, BLAS threads that wait for
        # each other turn a tenth of a second of those into several seconds.
        with one_blas_thread():
            if (pcs := self.components(studies[0].options, studies[0].cohort)) is not None:
                for study in studies:
                    study.adjust_for(pcs)
            columns = self.columns if window is None else window
            for together in _sharing_passes(studies):
                results.update(zip(together, self._fit(together, columns), strict=True))
        return [replace(results[study], pcs=pcs) for study in studies]

    def components(self, options: Options, rows: Array) -> pd.DataFrame | None:
        if options.n_pcs and self.pcs is None:
            view = View(self.matrix, self.engine, rows=rows, columns=self.columns)
            filters = replace(options.filters, ploidy=self.matrix.declared.ploidy)
            (self.pcs,) = self._run(view, [principal_components(rows, options.n_pcs, filters)])
        return self.pcs

    def _run(self, view: View, programs: list[Program[Any]]) -> list[Any]:
        answers = Driver(view, self.seconds, journal=self.journal, bars=self.bars).run(programs)
        self.passes += view.passes
        return answers

    def _fit(self, studies: list[Study], columns: Array | None) -> list[Result]:
        rows = np.unique(np.concatenate([study.rows for study in studies]))
        ranked = studies[0].options.quantile_normalize
        view = View(self.matrix, self.engine, rows=rows, columns=columns, quantile_normalize=ranked)
        setups = {study: study.setup(view) for study in studies}
        programs: list[Program[Any]] = [self._program(*pair, view) for pair in setups.items()]
        programs += [
            sex_warnings(
                self.matrix, s.rows, view.columns, setups[s], rank_shares(s.response.values), s.name
            )
            for s in studies
        ]
        if not (ranked or studies[0].options.n_pcs or setups[studies[0]].is_one_region):
            programs += [sample_structure(setups[s], s.response.values) for s in studies]
        answers, count = self._run(view, programs), len(studies)
        fits, of_sex, structures = answers[:count], answers[count : 2 * count], answers[2 * count :]
        results = [
            self._result(study, view.columns, *fit)
            for study, fit in zip(studies, fits, strict=True)
        ]
        for result, warnings in zip(results, of_sex, strict=True):
            result.warnings.extend(warnings)
        for result, structure in zip(results, structures, strict=False):
            indices = result.indices if result.out_of_fold is None else result.out_of_fold
            result.warnings.extend(structure.warnings(result.design, indices, result.study.name))
        return results

    def _program(
        self, study: Study, setup: Setup, view: View
    ) -> Program[tuple[Survey, Estimate, Association | None]]:
        found, estimate = yield from run_method(study, setup)
        if not study.options.association:
            return found, estimate, None
        chromosomes = chromosome_numbers(self.matrix.features, view.columns)
        return found, estimate, (yield from tests_of(study, found.design, estimate, chromosomes))

    def _result(
        self,
        study: Study,
        columns: Array,
        found: Survey,
        estimate: Estimate,
        association: Association | None,
    ) -> Result:
        design, trace = found.design, estimate.directions[:]
        directions = trace.coefs / design.scale[trace.features]
        norms = np.linalg.norm(directions, axis=1)
        directions /= norms[:, None]
        features = self._feature_table(columns, trace.features, found, estimate)
        beliefs, labels = estimate.beliefs, self.matrix.features
        model = Model(
            n_columns=self.matrix.shape[1],
            n_samples=len(study.rows),
            features=features,
            directions=directions,
            evidence=_direction_table(estimate),
            eigenvalues=estimate.eigenvalues,
            quantiles=self._quantiles(study, columns[trace.features]),
            classes=study.response.classes,
            options=study.options.plain(),
            namesakes=namesakes(self.matrix.features, columns[trace.features]),
            has_reference=has_reference(self.matrix),
            credence=None if beliefs is None else Credence.of(beliefs, columns, labels),
            blend=estimate.blend,
            heritability=estimate.heritability,
        )
        if estimate.indices is None or model.quantiles is not None:
            match = Match(model.columns, np.zeros(len(features), bool))
            indices = score(model, self.matrix, match, self.engine, study.rows)
            if not self.matrix.reader.resident:
                self.passes += 1
        else:
            indices = estimate.indices / norms
        signs = _signs(study, indices, trace.coefs)
        directions = directions * signs[:, None] + 0.0  # no negative zeros in the tables
        warnings = study.warnings + design.warnings + estimate.warnings
        warnings += _too_few_directions(study, len(directions))
        out_of_fold = estimate.evidence.indices * (signs / norms) if estimate.evidence else None
        indices = indices * signs
        link_fit = LinkFit.of(study, indices, out_of_fold)
        return Result(
            model=replace(model, directions=directions, link=link_fit.link),
            study=study,
            design=design,
            estimate=estimate,
            columns=columns,
            labels=labels,
            dt=found.dt,
            indices=indices,
            out_of_fold=out_of_fold,
            link_fit=link_fit,
            warnings=warnings,
            association=association,
        )

    def _feature_table(
        self, columns: Array, selected: Array, found: Survey, estimate: Estimate
    ) -> pd.DataFrame:
        table, labels = pd.DataFrame({"column": columns[selected]}), self.matrix.features
        for name in LABELS:
            if labels is not None and name in labels:
                table[name] = labels[name].iloc[columns[selected]].to_numpy()
        table["mean"], table["sd"] = found.design.mean[selected], found.design.sd[selected]
        table["dt_statistic"], table["fold_share"] = found.dt[selected], np.nan
        if estimate.evidence is not None and len(selected):
            chosen = np.zeros((len(estimate.evidence.by_fold[0]), len(selected)), bool)
            for trace in estimate.evidence.by_fold:
                for fold, coefs in enumerate(trace.coefs):
                    chosen[fold] |= np.isin(selected, trace.features[coefs != 0])
            table["fold_share"] = chosen.mean(axis=0)
        return table

    def _quantiles(self, study: Study, columns: Array) -> list[Array] | None:
        if not study.options.quantile_normalize:
            return None
        quantiles = []
        for part in steps(len(columns), max(1, GATHERED_VALUES // len(study.rows))):
            view = View(self.matrix, self.engine, rows=study.rows, columns=columns[part])
            (values,) = view.gather([np.arange(view.shape[1])])
            quantiles += [
                training_quantiles(with_nan(each, view.missing)) for each in dense(values).T
            ]
        return quantiles


def _sharing_passes(studies: Sequence[Study]) -> list[list[Study]]:
    """Normal scores depend on the samples, so only traits with the same ones can share them."""
    groups = defaultdict(list)
    for study in studies:
        groups[study.rows.tobytes() if study.options.quantile_normalize else None].append(study)
    return list(groups.values())


def _too_few_directions(study: Study, count: int) -> list[str]:
    if not count:
        return [NO_SIGNAL.format(study.name)]
    if count < (study.dimension or 0):
        return [f"only {count} of {study.dimension} directions were found"]
    return []


def _direction_table(estimate: Estimate) -> pd.DataFrame:
    d, evidence = len(estimate.directions), estimate.evidence
    if evidence is None:
        return pd.DataFrame(np.nan, range(d), ["strength", "z", "penalty"])
    penalties = np.full(d, np.nan)
    penalties[: len(estimate.fits)] = [fit.penalties[fit.chosen] for fit in estimate.fits[:d]]
    table = pd.DataFrame({"strength": evidence.strength, "z": evidence.z, "penalty": penalties})
    return table.assign(least_weight=penalties) if estimate.blend else table


def _signs(study: Study, indices: Array, coefs: Array) -> Array:
    """Each index rises with the rank of y; if it does not move, its largest weight is positive."""
    if not len(coefs):
        return np.empty(0)
    trend = study.adjusted(rank_shares(study.response.values))
    slopes = trend @ indices
    flat = np.abs(slopes) <= FLAT * np.linalg.norm(trend) * np.linalg.norm(indices, axis=0)
    largest = coefs[np.arange(len(coefs)), np.abs(coefs).argmax(axis=1)]
    return np.sign(np.where(flat, largest, slopes))
