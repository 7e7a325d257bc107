"""A response as people give it, checked and turned into numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.matrix.reader import Array
from dasksir.study.covariates import REDUNDANT, net_of

EVENT_WORDS = {"false": 0.0, "f": 0.0, "true": 1.0, "t": 1.0}
EVENT_CODES = "0/1, 1/2 or false/true, with the second for an event that was seen"
NUMBERED_CLASSES = 20
"""Up to this many distinct numbers in a text column may well be the codes of classes."""


@dataclass(frozen=True)
class Response:
    """`values` is NaN where missing. For a categorical response they number the `classes`."""

    values: Array
    classes: list[Any] | None = None
    events: Array | None = None
    """For times that may be censored: True where the event was seen. Otherwise None."""

    @property
    def levels(self) -> Array:
        """Numbers in the order of the values; a censored time follows an event at that time."""
        if self.events is None:
            return self.values
        return 2 * np.unique(self.values, return_inverse=True)[1] + ~self.events

    def of(self, rows: Array) -> Response:
        """The response of some samples that all have one, without the classes that are left out."""
        if self.classes is None:
            events = None if self.events is None else self.events[rows]
            return Response(self.values[rows], events=events)
        present, codes = np.unique(self.values[rows].astype(int), return_inverse=True)
        return Response(codes.astype(float), [self.classes[code] for code in present])


def as_response(y: Any, n: int, categorical: Any, name: str = "y") -> Response:
    if y is None:
        raise InputError("fitting requires y to be passed, but the target y is None")
    if not any(categorical is option for option in (True, False)) and categorical != "auto":
        raise InputError(f"categorical must be True, False or 'auto', not {categorical!r}")
    series = _as_series(y, name)
    if len(series) != n:
        raise InputError(f"{name} has {len(series)} values, but X has {n} samples")
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind == "complex":
        raise InputError(f"Complex data not supported: {name} must hold real numbers")
    is_label = kind in ("string", "bytes", "boolean", "categorical", "mixed", "mixed-integer")
    if categorical is True or (categorical == "auto" and is_label):
        if kind.startswith("mixed") and categorical == "auto" or kind == "string":
            _refuse_stray_words(series, name, categorical)
        codes, classes = pd.factorize(series, sort=True)
        return Response(np.where(codes < 0, np.nan, codes), classes.tolist())
    values = pd.to_numeric(series.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if len(words := series[np.isnan(values) & series.notna().to_numpy()]):
        raise InputError(f"{name} must hold numbers, but has {examples(words.unique())}")
    if np.isinf(values).any():
        raise InputError(f"{name} is infinite at row {np.isinf(values).argmax()}, counting from 0")
    return Response(values)


def with_events(times: Response, event: Any, name: str = "y") -> tuple[Response, Array]:
    """The response as censored times, and a mask of the samples whose event is missing."""
    if times.classes is not None:
        raise InputError(
            f"with event (--event), {name} must hold times, not classes such as "
            f"{examples(times.classes)}"
        )
    if (is_negative := times.values < 0).any():
        raise InputError(
            f"{name} has the negative time {times.values[is_negative][0]:g} at row "
            f"{is_negative.argmax()} of the data, counting from 0"
        )
    series = _as_series(event, "event")
    if len(series) != len(times.values):
        raise InputError(f"event has {len(series)} values, but X has {len(times.values)} samples")
    places, labels = pd.factorize(series.astype(object))
    codes = np.array([*map(_event_code, labels), np.nan])[places]
    if 0 in codes and 2 in codes:
        raise InputError(
            f"event (--event) has both 0 and 2, but its codes must be {EVENT_CODES}; count a "
            "competing event as censored"
        )
    return Response(times.values, events=codes == (2 if 2 in codes else 1)), np.isnan(codes)


def _event_code(label: Any) -> float:
    text = str(label).strip()
    code = EVENT_WORDS.get(text.casefold(), pd.to_numeric(text, errors="coerce"))
    if code not in (0, 1, 2):
        raise InputError(
            f"event (--event) has the value {examples([label])}, but its codes must be "
            f"{EVENT_CODES}"
        )
    return float(code)


def _as_series(y: Any, name: str) -> pd.Series:
    y = y.compute() if hasattr(y, "compute") else y
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if isinstance(y, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(y).reset_index(drop=True)
    values = np.asarray(y, dtype=object) if isinstance(y, list | tuple) else np.asanyarray(y)
    if values.ndim == 0 or values.size != len(values):
        raise InputError(f"{name} must have one value for each sample, not shape {values.shape}")
    return pd.Series(values.ravel())


def _refuse_stray_words(series: pd.Series, name: str, categorical: Any) -> None:
    """Many different numbers given as text are a numeric trait that was read badly."""
    labels = pd.Series(series.dropna().unique())
    is_number = pd.to_numeric(labels, errors="coerce").notna()
    if categorical == "auto" and is_number.sum() > max(NUMBERED_CLASSES, len(labels) / 2):
        words = f", beside {examples(labels[~is_number])}" if not is_number.all() else ""
        raise InputError(
            f"{name} is text but mostly holds numbers{words}; convert it, or pass categorical=True"
        )


def check_varies(values: Array, covariates: Array, name: str) -> None:
    if (values == values[0]).all():
        raise InputError(f"{name} is constant (one class or value), so there is nothing to explain")
    centred = values - values.mean()
    if np.linalg.norm(net_of(covariates, centred)) < REDUNDANT * np.linalg.norm(centred):
        raise InputError(f"the covariates explain {name} exactly; is it one of them?")
