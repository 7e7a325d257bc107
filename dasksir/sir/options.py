"""Every option of every method, checked in one place."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dasksir.errors import InputError, check_count
from dasksir.lasso.tuning import Tuning, make_tuning
from dasksir.study.design import Filters

METHODS = ("lasso-sir", "dt-sir", "matrix-lasso", "sir", "save")


@dataclass(frozen=True)
class Effort:
    """What a run of many traits spends on each. Users do not set it."""

    most_sweeps: int | None = None
    """See `Setup`."""
    signal_level: float | None = None
    """Asks for a p-value for any signal. With a larger one than this, no direction is sought."""


FULL_EFFORT = Effort()


@dataclass(frozen=True)
class Options:
    """See `LassoSIR` for their meaning."""

    method: str = "lasso-sir"
    n_directions: Any = "auto"
    n_slices: int = 20
    categorical: Any = "auto"
    refine: bool = True
    screen: int | None = None
    cv: Any = 10
    random_state: Any = 0
    alpha: str | float = "min"
    theory_constant: float = 1.0
    penalty: str = "lasso"
    l1_ratio: float = 0.5
    penalty_factors: Any = None
    feature_groups: Any = None
    standardize: bool = True
    quantile_normalize: bool = False
    min_maf: float = 0.0
    max_missing: float = 1.0
    n_pcs: int = 0
    association: bool = False

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {self.method!r}")
        if self.n_directions != "auto":
            check_count("n_directions (--directions), unless 'auto',", self.n_directions, 1)
        check_count("n_slices (--slices)", self.n_slices, 2)
        check_count("n_pcs (--pcs)", self.n_pcs, 0)
        if self.screen is not None:
            check_count("screen (--screen)", self.screen, 1)
        for name in ("refine", "standardize", "quantile_normalize", "association"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not self.theory_constant > 0:
            raise InputError(f"theory_constant must be above 0, not {self.theory_constant!r}")
        if self.filters.min_maf and self.quantile_normalize:
            raise InputError("min_maf (--maf) needs allele counts, not quantile-normalised values")
        if self.association and self.method != "lasso-sir":
            raise InputError(f"association (--association) needs LassoSIR, not {self.method}")
        self.tuning(2, 2)

    @property
    def is_classical(self) -> bool:
        """Whether the method inverts the covariance of all features, and so needs no folds."""
        return self.method in ("sir", "save")

    @property
    def filters(self) -> Filters:
        return Filters(self.min_maf, self.max_missing)

    @property
    def sets_penalty(self) -> bool:
        """Whether an option asks for a penalised fit, where the default would average models."""
        factors = np.asarray(1 if self.penalty_factors is None else self.penalty_factors, float)
        is_plain = self.penalty == "lasso" and self.alpha == "min" and self.screen is None
        return not (is_plain and self.standardize and np.isin(factors, (1, np.inf)).all())

    @property
    def dimension(self) -> int | None:
        return None if self.n_directions == "auto" else int(self.n_directions)

    def tuning(self, n: int, p: int) -> Tuning:
        # A pseudo-response has variance 1/λ̂, so for one of variance 1 the paper's λ̂ cancels.
        theory = self.theory_constant * math.sqrt(math.log(max(p, 2)) / n)
        return make_tuning(theory if self.alpha == "theory" else self.alpha)

    def plain(self) -> dict[str, Any]:
        """The options that are single values, for JSON; arrays and splitters are left out."""
        values = ((field.name, getattr(self, field.name)) for field in fields(self))
        plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in values}
        return {name: v for name, v in plain.items() if isinstance(v, str | int | float | None)}
