"""The functions of y that the default estimator fits: fixed ones first, and then better ones."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import LEAST_LEFT
from dasksir.sir.censoring import censored_scores
from dasksir.sir.dimension import DEGREE, Canonical, is_graded
from dasksir.sir.evidence import cosines
from dasksir.sir.slices import indicators, orthonormal, polynomials
from dasksir.sir.spectrum import Spectrum
from dasksir.sir.study import Study
from dasksir.sir.surface import Surface

EXPLAINED = 1e-9
"""A class with less spread, net of the covariates, is one of them."""
SHARP, CURVED_CLASSES = 0.8, 2
"""Classes only seem curved in rough or many indices. Their curvature needs this correlation, and
at most this many directions."""
ENOUGH_SAMPLES, SHARP_ENOUGH = 300, 0.4
"""From this many samples on, the curve is well known, and a lower correlation will do."""
CLEARLY = 1.001
"""A ratio of correlations that is more than two ways of writing one index."""
WORTHWHILE = 1.1
"""A second round is made only if it promises this many times the signal-to-noise ratio."""


def first_responses(study: Study) -> tuple[Array, Array | None]:
    """Step 1: fixed functions of y, net of the covariates, with variance 1.

    For censored times, also how far each first response lies above its lower bound.
    """
    response = study.response
    if response.events is not None:
        scores, slack = censored_scores(response.values, response.events)
        functions = polynomials(scores, study.dimension or 1)
        functions[:, 0] = scores
        return orthonormal(study.adjusted(functions)), slack / study.adjusted(scores).std()
    if response.classes is None:
        functions = polynomials(response.values, min(DEGREE, study.n_slices - 1))
        return orthonormal(study.adjusted(functions)), None
    # One for each class, so that the order of the labels does not matter.
    classes = study.adjusted(indicators(study.slices)[:, 1 if study.n_slices == 2 else 0 :])
    spreads = classes.std(axis=0)
    return classes[:, spreads > EXPLAINED] / spreads[spreads > EXPLAINED], None


def contrasts(study: Study, spectrum: Spectrum) -> Array:
    """Of all the classes, for one joint fit. Λ̂_H's eigenvectors do not depend on their labels."""
    count = max(spectrum.rank, study.dimension or 1)
    return orthonormal(study.adjusted(spectrum.scores[study.slices, :count]))


def best_functions(
    study: Study, pairs: Canonical, supported: int, responses: Array, indices: Array
) -> Array:
    """One for each direction. Those that the data do not support follow the others."""
    best = pairs.scores[:, :supported]
    if study.response.classes is None and supported:
        # People take the first index for a score of y, so one that follows its spread comes later.
        score, own_index = responses[:, :1], indices[:, :1]
        first = np.abs(score.T @ best).argmax()
        best = np.column_stack([best[:, first], np.delete(best, first, axis=1)])
        # If the score's own index predicts it better, theirs is mixed with a weaker direction.
        theirs = np.linalg.norm(cosines(pairs.indices[:, :supported], score))
        if cosines(own_index, score)[0] > CLEARLY * theirs:
            best[:, :1] = pairs.functions @ (pairs.functions.T @ own_index) / len(score)
    rest = pairs.scores[:, supported:] if supported else responses
    functions = orthonormal(np.hstack([best, rest, pairs.functions]))
    return functions[:, : study.dimension or supported]


def curvature_of(study: Study, pairs: Canonical, supported: int, targets: Array) -> Array | None:
    """What the indices explain of the targets non-linearly, if that can be told."""
    least = SHARP_ENOUGH if len(targets) >= ENOUGH_SAMPLES else SHARP
    is_sharp = 0 < supported <= CURVED_CLASSES and pairs.correlations[supported - 1] > least
    if not (supported and (is_graded(study) or is_sharp)):
        return None
    return Surface(pairs.indices[:, : min(supported, targets.shape[1])], targets).curvature


def is_as_good(indices: Array, responses: Array, pairs: Canonical, second: Array) -> bool:
    """Whether the one index at hand is about as good as a fit of `second` would be."""
    if not responses.shape[1] == second.shape[1] == len(pairs.correlations) == 1:
        return False
    shares = cosines(np.hstack([indices, pairs.indices]), np.hstack([responses, second])) ** 2
    now, promised = shares / np.maximum(1 - shares, LEAST_LEFT)
    return bool(promised < WORTHWHILE * now)
