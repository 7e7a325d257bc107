"""PLINK's ways to name the data, such as `--bfile PREFIX`, as other spellings of DATA."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dasksir.errors import InputError

SOURCES = {
    "bfile": (".bed", "PREFIX.bed, .bim and .fam"),
    "pfile": (".pgen", "PREFIX.pgen, .pvar and .psam; vzs may follow"),
    "vcf": ("", "dosage=DS may follow"),
    "bcf": ("", "dosage=DS may follow"),
    "bgen": ("", "ref-first, ref-last or ref-unknown may follow"),
}
"""For each flag, the ending that its value lacks, and its help."""
LABEL_FILES = {
    "fam": "the samples of a .bed or .pgen; repeat it, or give a pattern, for several lists",
    "bim": "their variants; with a pattern, each goes with the chromosome in its name",
    "sample": "the samples of a BGEN file; repeat it, or give a pattern, for several lists",
}
IDLE_MODIFIERS = ("vzs", "ref-unknown")
"""Compressed files are found unasked, and a BGEN file's reference is unknown by default."""
ALLELE_ORDERS = ("ref-first", "ref-last")
DOSAGE = "dosage="


def add_plink_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data, as PLINK names it").add_argument
    for name, (ending, text) in SOURCES.items():
        metavar = "PREFIX" if ending else "FILE"
        add(f"--{name}", type=Path, action="append", metavar=metavar, help=text)
    for name, text in LABEL_FILES.items():
        add(f"--{name}", type=Path, action="append", metavar="FILE", help=text)


def without_modifiers(words: Sequence[str]) -> list[str]:
    """Left in place, the words that PLINK allows after a file's name would pass for DATA."""
    kept: list[str] = []
    layer = []
    for word in words:
        follows_file = _ends_with_file(kept)
        if follows_file and (word.startswith(DOSAGE) or word in ALLELE_ORDERS):
            layer = [f"--layer={word.removeprefix(DOSAGE)}"]
        elif not (follows_file and word in IDLE_MODIFIERS):
            kept.append(word)
    return layer + kept


def _ends_with_file(words: list[str]) -> bool:
    """As `--vcf FILE` or `--vcf=FILE` does."""
    flags = [f"--{name}" for name in SOURCES]
    if len(words) >= 2 and words[-2] in flags:
        return True
    return bool(words) and words[-1].startswith(tuple(f"{flag}=" for flag in flags))


def check_one_source(flags: dict[str, Any]) -> None:
    given = [name for name in SOURCES if name in flags]
    if len(given) > 1 or (given and flags.get("data")):
        raise InputError(f"name the data in one way: --{given[0]} cannot go with DATA or its like")


def with_data(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags, with PLINK's turned into `data`. Those of a configuration file yield to DATA."""
    rest = {name: value for name, value in flags.items() if name not in SOURCES}
    given = [name for name in SOURCES if name in flags]
    check_one_source({name: flags[name] for name in given})
    if given and flags.get("data"):
        logging.getLogger("dasksir").info("note: DATA is used, not the configured %s", given[0])
    elif given:
        paths, (ending, _) = flags[given[0]], SOURCES[given[0]]
        rest["data"] = [str(path).removesuffix(ending) + ending for path in paths]
    return rest
