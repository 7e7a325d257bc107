"""Predictions from an estimator's link, as scikit-learn expects them."""

from __future__ import annotations

from collections.abc import Callable
from types import MethodType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.validation import check_is_fitted

from dasksir.errors import InputError, UnavailableError
from dasksir.estimators.display import warn
from dasksir.link.accuracy import accuracy, known_response
from dasksir.link.link import CLASSES, LEVEL, NO_CLASS_INTERVAL, Link, check_level
from dasksir.matrix.alignment import in_order_of
from dasksir.matrix.reader import Array
from dasksir.model.model import Model
from dasksir.study.covariates import as_table


class _ForClasses:
    """A method that a model of a numeric response lacks, since scikit-learn asks `hasattr`."""

    def __init__(self, method: Callable[..., Array]) -> None:
        self.method = method

    def __get__(self, estimator: Predictor | None, kind: type) -> Callable[..., Array]:
        if estimator is None:
            return self.method
        if (link := estimator._link_if_any()) is not None:
            _labels(link, self.method.__name__)
        return MethodType(self.method, estimator)


class Predictor:
    """The part of an estimator that turns its indices into predictions."""

    categorical: bool | str
    _model: Model
    _indices: Callable[..., Any]

    def predict(
        self, X: Any, covariates: Any = None, *, align: bool = False, **matching: Any
    ) -> Array:
        """The mean of y, the likeliest class, or for censored times the median time.

        The fit's covariates are needed, and are found by name. `align` is as in `fit`, and
        `matching` takes the options of `transform`.
        """
        terms, _ = self._terms(X, {"covariates": covariates}, align, matching)
        return self._link().predict(terms)

    @_ForClasses
    def predict_proba(
        self, X: Any, covariates: Any = None, *, align: bool = False, **matching: Any
    ) -> Array:
        """Samples × `classes_`, for classes or a number with two values. See `predict`."""
        terms, _ = self._terms(X, {"covariates": covariates}, align, matching)
        return self._link().probabilities(terms)[:, _sorting(self._link().label_array)]

    def predict_interval(
        self,
        X: Any,
        covariates: Any = None,
        level: float = LEVEL,
        *,
        align: bool = False,
        **matching: Any,
    ) -> Array:
        """Samples × 2: bounds that hold a new sample's y with probability `level`."""
        check_level(level)
        if self._link().kind == CLASSES:
            raise InputError(NO_CLASS_INTERVAL)
        terms, _ = self._terms(X, {"covariates": covariates}, align, matching)
        return self._link().interval(terms, level)

    def score(
        self,
        X: Any,
        y: Any,
        covariates: Any = None,
        *,
        event: Any = None,
        align: bool = False,
        **matching: Any,
    ) -> float:
        """R², the share of right classes, or Harrell's concordance; of the samples with a y."""
        samples = {"y": y, "covariates": covariates, "event": event}
        terms, samples = self._terms(X, samples, align, matching)
        rows, response = known_response(self._link(), samples["y"], samples["event"], len(terms.T))
        return next(iter(accuracy(self._link(), terms[:, rows], response).values()))

    @property
    def classes_(self) -> Array:
        """Sorted, which scikit-learn's metrics take for granted."""
        labels = _labels(self._link(), "classes_")
        return labels[_sorting(labels)]

    def _terms(
        self, X: Any, samples: dict[str, Any], align: bool, matching: dict[str, Any]
    ) -> tuple[Array, dict[str, Any]]:
        link = self._link()
        samples, doubts = in_order_of(X, samples, align)
        if samples["covariates"] is not None and not link.coding.levels:
            doubts.append("the model was fitted without covariates, so those given are not used")
        warn(doubts)
        indices = np.asarray(self._indices(X, **matching))
        return link.at(indices, as_table(samples["covariates"], len(indices))), samples

    def _link(self) -> Link:
        check_is_fitted(self)
        return self._model.fitted_link()

    def _link_if_any(self) -> Link | None:
        return self._model.link if hasattr(self, "_model") else None

    def __sklearn_tags__(self) -> Any:
        """With categorical="auto", only the fit shows whether this is a classifier."""
        tags, link = super().__sklearn_tags__(), self._link_if_any()  # type: ignore[misc]
        is_classifier = self.categorical is True if link is None else link.labels is not None
        if is_classifier:
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        elif self.categorical is False or link is not None:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags


def _labels(link: Link, wanted: str) -> Array:
    if link.labels is None:
        raise UnavailableError(
            f"{wanted} is for classes, but this model's response is {link.kind}; use "
            "predict_interval, or for classes coded as numbers fit with categorical=True"
        )
    return link.label_array


def _sorting(labels: Array) -> Array:
    return np.argsort(pd.factorize(labels, sort=True)[0])
