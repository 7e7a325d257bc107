"""The records of a matrix that may be a model's features, and the choice among them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.chromosomes import common_spelling, respelled
from dasksir.io.feature_names import has_places
from dasksir.io.formats.plink_text import HETEROZYGOTE_ENDING
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.model.alleles import ANY_OTHER, UNKNOWN, Relation, relate
from dasksir.model.labels import has_reference, plain_labels
from dasksir.model.model import Model

PLACE = ["chromosome", "position"]
MAX_NAMESAKES = 100
"""An ID that more variants share is a filler, such as NA; pairing them all would be quadratic."""
STRAY_SWAPS = 0.01
"""The share of variants whose reference allele may differ between two copies of a genome."""


@dataclass(frozen=True)
class Records:
    """Plain labels of the model's features, by row, and of the matrix's, by column."""

    ours: pd.DataFrame
    theirs: pd.DataFrame
    """Only those that share an ID or a position with ours, and reference blocks. Each has its
    `end`, and `is_reference_call` if it lists no alternate allele and names the reference."""
    chromosomes: set[str]
    """All of the matrix's."""

    @classmethod
    def of(cls, model: Model, matrix: Matrix) -> Records:
        assert matrix.features is not None
        ours = plain_labels(model.features.reset_index(drop=True))
        features = matrix.features.reset_index(drop=True)
        names = pd.concat([ours["feature"], ours["feature"].str.removesuffix(HETEROZYGOTE_ENDING)])
        near, spelling = features["feature"].isin(names), common_spelling(ours)
        chromosomes: set[str] = set()
        if has_places(features):
            near |= features["position"].isin(ours["position"][ours["position"] > 0])
            near |= features.get("end", 0) > features["position"].clip(lower=0)
            spelling = common_spelling(ours, features)
            chromosomes = set(map(spelling, features["chromosome"].unique()))
        theirs = plain_labels(features[near])
        theirs["end"] = features["end"][near].fillna(0).astype(np.int64) if "end" in features else 0
        theirs["is_reference_call"] = (theirs["counted"] == UNKNOWN) & has_reference(matrix)
        if "effect_allele" in features:
            theirs["is_reference_call"] |= features["effect_allele"][near].isin(ANY_OTHER)
        for table in (ours, theirs):
            table["chromosome"] = respelled(table["chromosome"], spelling)
        return cls(ours, theirs, chromosomes)

    def pairs(self) -> pd.DataFrame:
        """The `row`, `column` and `relation` of each two records with one ID or place."""
        ours, theirs = self.ours.reset_index(names="row"), self.theirs.reset_index(names="column")
        is_filler = theirs.groupby("feature")["column"].transform("size") > MAX_NAMESAKES
        named = theirs[~(is_filler & (theirs["position"] > 0) & ours["position"].any())]
        by_id = ours.merge(named, on="feature")
        by_place = ours[ours["position"] > 0].merge(theirs, on=PLACE)
        keys = ["row", "column"]
        pairs = pd.concat([by_id[keys], by_place[keys]]).drop_duplicates(ignore_index=True)
        one = self.ours.loc[pairs["row"]].reset_index(drop=True)
        other = self.theirs.loc[pairs["column"]].reset_index(drop=True)
        pairs["by_id"] = one["feature"] == other["feature"]
        pairs["has_places"] = (one["position"] > 0) & (other["position"] > 0)
        pairs["by_place"] = pairs["has_places"] & (one[PLACE] == other[PLACE]).all(axis=1)
        alleles = list(
            zip(one["counted"], one["other"], other["counted"], other["other"], strict=True)
        )
        relations = {each: int(relate(each[:2], each[2:])) for each in set(alleles)}
        pairs["relation"] = np.array([relations[each] for each in alleles], int)
        return pairs.join(other[["counted", "other", "is_reference_call"]])


def having(pairs: pd.DataFrame, relation: Relation) -> Array:
    return pairs["relation"].to_numpy(int) & int(relation) > 0


def orders_differ(pairs: pd.DataFrame) -> bool:
    """Whether swapped variants show that one side does not put the reference allele second."""
    mute = Relation.MIRRORED_INDEL | Relation.OTHER_STRAND | Relation.STRAND_AMBIGUOUS
    mute |= Relation.COUNTED_UNKNOWN | Relation.OTHER_VARIANT
    swapped = having(pairs, Relation.SWAPPED)[~having(pairs, mute)]
    return bool(swapped.sum() > STRAY_SWAPS * len(swapped))


def choose(model: Model, matrix: Matrix, records: Records, pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs that stand: at most one for each of the model's features, indexed by its row."""
    twins = _twins(model, records.ours)
    repeats = twins["count"].to_numpy()[pairs["row"]] > 1
    # Where an ID stood for several variants, the place must agree too.
    is_named = pairs["by_id"] & ~(repeats & pairs["has_places"] & ~pairs["by_place"])
    usable = is_named | pairs["by_place"]
    usable &= ~having(pairs, Relation.COUNTED_UNKNOWN | Relation.OTHER_VARIANT)
    # By position alone, the other strand may be another variant.
    usable &= is_named | ~having(pairs, Relation.OTHER_STRAND)
    # Only a file that may put the reference allele anywhere can swap an indel's alleles.
    may_swap = is_named & ~repeats & ~pairs["is_reference_call"]
    may_swap &= not (model.has_reference and has_reference(matrix))
    usable &= ~having(pairs, Relation.MIRRORED_INDEL) | (may_swap & _shows_swap(records, pairs))
    best = _best(pairs[usable])
    # Of a site that is split into several records, the first serves.
    is_part = having(best, Relation.FURTHER_ALLELES) & best.duplicated("row")
    best = best[~is_part | best.duplicated(["row", "counted", "other"])]
    is_open = best.duplicated("row", keep=False)
    is_open |= (twins["count"].to_numpy()[best["row"]] > 1) & ~best["by_place"]
    settled = best[~is_open].set_index("row")
    if not is_open.any():
        return settled
    chosen = _by_layout(model, matrix, twins, best[is_open], settled)
    return pd.concat([settled, chosen]).sort_index()


def _twins(model: Model, ours: pd.DataFrame) -> pd.DataFrame:
    """For each row, its namesakes in the training data: those `before` it, and their `count`."""
    if model.namesakes is None:
        count = ours.groupby(["feature", "counted", "other"])["feature"].transform("size")
        return pd.DataFrame({"before": -1, "count": count})
    table = pd.DataFrame(model.namesakes, columns=["column", "before", "count"], dtype=int)
    table = table.set_index("column").reindex(model.columns).fillna({"before": 0, "count": 1})
    return table.astype(int).reset_index(drop=True)


def _shows_swap(records: Records, pairs: pd.DataFrame) -> Array:
    """For each pair of mirrored indels, whether anything speaks for their being one variant.

    That is an ID that spells out the alleles, or else swaps among the other variants, unless the ID
    is only a place, which an insertion and a deletion share.
    """
    result, has_swaps = np.zeros(len(pairs), bool), orders_differ(pairs)
    mirrored = np.flatnonzero(having(pairs, Relation.MIRRORED_INDEL))
    indels = records.ours.loc[pairs["row"].iloc[mirrored]].itertuples()
    for index, indel in zip(mirrored, indels, strict=True):
        parts = set(re.split("[-_:]", indel.feature.upper()))
        is_place = len(parts) > 1 and str(indel.position) in parts
        result[index] = {indel.counted, indel.other} <= parts or (has_swaps and not is_place)
    return result


def _best(pairs: pd.DataFrame) -> pd.DataFrame:
    """Each row's best pairs, which may be several."""
    # A gVCF may have a reference call under the ID, and the variant's own record beside it.
    faults = [
        pairs["counted"] == UNKNOWN,
        ~pairs["by_id"],
        having(pairs, Relation.OTHER_STRAND),
        ~pairs["by_place"],
        pairs["relation"],
    ]
    for fault in [pd.Series(fault, pairs.index) for fault in faults]:
        fault = fault[pairs.index]
        pairs = pairs[fault == fault.groupby(pairs["row"]).transform("min")]
    return pairs.sort_values(["row", "column"])


def _by_layout(
    model: Model, matrix: Matrix, twins: pd.DataFrame, pairs: pd.DataFrame, settled: pd.DataFrame
) -> pd.DataFrame:
    """Features with equal labels are told apart only if they stand as they did in the fit."""
    rows, columns = pairs["row"].to_numpy(), model.columns
    before, count = twins["before"].to_numpy()[rows], twins["count"].to_numpy()[rows]
    shift = pairs["column"].to_numpy() - columns[rows]
    is_unmoved = (shift == 0) & (matrix.shape[1] == model.n_columns)
    is_in_step = is_unmoved
    if len(settled):
        anchors = pd.Series(settled["column"].to_numpy(), columns[settled.index]).sort_index()
        nearest = anchors.index.get_indexer(columns[rows], method="nearest")
        is_in_step = shift == (anchors - anchors.index).to_numpy()[nearest]
    groups = pairs.groupby("row")["column"]
    is_same_copy = (groups.transform("size") == count) & (groups.cumcount() == before)
    # Older models have no record of their namesakes, and equal places mean one variant.
    is_unchecked = (before < 0) | (pairs["by_place"] & (count > 1))
    chosen = pairs[is_in_step & (is_same_copy | (is_unchecked & is_unmoved))].set_index("row")
    if len(lost := np.setdiff1d(rows, chosen.index)):
        name, found = model.features["feature"].iloc[lost[0]], pairs["column"][rows == lost[0]]
        if (copies := twins["count"][lost[0]]) > 1:
            raise InputError(
                f"the name {name!r} stood more than once ({copies} times) in the fit's data, and "
                f"nothing shows which of them {matrix.name} has in column(s) {examples(found)}; "
                "give the features distinct names and fit again"
            )
        raise InputError(
            f"{matrix.name} has the model's feature {name!r} more than once, in columns "
            f"{found.iloc[0]} and {found.iloc[1]}; remove or rename one"
        )
    return chosen
