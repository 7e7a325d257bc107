"""The search for candidates: passes over all features alternate with runs of the sampler.

In each pass a chain picks its own candidates from its own training samples, and the workers hold
the union. Only the start of a large study is shared: see `Search.run`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dasksir.averaging import background
from dasksir.averaging.background import INFLATED, MANY_DOUBTS
from dasksir.averaging.chains import Chain, Likelihood, sample
from dasksir.averaging.combining import combinations
from dasksir.averaging.gibbs import BACKGROUND, BARRED, ZERO
from dasksir.averaging.parts import TrainingSets, hold
from dasksir.averaging.prior import BACKGROUND_STRENGTH
from dasksir.lasso.trace import places_in
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, Held, Program
from dasksir.study.design import Design
from dasksir.study.passes import Scaling, VectorScan

FEWEST = 400
"""Candidates of a chain that has found nothing yet."""
FOR_EACH_EFFECT = 8
"""Candidates: an effect's proxies, and features that may be next."""
FOR_EACH_DOUBT = 100
"""Candidates of the last run: where many effects are in doubt, more are too weak to see."""
TAKE_ALL = 1500
"""With no more features than this, a search costs more than it saves."""
RESOLVING_SHARE, MOST_RESOLVED = 0.3, 6000
"""With this many samples for each feature, any may matter jointly: take all, up to this many."""
LEFT_IN = 2.5
"""Standard errors of each effect that stay in the residual of a pass, to draw in its proxies."""
STILL_LIKELY = 0.02
"""A candidate with this probability of inclusion stays one."""
CONCEIVABLE = 0.001
"""With less in every fold, it would add nothing to the last run."""
FEW_SAMPLES = 600
"""With more, the elastic net hardly ever gets a share."""
MARGINAL, JOINT = 150, 50
"""The elastic net's features: those that do best alone, and those that do best in the sampler."""
MOST_ROUNDS = 10
"""Each costs a pass, so a trait that keeps gaining is left to the background."""
LEAST_GAIN, CHANCE_GAIN = 0.02, 10
"""A round that lowers the noise by less than this share, or than this over n, is the last."""
SWEEPS = 2
"""Over a part in one visit: a second sweep needs no new products with the residuals."""
SETTLING_LAPS, SEARCH_LAPS = 4, 4
"""For chains to take in new candidates; and for the averages that guide the next pass."""
FIRST_BACKGROUND, WEAK_BACKGROUND = 0.3, 0.09
"""The background's variance over the noise's when it is switched on; and that of a weak one."""
BACKGROUND_LAPS, LAPS_AT_ONCE = 20, 10
"""For it to settle; and between two checkpoints."""


def is_well_resolved(n: int, p: int) -> bool:
    return p <= MOST_RESOLVED and n >= RESOLVING_SHARE * p


@dataclass
class Search:
    """One chain for each training set, on the features that are `held`."""

    design: Design
    sets: TrainingSets
    likelihood: Likelihood
    chains: list[Chain]
    held: Held
    marginal: list[Array] = field(default_factory=list)
    """For each chain, the features that did best on their own."""
    inflation: float = 1.0
    """The mean chi-square statistic, in the last pass, of the features that were not held."""
    last_scores: Array = field(default_factory=lambda: np.empty(0))
    """Of all features in that pass, for the chain on all samples."""

    @classmethod
    def of(
        cls, design: Design, sets: TrainingSets, responses: Array, slack: Array | None
    ) -> Search:
        """For samples × responses. `slack` is how far each first response lies above its bound."""
        targets, p = np.ascontiguousarray(responses[design.order].T), int(design.usable.sum())
        likelihood = Likelihood(p, np.empty(0, int), np.empty(0))
        if slack is not None:
            censored = np.flatnonzero(slack[design.order])
            likelihood = Likelihood(p, censored, (targets[0] - slack[design.order])[censored])
        seeds = np.random.SeedSequence(design.setup.folds.seed).generate_state(len(sets)).tolist()
        chains = [Chain.first(seeds[~k], sets, k, targets, p) for k in range(len(sets))]
        return cls(design, sets, likelihood, chains, hold(design, sets, np.empty(0, int), 0))

    @property
    def features(self) -> Array:
        return self.held.features

    @property
    def has_background(self) -> bool:
        return self.likelihood.n_background > 0

    def run(self, guesses: Array | None = None) -> Program[None]:
        """`guesses` are features that did well on all samples. They spare a large study a pass.

        They would flatter the held-out samples, so a chain keeps one only if its own training
        samples support it, as a pass would have shown.
        """
        n, p = len(self.design.order), self.likelihood.p
        if guesses is None or n <= FEW_SAMPLES:
            allowed = yield from self._candidates()
            self.marginal = [features[:MARGINAL] for features in allowed]
        else:
            allowed = [guesses] * len(self.chains)
        if p <= TAKE_ALL or is_well_resolved(n, p):
            yield from self._add_background()
            return
        self._move_to(allowed)
        yield from self._settle()
        yield from self._grow()

    def run_again(self, responses: Array) -> Program[None]:
        """For new responses, from where the chains are."""
        targets = np.ascontiguousarray(responses[self.design.order].T)
        self.chains = [chain.retargeted(self.sets, targets) for chain in self.chains]
        yield from self.advance(SETTLING_LAPS)
        if not self.has_background:
            yield from self._grow()

    def _grow(self) -> Program[None]:
        for _ in range(MOST_ROUNDS):
            before = self._log_noise()
            self._move_to((yield from self._candidates()))
            yield from self._settle()
            if before - self._log_noise() < max(LEAST_GAIN, CHANCE_GAIN / len(self.design.order)):
                break
        extent = yield from self._background_extent()
        if extent == "all":
            yield from self._add_background()
        elif extent == "likeliest":
            self._move_to((yield from self._candidates(background.WEAK_FEATURES)))
            p = self.likelihood.p
            yield from self._switch_on(background.likeliest_pool(p), WEAK_BACKGROUND / p)

    def _settle(self) -> Program[None]:
        yield from self.advance(SETTLING_LAPS, is_settling=True)
        yield from self.advance(SEARCH_LAPS)

    def strongest(self) -> list[Array]:
        """For each chain, the sorted places of the features that do best alone or in its models."""
        places = []
        for chain, marginal in zip(self.chains, self.marginal, strict=True):
            sizes = np.linalg.norm(chain.mean, axis=0).astype(np.float32)
            joint = np.argsort(-sizes, kind="stable")[: min(JOINT, np.count_nonzero(sizes))]
            places.append(np.union1d(joint, places_in(self.features, marginal)))
        return places

    def conceivable_features(self) -> Array:
        """Those that any chain gives a chance, and the next best if many effects are in doubt."""
        if self.has_background:
            return self.features
        has_chance = np.any([chain.inclusion > CONCEIVABLE for chain in self.chains], axis=0)
        whole = self.chains[-1]
        best = np.argsort(-self.last_scores, kind="stable")[: int(FOR_EACH_DOUBT * whole.n_doubts)]
        held = self.features[has_chance | (whole.kinds != BARRED)]
        return np.union1d(held, best[self.design.usable[best]])

    def let_go(self) -> None:
        """So that the workers have room for other features."""
        self.held = hold(self.design, self.sets, np.empty(0, int), 0)

    def _log_noise(self) -> float:
        return float(np.mean([np.log(chain.mean_noise).sum() for chain in self.chains]))

    def advance(
        self, laps: int, sweeps: int = SWEEPS, *, is_settling: bool = False
    ) -> Program[None]:
        self.chains = yield from sample(
            self.held, self.chains, self.likelihood, laps, sweeps, is_settling
        )

    def _fitted(self, coefs: list[Array]) -> Program[list[Array]]:
        """For each chain, its coefficients' combinations net of the covariates, for all samples."""
        pairs = zip(self.chains, (yield from combinations(self.held, coefs)), strict=False)
        return [self.sets.net(chain.training_set, values) for chain, values in pairs]

    def _move_to(self, allowed: list[Array]) -> None:
        features = np.unique(np.concatenate(allowed))
        pairs = zip(self.chains, allowed, strict=True)
        self.chains = [chain.moved(self.features, features, own) for chain, own in pairs]
        self.held = hold(self.design, self.sets, features, len(self.chains[0].coefs))

    def _candidates(self, fewest: int = FEWEST) -> Program[list[Array]]:
        """A pass: for each chain the features that it keeps, and those that may matter most."""
        fitted = [np.zeros(1)] * len(self.chains)
        if len(self.features):
            fitted = yield from self._fitted([self._shrunken(chain) for chain in self.chains])
        vectors = [
            self.sets.training(chain.training_set, chain.mean_responses - values)
            / np.sqrt(chain.mean_noise)[:, None]
            for chain, values in zip(self.chains, fitted, strict=True)
        ]
        scores = (yield from score_features(self.design, np.array(vectors))).copy()
        outside = np.delete(scores[-1], self.features).sum(dtype=float)
        self.inflation = outside / max(self.likelihood.p - len(self.features), 1) / vectors[-1].size
        self.last_scores = scores[-1]
        for own, marginal in zip(scores, self.marginal, strict=False):
            own[marginal] = np.inf
        return [self._best(*pair, fewest) for pair in zip(self.chains, scores, strict=True)]

    def _shrunken(self, chain: Chain) -> Array:
        errors = np.sqrt(chain.mean_noise / self.sets.size(chain.training_set))
        sizes = np.linalg.norm(chain.mean / errors[:, None], axis=0)
        left = np.minimum(LEFT_IN * chain.inclusion, sizes)
        return chain.mean * (1 - left / np.where(sizes > 0, sizes, 1))

    def _best(self, chain: Chain, scores: Array, fewest: int) -> Array:
        scores = np.where(self.design.usable, scores, -1)
        scores[self.features[(chain.kinds > ZERO) | (chain.inclusion > STILL_LIKELY)]] = np.inf
        count = fewest + int(FOR_EACH_EFFECT * chain.n_effects) + int(np.isinf(scores).sum())
        count = min(count, self.likelihood.p)
        best = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
        return best[np.argsort(-scores[best], kind="stable")[:count]]

    def _background_extent(self) -> Program[background.Extent]:
        folds = self.chains[:-1]
        has_many_doubts = self.chains[-1].n_doubts > MANY_DOUBTS
        is_suspected = self.inflation > INFLATED or has_many_doubts
        if not folds or not (is_suspected or background.is_cheap(self.design)):
            return "none"
        responses = [self.sets.net(chain.training_set, chain.mean_responses) for chain in folds]
        fitted = yield from self._fitted([chain.mean for chain in folds])
        extent = yield from background.extent_of(self.design, self.sets, responses, fitted)
        # Those effects have taken up part of the background, so it is stronger than it seems.
        return "all" if extent == "likeliest" and has_many_doubts else extent

    def _add_background(self) -> Program[None]:
        spaced = background.background_features(self.design)
        self._move_to([np.union1d(spaced, self.features[c.kinds != BARRED]) for c in self.chains])
        yield from self._switch_on(len(spaced), FIRST_BACKGROUND / len(spaced))

    def _switch_on(self, pool: int, variance: float) -> Program[None]:
        """The background's share moves slowly, so it starts from a likely value.

        That gives the average feature this `variance`, over the noise's.
        """
        self.likelihood = replace(self.likelihood, n_background=pool)
        n, q = len(self.design.order), len(self.chains[0].coefs)
        is_background = np.arange(len(self.chains[0].odds)) == BACKGROUND
        odds = min(n * variance / BACKGROUND_STRENGTH, 1 / q)
        self.chains = [replace(c, odds=np.where(is_background, odds, c.odds)) for c in self.chains]
        for _ in range(BACKGROUND_LAPS // LAPS_AT_ONCE):
            # Chains that took all features at once have not settled before.
            yield from self.advance(LAPS_AT_ONCE, is_settling=self.chains[0].lap == 0)


def score_features(design: Design, vectors: Array) -> Program[Array]:
    """A pass for each feature's squared products with chains × responses × samples vectors."""
    columns = design.unsorted(vectors.reshape(-1, vectors.shape[-1]).T)
    digest = partial(_summed_squares, len(vectors))
    scan = VectorScan("find-candidates", Scaling.of(design), design.setup.in_view(columns), digest)
    return (yield scan)["scores"]


def _summed_squares(n_chains: int, products: Array) -> Arrays:
    # In single precision twins tie exactly, whatever the chunks.
    squares = (products**2).reshape(len(products), n_chains, -1)
    return {"scores": squares.sum(axis=2).T.astype(np.float32)}
