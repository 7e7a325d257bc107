"""The model's one rival: a row-sparse elastic net, blended in if it predicts better out of fold.

It minimises ‖Y − ZB‖² / 2n + λ Σ‖Bⱼ‖ + γ‖B‖² / 2 over the strongest features. Only the span of B
matters, so a strong ridge costs nothing, and lets correlated features lend each other strength.
The model's independent effects cannot do that, which tells in small samples.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from dasksir.matrix.compiling import kernel
from dasksir.matrix.engine import Shared
from dasksir.matrix.layout import evenly_spaced
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Program, Tasks, highest
from dasksir.posterior.combining import values_of
from dasksir.posterior.sampler import Sampler
from dasksir.sir.evidence import log_likelihood_gains
from dasksir.study.passes import Scaling, VectorScan

FOR_EACH_RESPONSE, MOST_MARGINAL, JOINT = 150, 800, 50
"""Budgets: the features that do best alone, and those that do best in the posterior."""
MOST_SAMPLES = 2000
"""A budget too. With many more, the rival has nothing to add."""
RIDGES = np.array([3.0, 0.7, 0.15, 0.02])
"""Values of γ, for features of variance 1: from nearly marginal screening to nearly the Lasso."""
PENALTIES = np.geomspace(0.85, 0.01, 12)
"""Values of λ, over the one that keeps all features out."""
SWEEPS = 12
"""At each penalty, from the solution before. A fixed number cannot depend on rounding, and what is
left unconverged is far below the noise."""
TEMPER = 2.0
"""Log-likelihoods are divided by this: they are noisy, and a blend beats a lucky winner."""
SHARES, SHARE_COST = np.linspace(0, 1, 21), 0.02
"""A whole share must gain this much log-likelihood for each sample, so in a tie the model stays."""


@dataclass(frozen=True)
class Blend:
    """For one training set. Arrays have the responses first."""

    share: float
    """The rival's."""
    places: Array
    coefs: Array

    def of(self, mean: Array) -> Array:
        """From the posterior mean, responses × features."""
        blended = (1 - self.share) * mean
        blended[:, self.places] += self.coefs
        return blended


def blends(sampler: Sampler, posterior: Array) -> Program[list[Blend]]:
    """For each fold's chain, and then the whole one. A fold's rests on the other folds' samples.

    `posterior` is the sampler's out-of-fold indices, responses × samples.
    """
    design, features, samples = sampler.design, sampler.layout.features, sampler.samples
    chains, targets = [*sampler.folds, sampler.whole], sampler.latent.values
    is_training = np.array([samples.folds != chain.fold for chain in chains])
    vectors = design.setup.adjusted(
        (is_training[:, None] * targets).reshape(-1, targets.shape[1]).T
    )
    scaling, digest = Scaling(features.mean, features.scale), partial(_summed_squares, len(chains))
    marginal = yield VectorScan("find-rival", scaling, design.setup.in_view(vectors), digest)
    count = min(FOR_EACH_RESPONSE * len(targets), MOST_MARGINAL)
    places = [
        np.union1d(highest(scores, count), highest(np.linalg.norm(chain.mean, axis=0), JOINT))
        for scores, chain in zip(marginal["scores"], chains, strict=True)
    ]
    some = np.sort(design.order[evenly_spaced(len(design.order), MOST_SAMPLES)])
    is_training, targets = is_training[:, some], targets[:, some]
    wanted = np.unique(np.concatenate(places))
    values = yield from values_of(design.setup, features, wanted, samples.rows[some])
    operands = [Shared(each) for each in (values, design.setup.covariates[some], targets)]
    jobs = [
        (np.searchsorted(wanted, own), rows) for own, rows in zip(places, is_training, strict=True)
    ]
    answers = yield Tasks("elastic-net", _solve, operands, jobs)
    indices = np.empty((1 + len(RIDGES) * len(PENALTIES), *targets.shape))
    indices[0] = posterior[:, some]
    for answer, own in zip(answers, is_training, strict=True):
        indices[1:, :, ~own] = answer["held_out"]
    return [
        _blend(indices[..., own], targets[:, own], answer["coefs"], where)
        for own, answer, where in zip(is_training, answers, places, strict=True)
    ]


def _summed_squares(n_chains: int, products: Array) -> Arrays:
    return {"scores": (products**2).reshape(len(products), n_chains, -1).sum(axis=2).T}


def _blend(indices: Array, targets: Array, coefs: Array, places: Array) -> Blend:
    """`indices` has the posterior's, and then those of the rival's settings."""
    weights = softmax(log_likelihood_gains(indices[1:], targets) / TEMPER)
    lengths = np.linalg.norm(indices, axis=-1)
    factors = weights[:, None] * lengths[0] / np.where(lengths[1:] > 0, lengths[1:], np.inf)
    own, rival = indices[0], np.einsum("er,ers->rs", factors, indices[1:])
    mixtures = own + SHARES[:, None, None] * (rival - own)
    gains = log_likelihood_gains(mixtures, targets)
    share = float(SHARES[np.argmax(gains - SHARE_COST * targets.shape[1] * SHARES)])
    return Blend(share, places, share * np.einsum("er,erf->rf", factors, coefs))


def _solve(values: Array, covariates: Array, targets: Array, job: tuple[Array, Array]) -> Arrays:
    """For some rows of `values` and the training samples: settings × responses × features of
    "coefs", and their "held_out" indices."""
    values, is_training = values[job[0]], job[1]
    loadings = np.linalg.lstsq(covariates[is_training], values[:, is_training].T)[0]
    values = values - (covariates @ loadings).T
    training = values[:, is_training] / np.sqrt(is_training.sum())
    products = targets[:, is_training] @ training.T / np.sqrt(is_training.sum())
    penalties = PENALTIES * np.linalg.norm(products, axis=0).max(initial=0)
    coefs = _descend(training @ training.T, products, RIDGES, penalties)
    coefs = coefs.reshape(len(RIDGES) * len(PENALTIES), *products.shape)
    return {"coefs": coefs, "held_out": coefs @ values[:, ~is_training]}


@kernel
def _descend(gram: Array, products: Array, ridges: Array, penalties: Array) -> Array:
    """Ridges × penalties × responses × features, by block coordinate descent."""
    n_responses, size = products.shape
    solutions = np.zeros((len(ridges), len(penalties), n_responses, size))
    for a, ridge in enumerate(ridges):
        coefs, pulls = np.zeros(products.shape), products.copy()
        for b, penalty in enumerate(penalties):
            for visit in range(SWEEPS * size):
                j, squares = visit % size, 0.0
                for r in range(n_responses):
                    squares += (pulls[r, j] + gram[j, j] * coefs[r, j]) ** 2
                kept = 1 - penalty / math.sqrt(squares) if squares > penalty**2 else 0.0
                for r in range(n_responses):
                    new = kept * (pulls[r, j] + gram[j, j] * coefs[r, j]) / (gram[j, j] + ridge)
                    step, own, row = new - coefs[r, j], pulls[r], gram[j]
                    solutions[a, b, r, j] = coefs[r, j] = new
                    for k in range(size * (step != 0)):
                        own[k] -= step * row[k]
    return solutions
