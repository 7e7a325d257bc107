"""Which features to believe. Features are numbered as in the design."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dasksir.matrix.reader import Array

PURITY = 0.5
"""The least correlation within a set; a looser one says little about where the effect is."""
CLOSE = 0.99
"""A feature that correlates this well with a member joins it, whatever the draws say."""
RANKING_DIGITS = 6
"""Kept before sorting, so that rounding, which depends on the chunks, breaks no tie."""


@dataclass(frozen=True)
class CredibleSet:
    features: Array
    """The likeliest first."""
    purity: float
    """The least absolute correlation between two members."""
    region: Array
    """The members, their proxies, and other candidates nearby."""
    linkage: Array
    """The squared correlation of each feature of the region with the first member."""


@dataclass(frozen=True)
class Beliefs:
    inclusion: Array
    """For every feature, the probability that it is in the model."""
    sets: list[CredibleSet]
    """The strongest effects first."""
    warnings: list[str] = field(default_factory=list)

    def joined(self, other: Beliefs) -> Beliefs:
        """About further directions. An effect that both have found keeps its first set."""
        taken = {feature for each in self.sets for feature in each.features.tolist()}
        new = [each for each in other.sets if taken.isdisjoint(each.features.tolist())]
        inclusion = np.maximum(self.inclusion, other.inclusion)
        return Beliefs(inclusion, self.sets + new, self.warnings or other.warnings)
