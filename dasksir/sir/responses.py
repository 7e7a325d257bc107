"""The functions of y that the default estimator fits: fixed ones first, and then better ones."""

from __future__ import annotations

import numpy as np

from dasksir.matrix.reader import Array
from dasksir.posterior.latent import Latent
from dasksir.sir.censoring import censored_ranks, censored_scores
from dasksir.sir.dimension import DEGREE, Canonical
from dasksir.sir.slices import indicators, orthonormal, polynomials
from dasksir.sir.spectrum import Spectrum, sums_by
from dasksir.sir.study import Study

EXPLAINED = 1e-9
"""A class with less spread, net of the covariates, is one of them."""


def first_responses(study: Study) -> Array:
    """Step 1: fixed functions of y, net of the covariates, with variance 1."""
    response = study.response
    if response.events is not None:
        scores = censored_scores(response.values, response.events)
        functions = polynomials(scores, study.dimension or 1)
        functions[:, 0] = scores
        return orthonormal(study.adjusted(functions))
    if response.classes is None:
        functions = polynomials(response.values, min(DEGREE, study.n_slices - 1))
        return orthonormal(study.adjusted(functions))
    # One for each class, so that the order of the labels does not matter.
    classes = study.adjusted(indicators(study.slices)[:, 1 if study.n_slices == 2 else 0 :])
    spreads = classes.std(axis=0)
    return classes[:, spreads > EXPLAINED] / spreads[spreads > EXPLAINED]


def has_many_classes(study: Study) -> bool:
    return len(study.response.classes or ()) > 2


def contrasts(study: Study, spectrum: Spectrum) -> Array:
    """Contrasts of all classes, from Λ̂_H's eigenvectors, which do not depend on their labels."""
    count = max(spectrum.rank, study.dimension or 1)
    return orthonormal(study.adjusted(spectrum.scores[study.slices, :count]))


def latent_of(study: Study, responses: Array) -> Latent:
    """Functions of y, in which ties are intervals. The first is known by the ranks of y itself.

    Many classes have no order unless a single response gives them one. Else they count as numbers.
    """
    response, n = study.response, len(responses)
    if has_many_classes(study) and responses.shape[1] > 1:
        return Latent.measured(responses, has_outliers=False)
    # The covariates have been taken out, which parted the ties.
    _, ties, counts = np.unique(response.levels, return_inverse=True, return_counts=True)
    functions = (sums_by(ties, responses, len(counts)) / counts[:, None])[ties].astype(np.float32)
    has_ties = len(counts) < n
    ranks = [ranks_of(each) if has_ties else None for each in functions.T]
    if not has_many_classes(study):
        ranks[0] = ranks_of(response.values, response.events)
    return Latent(responses.T, ranks)


def ranks_of(values: Array, events: Array | None = None) -> Array:
    """As `Latent.ranks`. A sample that has an interval to itself is taken to lie in the middle."""
    is_exact = np.ones(len(values), bool) if events is None else events
    ranks, ties = censored_ranks(values, is_exact), np.unique(values, return_inverse=True)[1]
    is_alone = is_exact & (np.bincount(ties, is_exact)[ties] == 1)
    return np.where(is_alone, ranks.mean(axis=0), ranks)


def best_functions(
    pairs: Canonical, supported: int, d: int, responses: Array, score: Array | None = None
) -> Array:
    """One for each direction. Those that the data do not support follow the others.

    People take the first index for a score of y, so a given `score` replaces the one nearest to it.
    """
    rest = pairs.scores[:, supported:] if supported else responses
    functions = orthonormal(np.hstack([pairs.scores[:, :supported], rest, pairs.functions]))[:, :d]
    if score is None or not supported:
        return functions
    nearest = np.abs(score.T @ functions[:, :supported]).argmax()
    return np.hstack([score, np.delete(functions, nearest, axis=1)])
