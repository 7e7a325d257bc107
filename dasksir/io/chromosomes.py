"""The names of chromosomes, which files spell in several ways."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from dasksir.matrix.reader import Array

HUMAN_CODES = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
"""PLINK's numbers. 25 is the pseudo-autosomal part of X."""
OTHER_NAMES = {"M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
NOT_HUMAN = {"25": (2_800_000, 154_000_000), "26": (17_000, np.inf)}
"""Base pairs between the two pseudo-autosomal regions, and beyond the mitochondrion's end."""

Spelling = Callable[[object], str]


def plain_chromosome(name: object) -> str:
    text = str(name).upper().removeprefix("CHR")
    text = str(int(text)) if text.isdecimal() else text
    return OTHER_NAMES.get(text, text)


def respelled(chromosomes: pd.Series, spelling: Spelling = plain_chromosome) -> Array:
    codes, names = pd.factorize(chromosomes, use_na_sentinel=False)
    return np.array(list(map(spelling, names)), object)[codes]


def common_spelling(*tables: pd.DataFrame) -> Spelling:
    """Gives a chromosome one name in all these tables, which may also have a `position`.

    PLINK's numbers for X, Y and MT become those letters, unless they number autosomes.
    """
    codes = HUMAN_CODES if all(map(_may_be_human, tables)) else {}
    return lambda name: codes.get(plain := plain_chromosome(name), plain)


def _may_be_human(table: pd.DataFrame) -> bool:
    names = set(map(plain_chromosome, table["chromosome"].unique()))
    if {"23", "X"} <= names or {"27", "28", "29"} & names:
        return False
    for code in names & NOT_HUMAN.keys() if "position" in table else ():
        positions = table["position"][respelled(table["chromosome"]) == code]
        if positions.between(*NOT_HUMAN[code]).mean() > 0.5:
            return False
    return True
