"""Sparse linear fits of several responses at once: the sampler, blended with its rivals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.averaging import blending
from dasksir.averaging.beliefs import Beliefs
from dasksir.averaging.blending import CUTS
from dasksir.averaging.combining import combinations, out_of_fold
from dasksir.averaging.credible import inclusion_only
from dasksir.averaging.finemapping import fine_map
from dasksir.averaging.parts import TrainingSets
from dasksir.averaging.rivals import Rival, rivals_of
from dasksir.averaging.search import Search
from dasksir.lasso.path import Fit
from dasksir.lasso.trace import Trace, places_in
from dasksir.lasso.tuning import standard_error
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.study.design import Design

LAPS_TIMES_SAMPLES, FEWEST_LAPS, MOST_LAPS = 20_000, 10, 40
"""Small samples leave the model less certain, so their average takes more laps."""


@dataclass(frozen=True)
class Outcome:
    """Indices are samples × responses, in the order of the fitted rows."""

    fits: list[Fit]
    in_sample: Array
    beliefs: Beliefs
    blend: dict[str, float]

    def with_inserted(self, place: int, other: Outcome) -> Outcome:
        """The other's fits after the first `place` of these."""
        fits = [*self.fits[:place], *other.fits, *self.fits[place:]]
        indices = np.hstack([self.in_sample[:, :place], other.in_sample, self.in_sample[:, place:]])
        if not place:
            return Outcome(fits, indices, other.beliefs, other.blend)
        return Outcome(fits, indices, self.beliefs.joined(other.beliefs), self.blend)


class Averager:
    """`fit` may be called again with new responses, and starts from the fit that it has.

    Within this class, samples are in the design's order and come last.
    """

    def __init__(self, design: Design, guesses: Array, *, with_lasso: bool) -> None:
        self.with_lasso = with_lasso
        self.design, self.sets, self.guesses = design, TrainingSets.of(design), guesses
        self.search: Search | None = None

    def fit(self, responses: Array, slack: Array | None = None) -> Program[Array]:
        """The out-of-fold indices. `slack` is how far each first response lies above its bound."""
        self.targets = responses[self.design.order].T
        if (search := self.search) is None:
            search = self.search = Search.of(self.design, self.sets, responses, slack)
            yield from search.run(self.guesses)
        else:
            yield from search.run_again(responses)
        laps = LAPS_TIMES_SAMPLES // len(responses)
        yield from search.advance(int(np.clip(laps, FEWEST_LAPS, MOST_LAPS)))
        fitted = yield from out_of_fold(search.held, [chain.mean for chain in search.chains[:-1]])
        rivals = yield from rivals_of(search, responses, self.with_lasso)
        return self.design.unsorted(self._blend(search, fitted, rivals).T)

    def _blend(self, search: Search, own: Array, rivals: list[Rival]) -> Array:
        """The blended indices. Each training set keeps the sampler's scale and its rivals' part."""
        indices = np.vstack([own[None], *(rival.indices for rival in rivals)])
        counts = np.array([1, *(len(rival.indices) for rival in rivals)])
        odds = np.array([1, *(rival.odds for rival in rivals)])
        priors, ends = np.repeat(odds / counts, counts), np.cumsum(counts)[:-1]
        self.scales, self.rival_coefs, blended = [], [], np.empty(own.shape)
        for number, held_out in enumerate(self.sets.held_out):
            shares, scales = blending.blend(indices, self.targets, held_out, priors)
            blended[:, held_out] = np.einsum("er,ers->rs", scales, indices[..., held_out])
            coefs = np.zeros((len(own), len(search.features)))
            for rival, some in zip(rivals, np.split(scales, ends)[1:], strict=True):
                coefs[:, rival.places[number]] += np.einsum("er,erf->rf", some, rival.coefs[number])
            self.scales.append(scales[0][:, None])
            self.rival_coefs.append(Trace(search.features, coefs)[:])
        names = ["sampler", *(rival.name for rival in rivals)]
        self.shares = dict(zip(names, np.add.reduceat(shares, [0, *ends]).tolist(), strict=True))
        return blended

    def finish(self, *, is_signal: bool) -> Program[Outcome]:
        """The last fit without its negligible weights. Without signal, there are no sets."""
        search, design = self.search, self.design
        assert search is not None
        levels = CUTS * np.sqrt(search.chains[-1].mean_noise.mean() / len(design.order))
        features, folds = search.features, list(enumerate(search.chains[:-1]))
        paths = [self._path(number, features, chain.mean, levels) for number, chain in folds]
        # Each weight is combined once, in the band between two cuts.
        bands = [np.diff(path, axis=0, prepend=0).reshape(-1, len(features)) for path in paths]
        fitted = yield from out_of_fold(search.held, bands)
        indices = fitted.reshape(len(CUTS), *self.targets.shape).cumsum(axis=0)
        cuts = [blending.highest_cut(indices, self.targets, out) for out in self.sets.held_out]
        by_fold = [Trace(features, path[cut]) for path, cut in zip(paths, cuts, strict=False)]
        if is_signal:
            search, beliefs = yield from fine_map(search)
            chains = search.chains
        else:
            chains = search.chains[-1:]
            beliefs = inclusion_only(len(design.mean), features, chains[0].inclusion)
        mean = np.mean([chain.mean for chain in chains], axis=0)
        whole = self._path(len(folds), search.features, mean, levels)
        (in_sample,) = yield from combinations(search.held, [whole[cuts[-1]]])
        fits = []
        for r, target in enumerate(self.targets):
            path = Trace.sorted(search.features, whole[:, r])[:]
            solutions = [trace[r : r + 1] for trace in by_fold] + [path[cuts[-1] : cuts[-1] + 1]]
            fits.append(self._as_fit(levels, cuts, path, solutions, indices[:, r], target))
        self.search = None  # the workers may let go of the features
        return Outcome(fits, design.unsorted(in_sample.T), beliefs, self.shares)

    def _path(self, number: int, features: Array, mean: Array, levels: Array) -> Array:
        """Cuts × responses × features of a training set's blend. The largest weights stay."""
        coefs, rival = self.scales[number] * mean, self.rival_coefs[number]
        coefs[:, places_in(features, rival.features)] += rival.coefs
        sizes = np.linalg.norm(coefs, axis=0)
        # With fewer features than responses, a direction would be lost.
        needed = np.sort(sizes)[-len(coefs) :][0] / 2
        return coefs * (sizes >= np.minimum(levels, needed)[:, None, None])

    def _as_fit(
        self,
        levels: Array,
        cuts: list[int],
        path: Trace,
        solutions: list[Trace],
        indices: Array,
        target: Array,
    ) -> Fit:
        """One response's results, with the least weight that is kept in place of a penalty."""
        folds, unsorted = self.sets.held_out[:-1], self.design.unsorted
        errors = np.array([((indices - target)[:, out] ** 2).sum(axis=1) for out in folds])
        sizes = np.array([out.stop - out.start for out in folds])
        index = np.concatenate([indices[cut, out] for cut, out in zip(cuts, folds, strict=False)])
        return Fit(
            penalties=levels,
            cv_error=errors.sum(axis=0) / len(target),
            cv_se=standard_error(errors, sizes),
            chosen=cuts[-1],
            path=path,
            solutions=Trace.stack(solutions),
            index=unsorted(index),
            errors=unsorted((index - target) ** 2),
            converged=True,
        )
