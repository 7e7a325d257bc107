"""Each method as one program, from the first pass to its estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dasksir.lasso.trace import Trace
from dasksir.matrix.requests import Program
from dasksir.posterior.credible import inclusion_only
from dasksir.sir.classical import classical, thresholded
from dasksir.sir.estimate import Estimate
from dasksir.sir.matrix_lasso import matrix_lasso
from dasksir.sir.published import published
from dasksir.sir.refined import refined
from dasksir.sir.responses import first_responses, has_many_classes
from dasksir.sir.save import save
from dasksir.sir.signal import overall_p_value
from dasksir.sir.spectrum import Survey, survey
from dasksir.sir.study import Study
from dasksir.study.design import Setup


def run_method(study: Study, setup: Setup) -> Program[tuple[Survey, Estimate]]:
    options, n = study.options, len(study.rows)
    is_default = options.method == "lasso-sir" and options.refine
    responses = first_responses(study) if is_default else np.empty((n, 0))
    found, p_value = (yield from survey(study, setup, responses)), None
    if options.signal_level is not None:
        tested = responses if is_default else first_responses(study)
        p_value = yield from overall_p_value(
            found.design, tested[:, : None if has_many_classes(study) else 1]
        )
        if p_value > options.signal_level:
            values = found.spectrum.eigenvalues
            beliefs = inclusion_only(np.zeros(len(found.dt))) if is_default else None
            nothing = Estimate(Trace(), values, values, "eigenvalue", np.empty((n, 0)))
            return found, replace(nothing, beliefs=beliefs, p_value=p_value)
    estimate = yield from refined(study, found, responses) if is_default else _other(study, found)
    return found, replace(estimate, p_value=p_value)


def _other(study: Study, found: Survey) -> Program[Estimate]:
    options, dimension = study.options, study.dimension
    if options.method == "save":
        return (yield from save(study, found))
    if options.method == "sir":
        return (yield from classical(study, found))
    if options.method == "lasso-sir":
        return (yield from published(study, found, options.screen))
    pilot = None
    if dimension is None:  # as in the paper, Algorithm 5 gives these methods their dimension
        pilot = yield from published(study, found, None)
        dimension = len(pilot.directions)
    method = thresholded if options.method == "dt-sir" else matrix_lasso
    estimate = yield from method(study, found, dimension)
    if pilot is not None:
        estimate.criterion, estimate.criterion_name = pilot.criterion, pilot.criterion_name
    return estimate
