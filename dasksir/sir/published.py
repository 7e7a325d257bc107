"""Lasso-SIR as published: the paper's Algorithms 3, 4 and 5."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.sir.estimate import Estimate, directions_of, independent, indices_of
from dasksir.sir.evidence import Evidence, best_p_values, passes_best_feature_test
from dasksir.sir.screening import open_pool
from dasksir.sir.spectrum import Survey
from dasksir.sir.study import Study

NOISY_EIGENVECTOR = (
    "an eigenvector behind this estimate is indistinguishable from noise, as is usual with many "
    "more features than samples; the default, refine=True, does not rely on it"
)


def published(study: Study, found: Survey, screen: int | None) -> Program[Estimate]:
    pool = yield from open_pool(study, found, screen)
    spectrum = pool.spectrum
    count = min(study.dimension or spectrum.rank, spectrum.rank)
    responses = spectrum.scores[study.slices, :count]
    tuning = replace(study.tuning, allow_empty=study.dimension is None)
    fits = yield from pool.fit(responses, tuning)
    # The paper's pseudo-response is ours over √λ̂, so this is its λ̂‖β̂‖.
    norms = np.linalg.norm(directions_of(fits).coefs, axis=1)
    adjusted = np.sqrt(spectrum.eigenvalues[:count]) * norms
    chosen = np.arange(count) if study.dimension else upper_cluster(adjusted)
    chosen = chosen[independent(directions_of([fits[i] for i in chosen]))]
    directions = directions_of(kept := [fits[i] for i in chosen])
    targets = study.adjusted(responses[:, chosen])
    evidence = Evidence.of(kept, targets, study.folds.groups)
    noisy = len(chosen) and spectrum.is_noise(int(chosen[-1]) + 1)
    p_values = best_p_values(
        found.design, found.design.standardised(found.seeds, found.stored), targets
    )
    noisy = noisy or not passes_best_feature_test(evidence.z, p_values).all()
    return Estimate(
        directions,
        spectrum.eigenvalues,
        adjusted,
        "adjusted eigenvalue",
        indices_of(kept, len(targets)),
        evidence,
        kept or fits[:1],
        [NOISY_EIGENVECTOR] if noisy else [],
    )


def upper_cluster(values: Array) -> Array:
    """The places of the larger group under exact two-means.

    Centring makes the H-th eigenvalue zero. It takes part, so that all the others can be large.
    """
    ordered = np.append(np.sort(values)[::-1], 0)
    if ordered[0] == 0:
        return np.empty(0, int)
    sizes, sums = np.arange(1, len(ordered)), np.cumsum(ordered)[:-1]
    between = sums**2 / sizes + (ordered.sum() - sums) ** 2 / (len(ordered) - sizes)
    return np.flatnonzero(values >= ordered[between.argmax()])
