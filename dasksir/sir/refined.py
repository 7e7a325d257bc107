"""The default estimator, in the numbered steps of docs/method.md."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.posterior.design import Features
from dasksir.posterior.layout import Layout
from dasksir.sir.adequacy import has_gained, is_index_lost, is_model_refuted
from dasksir.sir.averaged import AveragedFits, Outcome
from dasksir.sir.dimension import Canonical
from dasksir.sir.estimate import Estimate, directions_of, independent, indices_of
from dasksir.sir.evidence import DECISIVE, SUGGESTIVE, Evidence, z_of
from dasksir.sir.further_responses import is_promising
from dasksir.sir.multi_index import ROUNDS, gauss_newton_step
from dasksir.sir.penalised import PenalisedFits
from dasksir.sir.repeats import repeat_warnings
from dasksir.sir.responses import (
    best_functions,
    contrasts,
    has_many_classes,
    latent_of,
)
from dasksir.sir.screening import open_pool
from dasksir.sir.signal import has_signal
from dasksir.sir.spectrum import Spectrum, Survey
from dasksir.sir.study import Study
from dasksir.sir.symmetric import Further, following, link_evidence, symmetric_indices

Learner = AveragedFits | PenalisedFits

USEFUL_Z = 1.0
"""An index with a lower z would only add degrees of freedom to the test of the dimension."""
UNSUPPORTED = "{} direction(s) were asked for, but the data support only {}"


@dataclass(frozen=True)
class _Linear:
    """What steps 2 to 5 found. The learner's last fit gave `indices`, which predict `targets`."""

    indices: Array
    targets: Array
    supported: int
    correlations: Array
    heritability: float | None
    strayed: Array | None = None
    """The indices of a link step that was undone, if they hold a further direction."""


def refined(study: Study, found: Survey, features: Features, fixed: Array) -> Program[Estimate]:
    """`fixed` are the responses of step 1."""
    layout = yield from Layout.of(found.design, features)
    linear_learner, symmetric_learner, spectrum = yield from _learners(study, found, layout)
    linear = yield from _linear(study, found, linear_learner, fixed)

    # Step 6: symmetric links and interactions.
    further, known = None, linear.indices[:, : min(linear.targets.shape[1], linear.supported)]
    if study.response.events is None and not study.options.screen:
        further = yield from symmetric_indices(study, found, symmetric_learner.fit, known)
    if further is None and linear.strayed is not None:
        further = yield from following(study, symmetric_learner.fit, known, linear.strayed)

    # Step 7: the weights, and which features to believe.
    supported = linear.supported if further is None else further.n_known
    outcome = yield from linear_learner.finish(is_signal=supported > 0)
    if further is not None:
        symmetric = yield from symmetric_learner.finish(is_signal=True)
        outcome = outcome.with_inserted(further.n_known, symmetric)
        supported = further.n_directions
    estimate = _estimate(study, spectrum, linear, further, outcome)
    if supported:
        estimate.warnings += yield from repeat_warnings(found.design, features, study.rows)
    if supported < (study.dimension or 0):
        estimate.warnings.append(UNSUPPORTED.format(study.dimension, supported))
    return replace(estimate, layout=layout)


def _estimate(
    study: Study, spectrum: Spectrum, linear: _Linear, further: Further | None, outcome: Outcome
) -> Estimate:
    """The estimate from the outcome's first fits, without any that repeats the others."""
    fitted = linear.targets.shape[1] if further is None else further.n_directions
    d = study.dimension or fitted
    chosen = independent(directions_of(outcome.fits[: None if study.dimension else d]))[:d]
    fits, criterion = [outcome.fits[i] for i in chosen], linear.correlations
    if further is None:
        evidence = Evidence.of(fits, linear.targets[:, chosen], study.folds.groups)
    else:
        evidence = link_evidence(study, fits, further.n_known)
        criterion = evidence.strength
    return Estimate(
        directions_of(fits),
        spectrum.eigenvalues,
        criterion,
        "out-of-fold canonical correlation",
        indices_of(fits, len(study.rows)),
        evidence,
        fits or outcome.fits[:1],
        outcome.beliefs.warnings.copy(),
        outcome.beliefs,
        outcome.blend,
        linear.heritability,
    )


def _learners(
    study: Study, found: Survey, layout: Layout
) -> Program[tuple[Learner, Learner, Spectrum]]:
    """For the linear and the symmetric indices, and Λ̂_H's spectrum on their features."""
    if not study.options.sets_penalty:
        return AveragedFits(layout), AveragedFits(layout), found.spectrum
    pool = yield from open_pool(study, found, study.options.screen)
    linear, symmetric = (PenalisedFits(pool, study.tuning, layout) for _ in range(2))
    return linear, symmetric, pool.spectrum


def _linear(study: Study, found: Survey, learner: Learner, fixed: Array) -> Program[_Linear]:
    design, groups = found.design, study.folds.groups
    # Step 2: the model's fit.
    responses, indices = yield from _first_fit(study, found, learner, fixed)
    heritability = None if has_many_classes(study) else learner.heritability
    # Step 3: is there signal?
    first_z = DECISIVE if has_many_classes(study) else learner.decisive_z
    is_real = yield from has_signal(design, learner.layout.features, indices, responses, first_z)
    # Step 4: in how many directions?
    z = z_of(indices * responses, groups)
    pairs = Canonical.of(study, indices[:, z > USEFUL_Z], fixed)
    supported = pairs.dimension(groups, len(design.mean)) if is_real else 0
    first = _Linear(indices, responses, supported, pairs.correlations, heritability)
    if study.response.events is not None or not (study.dimension or supported):
        return replace(first, targets=responses[:, : study.dimension or supported])
    # Step 5: a fit of one response for each direction.
    return (yield from _one_fit_each(study, found, learner, first, pairs, z[0]))


def _one_fit_each(
    study: Study, found: Survey, learner: Learner, first: _Linear, pairs: Canonical, z: float
) -> Program[_Linear]:
    """By link steps if the model is refuted; else by a refit, unless the first fit will do.

    `z` is that of the first index.
    """
    if first.supported and study.response.classes is None:
        # Signal that y's ranks do not show refutes the model too.
        if z <= SUGGESTIVE or is_model_refuted(
            study, found.design, first.indices[:, 0], pairs, first.supported
        ):
            return (yield from _refitted_with_link(study, learner, first, pairs))
        first = replace(first, supported=1)
    d = study.dimension or first.supported
    if first.targets.shape[1] == d and (d == 1 or has_many_classes(study)):
        return first
    return (yield from _refitted(study, learner, first, pairs))


def _first_fit(
    study: Study, found: Survey, learner: Learner, fixed: Array
) -> Program[tuple[Array, Array]]:
    """The responses that were fitted last, and their out-of-fold indices."""
    if has_many_classes(study):
        responses = contrasts(study, found.spectrum)
        return responses, (yield from learner.fit(latent_of(study, responses)))
    is_fitted = np.arange(fixed.shape[1]) < (study.dimension or 1)
    indices = yield from learner.fit(latent_of(study, fixed[:, is_fitted]))
    if not is_fitted.all():
        is_wanted = is_promising(found, fixed, indices[:, :1])
        if (is_wanted & ~is_fitted[1:]).any():
            is_fitted[1:] |= is_wanted
            indices = yield from learner.fit(latent_of(study, fixed[:, is_fitted]))
    return fixed[:, is_fitted], indices


def _refitted_with_link(
    study: Study, learner: Learner, first: _Linear, start: Canonical
) -> Program[_Linear]:
    responses, supported, pairs = first.targets, first.supported, start
    d = study.dimension or supported
    for _ in range(ROUNDS):
        targets = best_functions(pairs, supported, d, responses)
        none, free = pairs.indices[:, :0], pairs.indices[:, :supported]
        step = gauss_newton_step(none, free, targets[:, :supported], responses[:, 0])
        latent = step.net_of(study.covariates).beside(targets[:, supported:])
        indices = yield from learner.refit(latent)
        pairs = Canonical.of(study, indices[:, :supported], responses)
    after, score = pairs.indices, responses[:, :1]
    has_room = study.dimension is None or supported < d
    if has_room and is_index_lost(study, start, after, score):
        strayed = after if has_gained(study, start, after, score) else None
        return (yield from _refitted(study, learner, replace(first, strayed=strayed), start))
    return replace(first, indices=indices, targets=pairs.functions @ (pairs.functions.T @ indices))


def _refitted(study: Study, learner: Learner, first: _Linear, pairs: Canonical) -> Program[_Linear]:
    responses, supported = first.targets, first.supported
    d = study.dimension or supported
    score = None if has_many_classes(study) else responses[:, :1]
    targets = best_functions(pairs, supported, d, responses, score)
    indices = yield from learner.refit(latent_of(study, targets))
    heritability = None if score is None else learner.heritability
    return replace(first, indices=indices, targets=targets, heritability=heritability)
