"""A penalised multinomial model of classes."""

from __future__ import annotations

from functools import partial

import numpy as np

from dasksir.link.basis import STRAIGHT, Basis, Frame, detail_for
from dasksir.link.shrinkage import NEWTON_STEPS, SETTLED, Prior, descended, weighted_gram
from dasksir.matrix.reader import Array
from dasksir.matrix.rounding import TINY

MOST_CURVED = 3
"""With more indices than this, flat boundaries do as well as curved ones, and cost far less."""
VARIANCES = (1e4, 4.0, 1.0)
"""Prior variances of the constant, an index and a covariate. They matter if classes separate."""
WIDEST = 100.0
"""The largest prior variance of a curve, for the same case."""
GRADIENT_STEPS, ROUGH_STEP = 25, 1e-4
"""Conjugate gradients stop after this many, or at this share of the first squared residual.
Newton's next step corrects what is left."""


def probabilities(coefs: Array, terms: Array) -> Array:
    """Classes × samples."""
    logits = coefs @ terms
    odds = np.exp(logits - logits.max(axis=0))
    return odds / odds.sum(axis=0)


def fit_classes(frame: Frame, inputs: Array, codes: Array) -> tuple[Basis, Array]:
    """Coefficients are classes × terms and sum to 0 over the classes, so none is the reference."""
    d, counts = len(frame.mixing), np.bincount(codes)
    basis = Basis.of(frame, inputs, detail_for(d) if d <= MOST_CURVED else STRAIGHT)
    terms, prior = basis.terms(inputs), Prior(basis.groups, VARIANCES, WIDEST)
    is_class = codes == np.arange(len(counts))[:, None]
    share = 1 - 1 / len(counts)  # of the coefficients that are free, as they sum to 0
    coefs = np.zeros((len(counts), len(terms)))
    coefs[:, 0] = np.log(counts) - np.log(counts).mean()
    for _ in range(NEWTON_STEPS):
        chances = probabilities(coefs, terms)
        score = (is_class - chances) @ terms.T
        blocks = _own_blocks(terms, chances) / share
        prior.solve(blocks, score + (blocks @ coefs[..., None])[..., 0], share)
        gradient = score - prior.precisions * coefs
        step = _newton_step(terms, chances, prior.precisions, prior.covariance(blocks), gradient)
        coefs, gain = descended(partial(_loss, terms, codes, prior.precisions), coefs, step)
        if gain < SETTLED:
            break
    return basis, coefs


def _own_blocks(terms: Array, chances: Array) -> Array:
    """Each class's block of the Hessian. They stand in for it, exactly so for two classes."""
    if len(chances) == 2:
        block = weighted_gram(terms, chances[0] * chances[1])
        return np.array([block, block])
    return np.array([weighted_gram(terms, chance * (1 - chance)) for chance in chances])


def _loss(terms: Array, codes: Array, precisions: Array, coefs: Array) -> float:
    own = probabilities(coefs, terms)[codes, np.arange(len(codes))]
    return float((precisions * coefs**2).sum() / 2 - np.log(np.maximum(own, TINY)).sum())


def _newton_step(
    terms: Array, chances: Array, precisions: Array, inverse_blocks: Array, gradient: Array
) -> Array:
    """By preconditioned conjugate gradients, as many classes make the Hessian too large."""

    def preconditioned(values: Array) -> Array:
        result = (inverse_blocks @ (values - values.mean(axis=0))[..., None])[..., 0]
        return result - result.mean(axis=0)

    step, direction = np.zeros_like(gradient), preconditioned(gradient)
    first = size = np.vdot(gradient, direction)
    for _ in range(GRADIENT_STEPS):
        if size <= ROUGH_STEP * first + 1e-20:
            break
        change = chances * (direction @ terms)
        curved = (change - chances * change.sum(axis=0)) @ terms.T + precisions * direction
        length = size / np.vdot(direction, curved)
        step, gradient = step + length * direction, gradient - length * curved
        following = preconditioned(gradient)
        size, before = np.vdot(gradient, following), size
        direction = following + size / before * direction
    return step
