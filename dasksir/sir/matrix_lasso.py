"""The paper's Algorithm 2, ½‖Σ̂β − η̂‖² + μ‖β‖₁, without forming Σ̂.

With K = ZZᵀ/n and η̂ = Zᵀt/n for a pseudo-response t, the loss is (t − Zβ)ᵀK(t − Zβ)/2n. So a pass
multiplies K by the candidates, and the Lasso's own kernel and check do the rest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dasksir.lasso.descent import CONVERGED, NOT_CONVERGED, Descent
from dasksir.lasso.kkt import KKTScan, summarise_residuals
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.policy import TIGHT_SLACK
from dasksir.lasso.trace import Trace
from dasksir.lasso.tuning import FINAL_TOLERANCE, PATIENCE, RATIO, STEPS
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program, highest
from dasksir.matrix.rounding import LEAST_LEFT, TINY
from dasksir.sir.estimate import Estimate, independent
from dasksir.sir.gathered import Gathered
from dasksir.sir.published import NOISY_EIGENVECTOR
from dasksir.sir.spectrum import Survey
from dasksir.sir.study import Study
from dasksir.study.design import LEAST_STRENGTH, Design
from dasksir.study.passes import kernel_products

NEWCOMERS = 100
"""Features that a pass may always bring. Few, since each is a vector in the next pass."""
PENALTIES_AT_ONCE = 5
"""Between two looks at the criterion."""


def matrix_lasso(study: Study, found: Survey, dimension: int) -> Program[Estimate]:
    design, spectrum, n = found.design, found.spectrum, len(study.rows)
    dimension = min(dimension, spectrum.rank)
    # Scaled so that η̂ is the unit eigenvector, as in the paper.
    scores = spectrum.scores[:, :dimension] / np.sqrt(spectrum.eigenvalues[:dimension])
    targets = design.setup.adjusted(scores[study.slices])[design.order]
    kept, penalty = Gathered(design), replace(study.penalty, factors=design.factors)
    seeds = highest(found.dt[found.seeds] + LEAST_STRENGTH, NEWCOMERS)
    new, stored = found.seeds[seeds], found.stored[:, seeds]
    smoothed_targets = yield from _times_kernel(design, targets)
    smoothed, chosen = np.empty((n, 0)), [Trace()]
    while dimension:
        yield from kept.add(new, stored)
        values = kept.values
        if len(fresh := values[smoothed.shape[1] :]):
            smoothed = np.hstack([smoothed, (yield from _times_kernel(design, fresh.T))])
        gram = values @ smoothed / n
        summaries, chosen = [], []
        for target, smooth in zip(targets.T, smoothed_targets.T, strict=True):
            penalties, coefs, best = _path(study, design, gram, values @ smooth / n, values, target)
            chosen.append(Trace.sorted(kept.features, coefs[best : best + 1]))
            residuals = smooth - coefs @ smoothed.T
            summaries.append(summarise_residuals(residuals, n, penalties, TIGHT_SLACK))
        if kept.known.all():
            break
        keep = max(NEWCOMERS, len(kept.features) // 2)
        answer = yield KKTScan(
            design, penalty, kept.known, summaries, False, keep, needs_columns=True
        )
        new, stored = answer["chosen"], answer["columns"]
        if not len(new):
            break
    directions = Trace.stack(chosen)
    directions = Trace(directions.features, directions.coefs[independent(directions)])[:]
    values, noisy = spectrum.eigenvalues, dimension and spectrum.is_noise(dimension)
    estimate = Estimate(directions, values, values, "eigenvalue", kept.indices(directions))
    if noisy:
        estimate.warnings.append(NOISY_EIGENVECTOR)
    return estimate


def _path(
    study: Study, design: Design, gram: Array, linear: Array, values: Array, target: Array
) -> tuple[Array, Array, int]:
    """Penalties and solutions until the information criterion has turned, and the best of them."""
    size, n = len(linear), len(target)
    top = np.ceil(np.log(np.abs(linear).max() + TINY) / np.log(RATIO))
    penalties = study.tuning.grid(RATIO**top)
    descent, coefs, criteria = Descent(), np.zeros((1, size)), np.empty(0)
    descent.grow(gram, linear, Penalty(np.ones(size)))
    for part in steps(min(len(penalties), STEPS), PENALTIES_AT_ONCE):
        solutions, step = descent.run(coefs[-1], penalties[part], FINAL_TOLERANCE)
        if step > CONVERGED:
            design.warn(NOT_CONVERGED)
        coefs = np.vstack([coefs, solutions])
        indices = design.unsorted(values.T @ solutions.T)
        indices = design.setup.adjusted(indices)[design.order]
        squares = (indices**2).sum(axis=0) * (target @ target)
        explained = (target @ indices) ** 2 / np.where(squares > 0, squares, 1)
        cost = np.count_nonzero(solutions, axis=1) * max(2, np.log(len(design.mean)) / 2)
        criteria = np.append(criteria, n * np.log(np.maximum(1 - explained, LEAST_LEFT)) + cost)
        if not study.tuning.is_fixed and criteria[-1] > criteria.min() + PATIENCE * np.log(n):
            break
    best = len(criteria) - 1 if study.tuning.is_fixed else int(criteria.argmin())
    return penalties[: len(criteria)], coefs[1:], best


def _times_kernel(design: Design, vectors: Array) -> Program[Array]:
    """K @ vectors, net of the covariates, for samples in fold order."""
    total = yield from kernel_products(design, design.unsorted(vectors))
    return total[design.order] / len(vectors)
