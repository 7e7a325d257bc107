"""The labels of features, in the form in which they are compared."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from dasksir.errors import examples
from dasksir.io.chromosomes import plain_chromosome
from dasksir.io.feature_names import has_places
from dasksir.io.formats.plink_text import HETEROZYGOTE_ENDING
from dasksir.matrix.reader import Array
from dasksir.matrix.source import Matrix
from dasksir.model.alleles import UNNAMED, plain_allele
from dasksir.model.model import LABELS


def plain_labels(features: pd.DataFrame) -> pd.DataFrame:
    """`feature`, `counted`, `other`, `chromosome` and `position` (0 if unknown); the same index."""
    table = pd.DataFrame({"feature": features["feature"].astype(str)})
    for name, source in (("counted", "effect_allele"), ("other", "other_allele")):
        table[name] = _each(features[source], plain_allele) if source in features else UNNAMED
    table["chromosome"], table["position"] = "", 0
    if has_places(features):
        table["chromosome"] = _each(features["chromosome"], plain_chromosome)
        table["position"] = features["position"].fillna(0).clip(lower=0).astype(np.int64)
    # Older models and stores hold a .raw file's rs3_HET as rs3 with the allele HET.
    is_indicator = table["counted"] == HETEROZYGOTE_ENDING.removeprefix("_")
    table.loc[is_indicator, "feature"] += HETEROZYGOTE_ENDING
    table.loc[is_indicator, ["counted", "other"]] = UNNAMED
    return table


def _each(values: pd.Series, function: Callable[[str], str]) -> Array:
    codes, distinct = pd.factorize(values)
    return np.array([*(function(str(value)) for value in distinct), ""], object)[codes]


def has_reference(matrix: Matrix) -> bool:
    """Whether `other_allele` is the reference allele.

    PLINK 1 orders alleles by frequency. Where nothing is declared, its files are told from VCF and
    pgen by their families and parents.
    """
    if matrix.declared.has_reference is not None:
        return matrix.declared.has_reference
    if matrix.features is None or matrix.samples is None or not has_places(matrix.features):
        return False
    return not {"FID", "PAT"} & set(matrix.samples) and "other_allele" in matrix.features


def repeated_name_notes(matrix: Matrix, used: Array) -> list[str]:
    """Variants that share an ID are still told apart by their other labels."""
    if matrix.features is None or matrix.features["feature"].is_unique:
        return []
    repeats = matrix.features.filter(LABELS).duplicated(keep=False) & used
    if len(names := matrix.features["feature"][repeats].unique()) == 0:
        return []
    return [
        f"{matrix.name} has repeated feature names ({len(names)}: {examples(names)}); in new data "
        "only their order can tell them apart, so give them distinct names"
    ]


def namesakes(features: pd.DataFrame | None, columns: Array) -> list[list[int]]:
    """`Model.namesakes` for these columns of a matrix with these features."""
    if features is None or features["feature"].is_unique:
        return []
    features = features.reset_index(drop=True)
    table = plain_labels(features[features["feature"].isin(features["feature"].iloc[columns])])
    alleles = np.sort(table[["counted", "other"]].to_numpy(), axis=1)
    groups = table.groupby([table["feature"], *alleles.T], sort=False)["feature"]
    counts = pd.DataFrame({"before": groups.cumcount(), "count": groups.transform("size")})
    return counts[(counts["count"] > 1) & counts.index.isin(columns)].reset_index().values.tolist()
