"""Each method as one program, from the first pass to its estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dasksir.lasso.trace import Trace
from dasksir.matrix.requests import Program
from dasksir.posterior.credible import inclusion_only
from dasksir.posterior.design import Features
from dasksir.sir.classical import classical, dt_sir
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
    options, level, n = study.options, study.effort.signal_level, len(study.rows)
    is_default = options.method == "lasso-sir" and options.refine
    if not is_default and level is None:
        found = yield from survey(study, setup, np.empty((n, 0)))
        return found, (yield from _other(study, found))
    responses = first_responses(study)
    found = yield from survey(study, setup, responses if is_default else responses[:, :0])
    features, p_value = (yield from Features.of(found.design)), None
    if level is not None:
        tested = responses if has_many_classes(study) else responses[:, :1]
        p_value = yield from overall_p_value(found.design, features, tested)
        if p_value > level:
            values = found.spectrum.eigenvalues
            beliefs = inclusion_only(np.zeros(len(found.dt))) if is_default else None
            nothing = Estimate(Trace(), values, values, "eigenvalue", np.empty((n, 0)))
            return found, replace(nothing, beliefs=beliefs, p_value=p_value)
    method = refined(study, found, features, responses) if is_default else _other(study, found)
    return found, replace((yield from method), p_value=p_value)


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
    method = dt_sir if options.method == "dt-sir" else matrix_lasso
    estimate = yield from method(study, found, dimension)
    if pilot is not None:
        estimate.criterion, estimate.criterion_name = pilot.criterion, pilot.criterion_name
    return estimate
