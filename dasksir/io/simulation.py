"""The paper's thirteen settings, as matrices that are generated wherever they are read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from dasksir.errors import InputError, check_count
from dasksir.matrix.reader import Array, Reader

BAND, STRIPE = 32768, 64
"""Each such rectangle has a random stream of its own, so any part can be made alone."""
BETWEEN = 0.1
"""Under the dense covariance, the correlation of a true feature with any other kind."""
USUAL_RHO, USUAL_DENSE_RHO = 0.5, 0.2
MOST_RHO = 0.99
"""Nearer to 1, a stripe would depend on too many of those before it."""
FORGOTTEN = -20
"""The logarithm of a correlation that is lost in rounding to single precision."""
FREQUENCIES = 0.1, 0.5
"""The range of the counted allele's, so that all variants are common."""
TRUTH, NOISE, VALUES, ALLELES, FACTORS = range(1, 6)
"""The keys of the random streams."""


@dataclass(frozen=True)
class Setting:
    """`link` takes the indices and as many noise terms; `sizes` counts each index's features."""

    sizes: tuple[int, ...]
    link: Callable[[Array, Array], Array]
    ones: bool = False
    categorical: bool = False


SETTINGS = {
    "I": Setting((10,), lambda z, e: z[0] + e[0]),
    "II": Setting((20,), lambda z, e: z[0] ** 3 / 2 + e[0]),
    "III": Setting((10,), lambda z, e: np.sin(z[0]) * np.exp(z[0]) + e[0]),
    "IV": Setting((50,), lambda z, e: np.exp(z[0] / 10) + e[0]),
    "V": Setting((7,), lambda z, e: np.exp(z[0] + e[0])),
    "VI": Setting((4, 3), lambda z, e: abs(z[1] / 4 + 2) ** 3 * np.sign(z[0]) + e[0], ones=True),
    "VII": Setting((7, 5), lambda z, e: z[0] * np.exp(z[1]) + e[0]),
    "VIII": Setting((7, 5), lambda z, e: z[0] * np.exp(z[1] + e[0])),
    "IX": Setting((8, 4), lambda z, e: z[0] * (2 + z[1] / 3) ** 2 + e[0], ones=True),
    "X": Setting((10,), lambda z, e: 1 * (z[0] + e[0] > 0), categorical=True),
    "XI": Setting((7,), lambda z, e: 1 * (np.exp(z[0]) + e[0] > 0), categorical=True),
    "XII": Setting((20,), lambda z, e: 1 * (z[0] ** 3 / 2 + e[0] > 0), categorical=True),
    "XIII": Setting(
        (7, 5), lambda z, e: 1 + (z[0] + e[0] > 0) * (1 + (z[1] + e[1] > 0)), categorical=True
    ),
}


class Simulation(Reader):
    """The true features come first. With `genotypes`, each is cut into allele counts 0, 1, 2."""

    def __init__(
        self,
        setting: str,
        n: int,
        p: int,
        *,
        seed: int = 0,
        covariance: str = "ar",
        rho: float | None = None,
        genotypes: bool = False,
    ) -> None:
        if setting.upper() not in SETTINGS:
            raise InputError(f"the setting must be one of {', '.join(SETTINGS)}, not {setting!r}")
        self.name, self.seed, self.dense = setting.upper(), seed, covariance == "dense"
        self.n_true = sum(self.setting.sizes)
        check_count("--samples", n, 2)
        check_count(f"--features in setting {self.name}", p, self.n_true)
        check_count("--seed", seed, 0)
        usual, least = (USUAL_DENSE_RHO, BETWEEN) if self.dense else (USUAL_RHO, -MOST_RHO)
        self.rho = usual if rho is None else rho
        if not least <= self.rho <= MOST_RHO:
            raise InputError(f"--rho must be from {least} to {MOST_RHO} here, not {rho}")
        self.shape, self.chunks = (n, p), (min(n, BAND), STRIPE)
        self.dtype = np.dtype(np.int8 if genotypes else np.float32)

    @property
    def setting(self) -> Setting:
        return SETTINGS[self.name]

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, list(SETTINGS).index(self.name), *key])

    def truth(self) -> Array:
        """The true directions, over the first `n_true` features."""
        sizes = self.setting.sizes
        owner = np.repeat(np.arange(len(sizes)), sizes) == np.arange(len(sizes))[:, None]
        return owner * (
            1.0 if self.setting.ones else self._random(TRUTH).standard_normal(self.n_true)
        )

    def response(self) -> Array:
        values = self.read(slice(0, self.shape[0]), slice(0, self.n_true)).astype(np.float64)
        if self.dtype == np.int8:
            values -= values.mean(axis=0)
        indices = self.truth() @ values.T
        return self.setting.link(indices, self._random(NOISE).standard_normal(indices.shape))

    def read(self, rows: slice, columns: slice) -> Array:
        first = rows.start // BAND
        bands = [self._band(band, columns) for band in range(first, -(-rows.stop // BAND))]
        values = bands[0] if len(bands) == 1 else np.hstack(bands)
        return values.T[rows.start - first * BAND : rows.stop - first * BAND]

    def _band(self, band: int, columns: slice) -> Array:
        """Features × samples."""
        height = min(BAND, self.shape[0] - band * BAND)
        result = np.empty((columns.stop - columns.start, height), self.dtype)
        for start, values in self._stripes(band, height, columns):
            low, high = max(start, columns.start), min(start + STRIPE, columns.stop)
            if high <= low:
                continue
            if self.dtype == np.int8:
                frequencies = self._random(ALLELES, start).uniform(*FREQUENCIES, (STRIPE, 1))
                values = _allele_counts(values, frequencies)
            result[low - columns.start : high - columns.start] = values[low - start : high - start]
        return result

    def _stripes(self, band: int, height: int, columns: slice) -> Iterator[tuple[int, Array]]:
        """The first column and the normal values of each stripe on which the columns depend."""
        # An AR(1) chain forgets its start: begin far enough back for that to be below rounding.
        memory = 0 if self.dense or not self.rho else math.ceil(FORGOTTEN / math.log(abs(self.rho)))
        first, last = max(0, columns.start - memory) // STRIPE * STRIPE, None
        for start in range(first, columns.stop, STRIPE):
            values = self._random(VALUES, band, start).standard_normal((STRIPE, height), np.float32)
            if self.dense:
                is_true = start + np.arange(STRIPE) < self.n_true
                values *= math.sqrt(1 - self.rho)
                values += self._factors(band, height)[is_true.astype(int)]
            else:
                for line in values:
                    if last is not None:
                        line *= math.sqrt(1 - self.rho**2)
                        line += self.rho * last
                    last = line
            yield start, values

    def _factors(self, band: int, height: int) -> Array:
        """What the null features share, and what the true ones do."""
        common, *own = self._random(FACTORS, band).standard_normal((3, height), np.float32)
        return math.sqrt(BETWEEN) * common + math.sqrt(self.rho - BETWEEN) * np.array(own)


def _allele_counts(normal: Array, frequency: Array) -> Array:
    """Counts in Hardy-Weinberg proportions."""
    one, two = ndtri([(1 - frequency) ** 2, 1 - frequency**2]).astype(np.float32)
    return (normal > one).view(np.int8) + (normal > two).view(np.int8)


def subspace_error(estimate: Array, truth: Array) -> float:
    """‖P̂ − P‖_F between the spans of the rows. `truth` may cover only the first features."""
    from scipy.linalg import orth

    true = orth(truth.T)
    found = orth(estimate.T) if estimate.any() else np.empty((estimate.shape[1], 0))
    overlap = ((found[: len(true)].T @ true) ** 2).sum()
    return math.sqrt(max(0, found.shape[1] + true.shape[1] - 2 * overlap))
