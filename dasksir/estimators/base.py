"""What the estimators share: scikit-learn's protocol around one fitted `Model`."""

from __future__ import annotations

import sys
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dasksir.errors import InputError, UnavailableError
from dasksir.estimators.display import as_html, warn
from dasksir.estimators.prediction import Predictor
from dasksir.matrix.alignment import in_order_of
from dasksir.matrix.arrays import DaskReader, as_matrix
from dasksir.matrix.engine import Engine
from dasksir.matrix.reader import Array
from dasksir.model.credence import Credence
from dasksir.model.fitting import Fitter, Result
from dasksir.model.labels import repeated_name_notes
from dasksir.model.matching import MIN_OVERLAP, match_features
from dasksir.model.model import Model
from dasksir.model.scoring import score_and_check, score_lazily
from dasksir.sir.options import Options
from dasksir.sir.study import Study
from dasksir.study.covariates import as_table
from dasksir.study.response import as_response

SLOW_SIZE = 1e7
"""With more values than this a fit takes seconds, so a notebook shows progress bars."""


class Estimator(Predictor, TransformerMixin, BaseEstimator):
    _method: ClassVar[str]
    _result: Result
    _model: Model

    def _keep(self, arguments: dict[str, Any]) -> None:
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def fit(
        self,
        X: Any,
        y: Any,
        covariates: Any = None,
        *,
        groups: Any = None,
        event: Any = None,
        align: bool = False,
    ) -> Self:
        """Find the directions.

        X is samples × features: NumPy, SciPy sparse, pandas, Dask, Zarr, or from `open_matrix`.
        `y`, `covariates` and `groups` follow its rows in order; with `align`, pandas objects are
        matched to them by label. Missing values in X take their feature's mean; samples with a
        missing response or covariate are left out. Covariates are unpenalised, and text ones
        become indicators. A group never straddles two folds. With `event`, y holds times, and
        those are censored where `event` is the first of 0/1, 1/2 or False/True.
        """
        samples = {"y": y, "covariates": covariates, "groups": groups, "event": event}
        settings, doubts = in_order_of(X, self.get_params(deep=False) | samples, align)
        warn(doubts)
        y, covariates, groups, event = (settings.pop(name) for name in samples)
        progress = settings.pop("progress")
        options, matrix = Options(self._method, **settings), as_matrix(X)
        n, p = matrix.shape
        response = as_response(y, n, options.categorical)
        study = Study(options, p, response, as_table(covariates, n), groups, event=event)
        if progress == "auto":
            progress = "ipykernel" in sys.modules and n * p > SLOW_SIZE
        fitter = Fitter(matrix, Engine(), bars=bool(progress))
        (result,) = fitter.fit([study])
        left_out = [
            f"{count} samples with a {why} were left out" for why, count in study.dropped.items()
        ]
        warn(left_out + repeated_name_notes(matrix, np.ones(p, bool)) + result.warnings)
        self._adopt(result.model)
        self._adopt_samples(result, n)
        self.passes_, self.dt_statistic_ = fitter.passes, result.dt
        self.__dict__.pop("feature_names_in_", None)
        if matrix.feature_ids is not None:
            self.feature_names_in_ = matrix.feature_ids
        return self

    def _adopt_samples(self, result: Result, n: int) -> None:
        """What a saved model lacks, with a row for each of X's n samples."""
        self._result, study = result, result.study
        self.pcs_ = np.empty((n, 0)) if result.pcs is None else result.pcs.to_numpy()
        self.oof_indices_ = None
        if result.out_of_fold is not None:
            self.oof_indices_ = np.full((n, self.n_directions_), np.nan)
            self.oof_indices_[study.rows] = result.out_of_fold
        self.folds_ = np.full(n, -1)
        self.folds_[study.rows] = result.design.folds if study.folds.count else -1

    def _adopt(self, model: Model) -> Self:
        self._model, self.n_directions_ = model, len(model.directions)
        self.n_features_in_, self.n_samples_ = model.n_columns, model.n_samples
        self.directions_ = np.zeros((self.n_directions_, model.n_columns))
        self.directions_[:, model.columns] = model.directions
        self.support_ = self.directions_.any(axis=0)
        self.eigenvalues_ = model.eigenvalues
        self.heritability_ = np.nan if model.heritability is None else model.heritability
        self.selected_ = model.selected()
        self.evidence_ = model.direction_table()
        return self

    @property
    def inclusion_(self) -> Array:
        """For each feature, the probability that it is in the model."""
        return self._credence("inclusion_").at(np.arange(self.n_features_in_))

    @property
    def credible_sets_(self) -> pd.DataFrame:
        """A row for each member of each 95% credible set."""
        return self._credence("credible_sets_").sets.copy()

    def _credence(self, wanted: str) -> Credence:
        check_is_fitted(self)
        if self._model.credence is None:
            raise UnavailableError(
                f"this model has no {wanted}, as it comes from an earlier dasksir or from a method "
                "that does not average over models; fit again with the defaults of LassoSIR"
            )
        return self._model.credence

    def transform(
        self, X: Any, *, min_overlap: float = MIN_OVERLAP, absent_as_reference: bool = False
    ) -> Any:
        """The indices, samples × directions, centred by the training means; lazy for Dask.

        Where both sides have names, features are matched by them. Absent ones take their training
        mean, and it is an error if less than `min_overlap` of the model is left. With
        `absent_as_reference`, variants that X does not list are homozygous for the reference.
        """
        return self._indices(X, min_overlap, absent_as_reference)

    def _indices(
        self, X: Any, min_overlap: float = MIN_OVERLAP, absent_as_reference: bool = False
    ) -> Any:
        """`transform`, without the wrapping that scikit-learn's `set_output` gives that."""
        check_is_fitted(self)
        matrix = as_matrix(X)
        if matrix.features is None and matrix.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {matrix.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input"
            )
        match = match_features(self._model, matrix, min_overlap, absent_as_reference)
        warn(match.warnings)
        if isinstance(matrix.reader, DaskReader):
            return score_lazily(self._model, matrix.reader, match)
        engine = Engine(here=matrix.reader.resident)
        indices, doubts = score_and_check(self._model, matrix, match, engine)
        warn(doubts)
        return indices

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON for `load_model`. An existing file is never replaced."""
        check_is_fitted(self)
        self._model.save(Path(path))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        check_is_fitted(self)
        return pd.Index(self._model.index_names, dtype=object).to_numpy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def _repr_html_inner(self) -> str:
        page = super()._repr_html_inner()
        return page + as_html(self._model) if hasattr(self, "_model") else page

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._repr_html_inner()} if "text/html" in bundle else bundle


def fresh_result(estimator: Estimator) -> Result:
    """All that the fit found, with the samples' indices, which the plots draw."""
    if not hasattr(estimator, "_result"):
        raise InputError("plots need a model fitted in this process; a saved one holds no samples")
    return estimator._result
