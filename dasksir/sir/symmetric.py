"""Symmetric links and interactions, which no linear fit of a function of y can see.

Second moments give first directions, and Gauss-Newton steps with a fitted link improve them: on a
few candidates at first, then by sparse fits over all features.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from dasksir.lasso.path import Fit
from dasksir.matrix.layout import evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.matrix.rounding import TINY
from dasksir.posterior.latent import Latent
from dasksir.sir import second_moments
from dasksir.sir.evidence import WEAKEST, Evidence, cosines, z_of
from dasksir.sir.multi_index import (
    ROUNDS,
    MultiIndex,
    gauss_newton_step,
    improved,
    newcomer,
    noise_of,
    whitened,
    whitener,
)
from dasksir.sir.slices import indicators, orthonormal, rank_shares
from dasksir.sir.spectrum import Survey
from dasksir.sir.study import Study
from dasksir.sir.surface import Surface
from dasksir.study.covariates import net_of

LatentFit = Callable[[Latent], Program[Array]]

FEWEST_SAMPLES, MOST_SAMPLES = 100, 50_000
"""Fewer could not pass the test. Of more, evenly spaced ones find the first directions."""
CLEAR_Z, PLENTY = 15, 5000
"""First directions take enough samples to give the weakest this z, and at least so many."""
MOST_DIRECTIONS, MOST_CLASSES = 3, 4
"""A smooth link of more indices needs more samples than there usually are."""
MOST_STARTERS = 14
"""Features that give the first directions."""
LEFT_OF_INDEX = 0.004
"""A few features explain the known indices if they leave only this share."""
POLYGENIC = 0.5
"""If they leave more than this, no model of a few features is sought in place of those indices."""
NEEDED_Z = 3.0
"""A known index stays if it predicts the residual of a model without it this clearly."""
ROUNDING = 1e-9
"""A probe with less spread is left at zero, not scaled up."""


@dataclass(frozen=True)
class Further:
    """Out-of-fold indices that follow the known ones, or, if `n_known` is 0, replace them."""

    n_known: int
    indices: Array

    @property
    def n_directions(self) -> int:
        return self.n_known + self.indices.shape[1]


@dataclass(frozen=True)
class _Candidates:
    """`values` is the known indices above the candidate features, × samples."""

    values: Array
    n_known: int
    responses: Array
    entry: float
    """The chi-square statistic that the luckiest of all features reaches."""


@dataclass(frozen=True)
class _Starts:
    """Directions over some rows of the candidates' values."""

    members: Array
    weights: Array


def symmetric_indices(
    study: Study, found: Survey, fit: LatentFit, known: Array
) -> Program[Further | None]:
    """None unless a link that is not monotone does clearly better than the `known` indices."""
    design = found.design
    (n, n_known), p = known.shape, len(design.mean)
    if (
        n < FEWEST_SAMPLES
        or n_known >= MOST_DIRECTIONS
        or len(study.response.classes or ()) > MOST_CLASSES
    ):
        return None
    known = whitened(known)
    responses = _responses(study, known[:, :0])
    vectors = _probes(study, known, responses[:, :1])
    columns = yield from second_moments.candidates(found, known, vectors)
    places = evenly_spaced(n, MOST_SAMPLES)
    samples = design.order[places]
    values = np.vstack([known[samples].T, columns.of_samples(places).values()])
    values = net_of(np.linalg.qr(study.covariates[samples])[0], values.T).T
    groups = None if study.folds.groups is None else study.folds.groups[samples]
    residuals = vectors[samples]
    z = second_moments.term_statistics(values, n_known, residuals, groups)
    if z.max(initial=0) < second_moments.passing_z(p, n_known, len(values)):
        return None
    # A further direction counts only if it adds a fair share to what the known ones explain.
    least = WEAKEST**2 * ((known.T @ responses[:, 0] / n) ** 2).sum()
    enough = int(np.clip(CLEAR_Z**2 / (least + TINY), PLENTY, MOST_SAMPLES))
    some = evenly_spaced(len(samples), enough)
    samples, values, residuals = samples[some], values[:, some], residuals[some]
    candidates = _Candidates(values, n_known, responses[samples], 2 * np.log(max(p, len(values))))
    members = np.append(np.arange(n_known), _starters(values, z, n_known))
    starts = _starts(values, members, n_known, residuals, study.dimension or MOST_DIRECTIONS)
    kept, model = _best_model(candidates, starts)
    if len(model.weights) == kept > 0 and study.response.classes is None:
        # The spread around the known indices shows far better than that of y itself.
        responses = _responses(study, known)
        model = _beside_known(replace(candidates, responses=responses[samples]), starts)
    if len(model.weights) == kept:
        return None
    weights = np.zeros((len(model.weights), len(values)))
    weights[:, model.members] = model.weights
    indices = study.adjusted(design.unsorted(columns.combined(weights[kept:, n_known:]).T))
    lead = known[:, 0] if kept < n_known else None  # what replaces the first index comes first
    return (yield from _fitted(study, fit, known[:, :kept], indices, responses, lead))


def following(study: Study, fit: LatentFit, known: Array, others: Array) -> Program[Further | None]:
    """One further direction, from the mix of the `others` that the `known` explain least."""
    known = whitened(known)
    left = net_of(known / np.sqrt(len(known)), others)
    start = others @ np.linalg.svd(left, full_matrices=False)[2][:1].T
    return _fitted(study, fit, known, start, _responses(study, known[:, :0]))


def _fitted(
    study: Study,
    fit: LatentFit,
    known: Array,
    indices: Array,
    responses: Array,
    lead: Array | None = None,
) -> Program[Further | None]:
    """Gauss-Newton steps over all features, for the `indices` beside the `known` ones."""
    for _ in range(ROUNDS):
        step = gauss_newton_step(known, indices, responses, lead)
        indices = yield from fit(step.net_of(study.covariates))
        if np.linalg.matrix_rank(indices) < indices.shape[1]:  # as under a high fixed penalty
            return None
    return Further(known.shape[1], indices)


def _responses(study: Study, known: Array) -> Array:
    """The classes; or y's normal score, and the size of what the known indices leave of it."""
    if study.response.classes is not None:
        return orthonormal(study.adjusted(indicators(study.slices)))
    scores = study.adjusted(ndtri(rank_shares(study.response.values)))[:, None]
    functions = [scores, _sizes(Surface(known, scores).residuals)][: study.n_slices - 1]
    return orthonormal(study.adjusted(np.hstack(functions)))


def _sizes(residuals: Array) -> Array:
    return ndtri(rank_shares(np.abs(residuals[:, 0]).astype(np.float32)))[:, None]


def _probes(study: Study, known: Array, response: Array) -> Array:
    """The residual, and its size net of it, each with variance 1.

    With few cases the two are much alike, and a linear effect would pass for one on the spread.
    """
    surface = Surface(known, response)
    spread = Surface(known, _sizes(surface.residuals)).residuals
    vectors = study.adjusted(np.hstack([surface.residuals, spread]))
    vectors[:, 1:] -= vectors[:, :1] @ np.linalg.lstsq(vectors[:, :1], vectors[:, 1:])[0]
    return vectors / np.where(vectors.std(axis=0) > ROUNDING, vectors.std(axis=0), np.inf)


def _starts(values: Array, members: Array, n_known: int, residuals: Array, most: int) -> _Starts:
    """The first `n_known` members, then the leading axes of the residuals' second moments."""
    whitening = whitener(values[members].T).T
    white = whitening @ values[members]
    second = [(white * residual) @ white.T for residual in residuals.T]
    moments = np.column_stack([*second, white @ residuals])
    axes = np.linalg.svd(moments[n_known:], full_matrices=False)[0]
    return _Starts(members, np.vstack([whitening[:n_known], axes.T @ whitening[n_known:]])[:most])


def _beside_known(candidates: _Candidates, starts: _Starts) -> MultiIndex:
    return _grown(candidates, starts, candidates.n_known)


def _best_model(candidates: _Candidates, starts: _Starts) -> tuple[int, MultiIndex]:
    """How many known indices stay, and the model.

    A linear fit sees a symmetric link on skewed features askew. A model on the features alone
    replaces it, unless that loses something, as it would of a polygenic index.
    """
    values, n_known = candidates.values, candidates.n_known
    beside = _beside_known(candidates, starts)
    if not n_known:
        return 0, beside
    known = values[:n_known]
    features = np.vstack([np.zeros_like(known), values[n_known:]])
    explaining, unexplained = _explaining(features, known, candidates.entry)
    if unexplained > POLYGENIC:
        return n_known, beside
    members = np.union1d(starts.members[n_known:], explaining)
    indices = starts.weights @ values[starts.members]
    weights = np.linalg.lstsq(features[members].T, indices.T)[0].T
    afresh = _starts(features, members, 0, candidates.responses, len(starts.weights))
    models = [
        _grown(replace(candidates, values=features), each, 0)
        for each in (_Starts(members, weights), afresh)
    ]
    instead = min(models, key=partial(_cost, candidates))
    z = max(np.abs(z_of(index[:, None] * instead.surface.residuals, None)).max() for index in known)
    # The known indices' features were never charged for.
    allowance = candidates.entry * len(instead.members)
    is_as_good = _cost(candidates, instead) < _cost(candidates, beside) + allowance
    # A fit in the sample always gains a little on an index that is out of fold.
    alone = MultiIndex.of(values, np.arange(n_known), np.eye(n_known), candidates.responses)
    is_better = instead.deviance < alone.deviance - allowance - WEAKEST**2 * values.shape[1]
    has_grown = min(len(beside.weights), len(instead.weights)) > n_known
    if z < NEEDED_Z and is_as_good and (has_grown or is_better):
        return 0, instead
    return n_known, beside


def _explaining(values: Array, indices: Array, entry: float) -> tuple[Array, float]:
    """Rows of `values` that explain the indices, by forward selection, and the share they leave."""
    members, left, whole = np.empty(0, int), indices.T, (indices**2).sum()
    for _ in range(MOST_STARTERS):
        members = np.append(members, newcomer(values, members, left, entry))
        left = net_of(np.linalg.qr(values[members].T)[0], indices.T)
        if (left**2).sum() < LEFT_OF_INDEX * whole:
            break
    return members, (left**2).sum() / whole


def _grown(candidates: _Candidates, starts: _Starts, n_fixed: int) -> MultiIndex:
    """The best of the models from ever more of the starting directions."""
    values, responses, members = candidates.values, candidates.responses, starts.members
    best = MultiIndex.of(values, members[:n_fixed], np.eye(n_fixed), responses)
    for d in range(n_fixed + 1, min(len(starts.weights), len(members)) + 1):
        start = MultiIndex.of(values, members, starts.weights[:d], responses)
        model = improved(start, values, responses, n_fixed, candidates.entry + d)
        before, after = (1 - noise_of(each.surface) for each in (best, model))
        adds_enough = after.sum() - before.sum() > WEAKEST**2 * before.max()
        if adds_enough and _cost(candidates, model) < _cost(candidates, best):
            best = model
    return best


def _starters(values: Array, z: Array, n_known: int) -> Array:
    """The features of the clearest terms, without those that repeat another."""
    strength, chosen = z.max(axis=1).astype(np.float32), list[int]()
    lengths = np.linalg.norm(values, axis=1)
    for row in n_known + np.argsort(-strength[n_known:], kind="stable"):
        if strength[row] < second_moments.SUPPORTING_Z or len(chosen) == MOST_STARTERS:
            break
        earlier = [*range(n_known), *chosen]
        correlations = np.abs(values[earlier] @ values[row]) / (lengths[earlier] * lengths[row])
        if not (correlations > second_moments.ALIKE).any():
            chosen.append(row)
    return np.array(chosen, int)


def _cost(candidates: _Candidates, model: MultiIndex) -> float:
    """Schwarz's criterion, with an allowance for the search."""
    d, size = model.weights.shape
    parameters = model.surface.freedom + d * size
    return model.deviance + np.log(len(model.indices)) * parameters + candidates.entry * size / 2


def link_evidence(study: Study, fits: Sequence[Fit], n_known: int) -> Evidence:
    """Each out-of-fold index is judged by what it adds to the link of the others."""
    indices, added, left = np.column_stack([fit.index for fit in fits]), [], []
    responses = _responses(study, whitened(indices[:, :n_known]))
    whole = Surface(whitened(indices), responses)
    for k in range(len(fits)):
        without = Surface(whitened(np.delete(indices, k, axis=1)), responses)
        clearest = (noise_of(whole) / noise_of(without)).argmin()
        added.append((whole.fitted - without.fitted)[:, clearest])
        left.append(without.residuals[:, clearest])
    gains, rests = np.transpose(added), np.transpose(left)
    z = z_of(gains * rests, study.folds.groups)
    return Evidence(indices, cosines(gains, rests), z, [fit.solutions[:-1] for fit in fits])
