"""Which way round a labelled table is."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from dasksir.errors import InputError
from dasksir.io.options import ReadOptions
from dasksir.io.text.ids import FEATURE_NAMES, SAMPLE_NAMES, counts_up, share

CLEAR_LEAN = 0.3
"""By how much more of the known IDs one side must have."""


def fixed_side_error(name: str) -> InputError:
    return InputError(f"the format of {name} fixes where its samples are; drop --samples-in")


def samples_side(
    path: Path,
    corner: str,
    rows: Collection[str],
    columns: Collection[str],
    options: ReadOptions,
    notes: list[str],
    evident: str | None = None,
) -> str:
    """Whether samples are in "rows" or in "columns"; a guess is noted.

    `corner` is the name above the labels of the rows, and `evident` what the content shows.
    """
    if given := options.samples_in or evident:
        return given
    samples, features = options.known_samples, options.known_features
    lean = share(rows, samples) - share(columns, samples)
    lean += share(columns, features) - share(rows, features)
    if lean > CLEAR_LEAN:
        return "rows"
    # Column numbers can equal numeric sample IDs by chance.
    if (lean < -CLEAR_LEAN and not counts_up(list(columns))) or FEATURE_NAMES.fullmatch(corner):
        side, other = "columns", "rows"
    elif SAMPLE_NAMES.fullmatch(corner) and corner.lower() not in ("id", "taxa"):
        return "rows"
    else:
        side, other = "rows", "columns"
    notes.append(f"{path}: samples are taken to be in {side}; if not, give --samples-in {other}")
    return side
