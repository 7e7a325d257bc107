"""The default estimator, in the numbered steps of docs/method.md."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dasksir.averaging.averager import Averager
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.sir.dimension import Canonical
from dasksir.sir.estimate import Estimate, directions_of, independent
from dasksir.sir.evidence import Evidence, best_p_values, is_promising, z_of
from dasksir.sir.penalised import PenalisedFits
from dasksir.sir.responses import (
    CURVED_CLASSES,
    best_functions,
    contrasts,
    curvature_of,
    is_as_good,
)
from dasksir.sir.screening import open_pool
from dasksir.sir.signal import has_signal
from dasksir.sir.spectrum import Survey
from dasksir.sir.study import Study
from dasksir.sir.symmetric import link_evidence, symmetric_indices

Learner = Averager | PenalisedFits

STRONG = 0.7
"""With this correlation, what is left is mostly the link's curvature, and step 5 pays twice."""
USEFUL_Z = 1.0
"""An index with a lower z would only add degrees of freedom to the test of the dimension."""


@dataclass(frozen=True)
class _Linear:
    """What steps 2 to 5 found. The learner's last fit gave `indices`, which predict `targets`."""

    indices: Array
    targets: Array
    supported: int
    correlations: Array


def refined(study: Study, found: Survey, fixed: Array, slack: Array | None) -> Program[Estimate]:
    spectrum, groups = found.spectrum, study.folds.groups
    linear_learner: Learner
    symmetric_learner: Learner
    if study.options.sets_penalty:
        pool = yield from open_pool(study, found, study.options.screen)
        linear_learner = PenalisedFits(pool, study.tuning)
        symmetric_learner, spectrum = PenalisedFits(pool, study.tuning), pool.spectrum
    else:
        linear_learner = Averager(found.design, found.seeds, with_lasso=True)
        # Step 6 starts from a few features, where the Lasso would only cost time.
        symmetric_learner = Averager(found.design, found.seeds, with_lasso=False)
    linear = yield from _linear(study, found, linear_learner, fixed, slack)
    supported, d = linear.supported, linear.targets.shape[1]
    # Step 6: symmetric links and interactions.
    further = None
    if slack is None and not study.options.screen:
        known = linear.indices[:, : min(d, supported)]
        further = yield from symmetric_indices(study, found, symmetric_learner.fit, known)
    # Step 7: the weights, and which features to believe.
    kept = supported if further is None else further.n_known
    outcome = yield from linear_learner.finish(is_signal=kept > 0)
    if further is not None:
        symmetric = yield from symmetric_learner.finish(is_signal=True)
        outcome = outcome.with_inserted(kept, symmetric)
        supported = kept + further.indices.shape[1]
        d = study.dimension or supported
    chosen = independent(directions_of(outcome.fits[: None if study.dimension else d]))[:d]
    fits, criterion = [outcome.fits[i] for i in chosen], linear.correlations
    if further is None:
        evidence = Evidence.of(fits, linear.targets[:, chosen], groups)
    else:
        evidence = link_evidence(study, fits, kept)
        criterion = evidence.strength
    warnings = []
    if study.dimension and supported < d:
        warnings.append(f"{d} direction(s) were asked for, but the data support only {supported}")
    return Estimate(
        directions_of(fits),
        spectrum.eigenvalues,
        criterion,
        "out-of-fold canonical correlation",
        outcome.in_sample[:, chosen],
        evidence,
        fits or outcome.fits[:1],
        warnings,
        outcome.beliefs,
        outcome.blend,
    )


def _linear(
    study: Study, found: Survey, learner: Learner, fixed: Array, slack: Array | None
) -> Program[_Linear]:
    design, groups = found.design, study.folds.groups
    strongest = design.standardised(found.seeds, found.stored)
    p_values = best_p_values(design, strongest, fixed)
    # Step 2: sparse fits.
    has_many_classes = study.response.classes is not None and fixed.shape[1] > 1
    if has_many_classes:
        responses = contrasts(study, found.spectrum)
    else:
        is_asked_for = np.arange(len(p_values)) < (study.dimension or 1)
        responses = fixed[:, is_asked_for | is_promising(design, strongest, fixed, p_values)]
    indices = yield from learner.fit(responses, slack)
    # Step 3: is there signal?
    is_real = yield from has_signal(
        design, indices, responses, fixed, p_values, is_ordered=not has_many_classes
    )
    # Step 4: in how many directions?
    pairs = Canonical.of(study, indices[:, z_of(indices * responses, groups) > USEFUL_Z], fixed)
    supported = pairs.dimension(groups, len(design.mean)) if is_real else 0
    first = _Linear(indices, responses, supported, pairs.correlations)
    d = study.dimension or supported
    if slack is not None or not d:
        return replace(first, targets=responses[:, :d])
    second = yield from _refitted(study, learner, first, pairs)
    if second is not first and supported == d and pairs.correlations[0] > STRONG:
        pairs = Canonical.of(study, second.indices, fixed)
        second = yield from _refitted(study, learner, second, pairs)
    return second


def _refitted(study: Study, learner: Learner, first: _Linear, pairs: Canonical) -> Program[_Linear]:
    """Step 5: better responses, if they promise better indices."""
    responses, supported = first.targets, first.supported
    targets = best_functions(study, pairs, supported, responses, first.indices)
    curvature = curvature_of(study, pairs, supported, targets)
    is_all_supported = supported == targets.shape[1] == responses.shape[1]
    if curvature is None and is_all_supported and supported > CURVED_CLASSES:
        return first  # the same span, only turned
    straightened = targets if curvature is None else targets - curvature
    if is_as_good(first.indices, responses, pairs, straightened):
        return first
    indices = yield from learner.fit(straightened)
    return replace(first, indices=indices, targets=targets)
