"""Whether the values to be scored are in the units that a model was fitted in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dasksir.errors import examples
from dasksir.matrix.reader import Array
from dasksir.model.model import Model

N_PROBES = 16
"""Other units move most features, so a few tell. Each costs a number for every sample."""
FAR_MEAN = 2.0
"""In training standard deviations. Cases alone, or another ancestry, seldom move this far."""
CHANCE_ERRORS = 3.0
"""Standard errors that are added to it, since a few samples have any mean."""
FAR_SPREAD = 4.0
"""The factor by which a spread may grow or shrink."""
MIN_FOR_SPREAD = 20
"""Fewer samples say too little about a spread."""
PERCENTILES = ndtri(np.linspace(0.005, 0.995, 100))
"""As normal scores. A feature's values at them give its moments in its own units."""


@dataclass(frozen=True)
class Probes:
    """The found features that weigh most, with their training moments in the data's own units."""

    rows: Array
    names: Array
    mean: Array
    sd: Array
    are_genotypes: bool

    @classmethod
    def of(cls, model: Model, is_found: Array) -> Probes:
        features = model.features
        mean, sd = features["mean"].to_numpy(), features["sd"].to_numpy()
        order = np.argsort(-np.abs(model.directions * sd).max(axis=0, initial=0), kind="stable")
        rows = order[is_found[order]][:N_PROBES]
        mean, sd = mean[rows], sd[rows]
        if model.quantiles is not None and len(rows):  # then the moments are of normal scores
            raw = [np.interp(PERCENTILES, *model.quantiles[row][::-1]) for row in rows]
            mean, sd = np.mean(raw, axis=1), np.std(raw, axis=1)
        names = features.get("feature", features["column"]).to_numpy()[rows]
        return cls(rows, names, mean, sd, "effect_allele" in features)

    def warnings(self, values: Array, source: str) -> list[str]:
        """From samples × probes, with NaN where missing."""
        seen = np.ma.masked_invalid(values)
        counts = seen.count(axis=0)
        # Allele counts are in the right units, however much their frequencies differ.
        if not counts.any() or (self.are_genotypes and seen.min() >= 0 and seen.max() <= 2):
            return []
        mean, sd = seen.mean(axis=0).filled(np.nan), seen.std(axis=0).filled(np.nan)
        allowance = FAR_MEAN + CHANCE_ERRORS / np.sqrt(np.maximum(counts, 1))
        # A rare feature may well be constant in a small cohort.
        has_other_spread = (sd > FAR_SPREAD * self.sd) | ((sd > 0) & (sd < self.sd / FAR_SPREAD))
        is_far = np.abs(mean - self.mean) > allowance * self.sd
        is_far |= has_other_spread & (counts >= MIN_FOR_SPREAD)
        if 2 * is_far.sum() < np.count_nonzero(counts):
            return []
        first = is_far.argmax()
        return [
            f"in {source}, {is_far.sum()} of the model's {len(self.rows)} leading features lie far "
            f"from their training means and spreads: {examples(self.names[first : first + 1])} has "
            f"mean {mean[first]:.3g} and sd {sd[first]:.3g}, against {self.mean[first]:.3g} and "
            f"{self.sd[first]:.3g}. The scores mean little unless the data has the same scale and "
            "normalisation as in the fit, such as logarithms rather than counts"
        ]
