"""Each method as one program, from the first pass to its estimate."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.requests import Program
from dasksir.sir.classical import classical, thresholded
from dasksir.sir.estimate import Estimate
from dasksir.sir.matrix_lasso import matrix_lasso
from dasksir.sir.published import published
from dasksir.sir.refined import refined
from dasksir.sir.responses import first_responses
from dasksir.sir.save import save
from dasksir.sir.spectrum import Survey, survey
from dasksir.sir.study import Study
from dasksir.study.design import Setup


def run_method(study: Study, setup: Setup) -> Program[tuple[Survey, Estimate]]:
    options, dimension = study.options, study.dimension
    if options.method == "lasso-sir" and options.refine:
        responses = first_responses(study)
        found = yield from survey(study, setup, responses)
        return found, (yield from refined(study, found, responses))
    found = yield from survey(study, setup, np.empty((len(study.rows), 0)))
    if options.method == "save":
        return found, (yield from save(study, found))
    if options.method == "sir":
        return found, (yield from classical(study, found))
    if options.method == "lasso-sir":
        return found, (yield from published(study, found, options.screen))
    pilot = None
    if dimension is None:  # as in the paper, Algorithm 5 gives these methods their dimension
        pilot = yield from published(study, found, None)
        dimension = len(pilot.directions)
    method = thresholded if options.method == "dt-sir" else matrix_lasso
    estimate = yield from method(study, found, dimension)
    if pilot is not None:
        estimate.criterion, estimate.criterion_name = pilot.criterion, pilot.criterion_name
    return found, estimate
