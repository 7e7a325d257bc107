"""A fitted model as a notebook shows it."""

from __future__ import annotations

from dasksir.model.model import Model

ROWS = 10


def as_html(model: Model) -> str:
    d, selected = model.directions.shape
    summary = (
        f"<p><b>{d} direction(s)</b> on {selected} of {model.n_columns:,} features, "
        f"from {model.n_samples:,} samples.</p>"
    )
    if not d:
        return summary
    evidence = model.evidence.set_axis(model.direction_names).dropna(axis=1)
    tables = [evidence.to_html(float_format="{:.3g}".format)] if evidence.size else []
    return summary + "".join(
        [*tables, model.strongest(ROWS).to_html(index=False, float_format="{:.3g}".format)]
    )
