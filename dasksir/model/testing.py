"""The tests of a study's features, once its directions are fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from dasksir.association.scores import Association, association
from dasksir.io.feature_names import plain_chromosome
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.posterior.layout import Layout
from dasksir.sir.estimate import Estimate
from dasksir.sir.study import Study
from dasksir.study.design import Design
from dasksir.study.response import Response

NET_OF_COVARIATES = (
    "the features are tested net of the covariates only, as they lie on one chromosome or none; "
    "so the p-values make no allowance for relatives or ancestry"
)


def chromosome_numbers(labels: pd.DataFrame | None, columns: Array) -> Array:
    if labels is None or "chromosome" not in labels:
        return np.zeros(len(columns), int)
    codes, names = pd.factorize(labels["chromosome"].iloc[columns], use_na_sentinel=False)
    return np.unique([plain_chromosome(str(name)) for name in names], return_inverse=True)[1][codes]


def tests_of(
    study: Study, design: Design, estimate: Estimate, chromosomes: Array
) -> Program[Association]:
    layout = estimate.layout or (yield from Layout.of(design))
    fits = estimate.fits[: len(estimate.directions)]
    return (yield from association(layout, _with_cases_last(study.response), fits, chromosomes))


def _with_cases_last(response: Response) -> Response:
    """Sorted, "case" comes before "control", but people expect an effect on the risk."""
    if response.classes is None or str(response.classes[0]).casefold() not in ("case", "cases"):
        return response
    return replace(response, values=1 - response.values, classes=response.classes[::-1])


def meaning_of_beta(study: Study) -> str:
    response = _with_cases_last(study.response)
    if response.classes is not None:
        return (
            f"a positive beta raises the chance that {study.name} is {str(response.classes[1])!r}"
        )
    return f"a positive beta {'raises' if response.events is None else 'lengthens'} {study.name}"
