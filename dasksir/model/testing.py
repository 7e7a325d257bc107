"""The tests of a study's features, once its directions are fitted."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dasksir.association.scores import Association, association
from dasksir.io.chromosomes import common_spelling, respelled
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.posterior.design import Features
from dasksir.posterior.layout import Layout
from dasksir.sir.estimate import Estimate
from dasksir.sir.study import Study
from dasksir.study.design import Design
from dasksir.study.response import Response

NO_ALLOWANCE = (
    "the p-values make little or no allowance for relatives or ancestry, as {}; for a structured "
    "sample, give n_pcs (--pcs)"
)
CASE_WORDS = re.compile(r"cases?|affected|diseased?|patients?|ill", re.I)
CONTROL_WORDS = re.compile(r"controls?|unaffected|healthy|normal|well", re.I)


def chromosome_numbers(labels: pd.DataFrame | None, columns: Array) -> Array:
    if labels is None or "chromosome" not in labels:
        return np.zeros(len(columns), int)
    names = respelled(labels["chromosome"].iloc[columns], common_spelling(labels))
    return pd.factorize(names, sort=True)[0]


def tests_of(
    study: Study, design: Design, estimate: Estimate, chromosomes: Array
) -> Program[Association]:
    if (layout := estimate.layout) is None:
        layout = yield from Layout.of(design, (yield from Features.of(design)))
    fits = estimate.fits[: len(estimate.directions)]
    if 2 * np.bincount(chromosomes).max() > len(chromosomes):
        design.warn(NO_ALLOWANCE.format("most features lie on one chromosome or none"))
    elif not fits:
        design.warn(NO_ALLOWANCE.format("no direction was found"))
    return (yield from association(layout, _with_cases_last(study.response), fits, chromosomes))


def _with_cases_last(response: Response) -> Response:
    """Sorted, "case" comes before "control", but people expect an effect on the risk."""
    if response.classes is None:
        return response
    first, last = map(str, response.classes)
    if not (CASE_WORDS.fullmatch(first) or CONTROL_WORDS.fullmatch(last)):
        return response
    return replace(response, values=1 - response.values, classes=response.classes[::-1])


def meaning_of_beta(study: Study) -> str:
    response = _with_cases_last(study.response)
    if response.classes is not None:
        return (
            f"a positive beta raises the chance that {study.name} is {str(response.classes[1])!r}"
        )
    return f"a positive beta {'raises' if response.events is None else 'lengthens'} {study.name}"
