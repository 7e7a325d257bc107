"""Finding a model's features in another matrix."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.model.alleles import Relation
from dasksir.model.candidates import Records, choose, having, orders_differ
from dasksir.model.model import Model
from dasksir.model.overlap import likely_cause, overlap_warnings
from dasksir.model.reference_calls import covering_blocks, unlisted

MIN_OVERLAP = 0.5
TAGS = {
    Relation.SWAPPED: "alleles swapped",
    Relation.OTHER_STRAND: "other strand",
    Relation.STRAND_AMBIGUOUS: "strand-ambiguous",
    Relation.MONOMORPHIC: "with one known allele",
    Relation.NONE_IN_DATA: "without alleles",
    Relation.NONE_IN_MODEL: "without alleles in the model",
    Relation.FURTHER_ALLELES: "with further alleles",
}
CAVEATS = {
    Relation.NONE_IN_DATA: "come without alleles, and are taken to count the model's effect allele",
    Relation.NONE_IN_MODEL: (
        "had no alleles in the fit, so nothing shows that the same allele is counted here"
    ),
    Relation.FURTHER_ALLELES: (
        "have further alternate alleles on one side, so carriers of those are counted differently"
    ),
    Relation.MIRRORED_INDEL: (
        "are indels with the model's ID and its alleles the other way round; they are taken as "
        "swapped, which is wrong if one is an insertion and the other a deletion"
    ),
}


@dataclass(frozen=True)
class Match:
    """For each of the model's features: its column or -1, and whether its alleles are swapped."""

    columns: Array
    swapped: Array
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    zeros: Array = field(default_factory=lambda: np.empty(0, int))
    """The features without a column that are 0 for everyone. The others take their mean."""


def match_features(
    model: Model,
    matrix: Matrix,
    min_overlap: float = MIN_OVERLAP,
    absent_as_reference: bool = False,
) -> Match:
    if not 0 <= min_overlap <= 1:
        raise InputError(f"min_overlap (--min-overlap) must be from 0 to 1, not {min_overlap}")
    if absent_as_reference and len(model.features):
        _check_variants(model, matrix)
    if "feature" not in model.features or matrix.features is None:
        return _by_order(model, matrix)
    if model.features.empty:
        return Match(np.empty(0, int), np.empty(0, bool))
    records = Records.of(model, matrix)
    pairs = records.pairs()
    chosen = choose(model, matrix, records, pairs)
    columns, swapped = np.full(len(records.ours), -1), np.zeros(len(records.ours), bool)
    columns[chosen.index] = chosen["column"]
    swapped[chosen.index] = having(chosen, Relation.SWAPPED)

    blocks, zeros, doubts = _references(model, records, pairs, columns, absent_as_reference)
    columns[blocks.index] = blocks
    absent = columns < 0
    absent[zeros] = False

    cause = likely_cause(matrix, records, pairs, absent)
    warnings = overlap_warnings(model, matrix, absent, min_overlap, cause)
    n_other = int(absent[pairs["row"].unique()].sum())
    counts = {
        "matched by ID": chosen["by_id"].sum(),
        "matched by position": (~chosen["by_id"]).sum(),
        **{tag: having(chosen, relation).sum() for relation, tag in TAGS.items()},
        "in reference blocks": len(blocks),
        "taken as reference": len(zeros),
        "other alleles": n_other,
        "absent": absent.sum() - n_other,
    }
    counts = {tag: int(count) for tag, count in counts.items() if count}
    return Match(columns, swapped, counts, warnings + doubts + _caveats(chosen, pairs), zeros)


def _check_variants(model: Model, matrix: Matrix) -> None:
    for name, features in (("the model", model.features), (matrix.name, matrix.features)):
        if features is None or not {"other_allele", "position"} <= set(features):
            raise InputError(
                "absent_as_reference (--absent-as-reference) needs variants with alleles and "
                f"positions, and {name} has none"
            )


def _by_order(model: Model, matrix: Matrix) -> Match:
    if matrix.shape[1] != model.n_columns:
        raise InputError(
            f"{matrix.name} has {matrix.shape[1]} features, but the model is expecting "
            f"{model.n_columns} features as input, and without IDs on both sides they can "
            "only be matched by order"
        )
    count = len(model.features)
    return Match(model.columns, np.zeros(count, bool), {"matched by order": count})


def _references(
    model: Model, records: Records, pairs: pd.DataFrame, columns: Array, absent_as_reference: bool
) -> tuple[pd.Series, Array, list[str]]:
    """For unmatched features: the blocks that cover some, those taken as 0, and warnings."""
    rows = unlisted(records, pairs, np.flatnonzero(columns < 0))
    blocks = covering_blocks(records, rows)
    zeros = np.setdiff1d(rows, blocks.index) if absent_as_reference else rows[:0]
    count, warnings = len(blocks) + len(zeros), []
    if count and orders_differ(pairs):
        warning = (
            f"{count} variants cannot be read as reference, as swapped alleles show that the "
            "model does not know which allele that is; fit on a file with true reference alleles"
        )
        return blocks.iloc[:0], zeros[:0], [warning]
    if count and not model.has_reference:
        warnings.append(
            f"for {count} variants, the model's other allele is taken for the reference; that is "
            "wrong if the fit's file ordered alleles by frequency, as PLINK 1.9 does"
        )
    if len(zeros) == len(columns):
        warnings.append(
            "none of the model's variants is listed, so all are read as reference; check that the "
            "genome builds agree"
        )
    elif lacking := set(records.ours["chromosome"][zeros]) - records.chromosomes:
        warnings.append(
            f"the data has no record on the chromosomes {examples(sorted(lacking))}, yet the "
            "model's variants there are read as reference"
        )
    return blocks, zeros, warnings


def _caveats(chosen: pd.DataFrame, pairs: pd.DataFrame) -> list[str]:
    counts = {relation: having(chosen, relation).sum() for relation in Relation}
    warnings = [f"{counts[key]} variants {text}" for key, text in CAVEATS.items() if counts[key]]
    lost = pairs[~pairs["row"].isin(chosen.index)]
    flipped = counts[Relation.OTHER_STRAND] + having(lost, Relation.OTHER_STRAND).sum()
    if flipped and (ambiguous := counts[Relation.STRAND_AMBIGUOUS]):
        warnings.append(
            f"{flipped} variants are on the other strand, so some of the {ambiguous} A/T and C/G "
            "variants may be too; they were taken as given"
        )
    return warnings
