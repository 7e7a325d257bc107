"""Whether enough of a model was found in a matrix, and if not, why."""

from __future__ import annotations

import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.formats.plink_text import HETEROZYGOTE_ENDING
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.model.alleles import Relation
from dasksir.model.candidates import Records, having
from dasksir.model.labels import has_reference
from dasksir.model.model import READABLE, Model

STRAY_POSITIONS = 0.1
"""Up to this share of a model's positions may be found by chance in another build."""


def overlap_warnings(
    model: Model, matrix: Matrix, absent: Array, min_overlap: float, cause: str
) -> list[str]:
    if not absent.any():
        return []
    ours = model.features
    weights = ((model.directions * ours["sd"].to_numpy()) ** 2).T
    share = (weights[~absent].sum(axis=0) / weights.sum(axis=0)).min()
    problem = (
        f"{matrix.name} has only {(~absent).sum()} of the model's {len(ours)} features, with "
        f"{share:.0%} of its weight; absent or with other alleles: "
        f"{examples(ours['feature'][absent])}"
    )
    # Most features of a large model weigh next to nothing, so their count says little.
    overlap = share if len(ours) > READABLE else min(share, 1 - absent.mean())
    if overlap >= min_overlap:
        return [_sentences(problem, "The training means stand in for them", cause)]
    names = f"Its own features are named like {examples(matrix.feature_ids, 2)}"  # type: ignore[arg-type]
    verdict = "That is too little overlap"
    # With nothing found, a lower limit would only give everyone the same score.
    if not absent.all():
        verdict += "; lower min_overlap (--min-overlap) to score with the rest"
    raise InputError(_sentences(problem, names, verdict, cause))


def _sentences(*parts: str) -> str:
    return ". ".join(part for part in parts if part)


def likely_cause(matrix: Matrix, records: Records, pairs: pd.DataFrame, absent: Array) -> str:
    """Why the `absent` features were not found, with a remedy; empty if nothing points to one."""
    ours, missed = records.ours[absent], pairs[absent[pairs["row"]]]
    flipped = having(missed, Relation.OTHER_STRAND) & ~having(missed, Relation.OTHER_VARIANT)
    if count := missed["row"][flipped].nunique():
        return (
            f"{count} of them are at the right position under another ID, with the alleles of the "
            "other strand: put both on one strand (plink --flip), or give both the same IDs"
        )
    if count := missed["row"][having(missed, Relation.MIRRORED_INDEL)].nunique():
        return (
            f"{count} of them are indels whose alleles stand the other way round, and an insertion "
            "is not the deletion with the same two strings: set the reference alleles of both "
            "from the genome (plink2 --ref-from-fa)"
        )
    if count := missed["row"][having(missed, Relation.COUNTED_UNKNOWN)].nunique():
        return (
            f"For {count} of them the counted allele is unknown (0 or .), as PLINK writes it for a "
            "monomorphic variant: use a file that names the alleles"
        )
    if ours["feature"].str.endswith(HETEROZYGOTE_ENDING).any():
        return "Heterozygote indicators are only in files from plink --export AD"
    return _cause_in_places(matrix, records, pairs, ours[ours["position"] > 0])


def _cause_in_places(
    matrix: Matrix, records: Records, pairs: pd.DataFrame, absent: pd.DataFrame
) -> str:
    if absent.empty or not records.chromosomes:
        return ""
    if not absent["chromosome"].isin(records.chromosomes).any():
        return (
            f"They are on the chromosomes {examples(absent['chromosome'].unique())}, and the data "
            f"has {examples(sorted(records.chromosomes))}: add those, or name them alike"
        )
    if pairs["row"][pairs["by_place"]].nunique() <= STRAY_POSITIONS * len(records.ours):
        return (
            "Hardly any positions agree, so the genome builds may differ: lift the data over to "
            "the fit's build (liftOver, CrossMap), or give both the same IDs"
        )
    if has_reference(matrix):
        return (
            "If the file lists only the sites where its samples vary, absent_as_reference "
            "(--absent-as-reference) reads the others as reference"
        )
    return ""
