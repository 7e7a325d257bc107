"""What an estimator shows its user: warnings, and its model in a notebook."""

from __future__ import annotations

import warnings

from dasksir.errors import DasksirWarning
from dasksir.model.model import Model

ROWS = 10
"""So many features are shown, so that the model fits on a screen."""


def warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, DasksirWarning, stacklevel=3)


def as_html(model: Model) -> str:
    d, selected = model.directions.shape
    summary = (
        f"<p><b>{d} direction(s)</b> on {selected} of {model.n_columns:,} features, "
        f"from {model.n_samples:,} samples.</p>"
    )
    if not d:
        return summary
    evidence = model.direction_table().dropna(axis=1)
    digits = "{:.3g}".format
    if evidence.size:
        summary += evidence.to_html(float_format=digits)
    return summary + model.strongest(ROWS).to_html(index=False, float_format=digits)
