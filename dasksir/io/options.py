"""What settles how a source is read."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from dasksir.errors import InputError

LABEL_FLAGS = {
    "fam": "a .bed or .pgen file",
    "bim": "a .bed or .pgen file",
    "sample": "a BGEN file",
}


@dataclass(frozen=True)
class ReadOptions:
    """See `open_matrix`. IDs known from elsewhere tell which way round a text matrix is."""

    layer: str | None = None
    samples_in: str | None = None
    missing: float | None = None
    decimal: str | None = None
    scratch: Path | None = None
    known_samples: Collection[str] = ()
    known_features: Collection[str] = ()
    fam: Sequence[Path] = ()
    bim: Sequence[Path] = ()
    sample: Sequence[Path] = ()
    """Like the two before: files or patterns, in place of those beside the genotypes."""

    def __post_init__(self) -> None:
        if self.missing is not None and not math.isfinite(self.missing):
            raise InputError("missing (--missing) must be a finite number; NaN is always missing")
        if self.samples_in not in (None, "rows", "columns"):
            raise InputError(f"samples_in must be 'rows' or 'columns', not {self.samples_in!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")

    def known_ids(self) -> set[str]:
        return {*self.known_samples, *self.known_features}

    def refuse_layer(self, name: str) -> None:
        """For a source that has only one matrix."""
        if self.layer:
            raise InputError(f"{name} has no layers to choose from with layer (--layer)")
