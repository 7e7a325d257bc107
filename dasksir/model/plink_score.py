"""A model's weights as `plink2 --score` takes them, and what it will not take."""

from __future__ import annotations

import pandas as pd

from dasksir.errors import examples
from dasksir.io.chromosomes import HUMAN_CODES
from dasksir.io.feature_names import has_places
from dasksir.io.text.cells import as_cell
from dasksir.model.alleles import is_known, plain_allele
from dasksir.model.model import Model

NAMING_FLAGS = ["--set-missing-var-ids", "@:#:$r:$a", "--new-id-max-allele-len", "5000", "missing"]
"""They make the IDs that the readers make. By default PLINK stops at an allele of 24 bases."""
LISTED = 20
"""Variants that a warning names."""


def one_allele_weights(model: Model) -> pd.DataFrame:
    """The model's table, with one effect allele in each row."""
    table, weights = model.table(), model.direction_names
    if "other_allele" in table and len(table):
        # All the alternates together are two minus the reference.
        several = table["effect_allele"].str.contains(",")
        alleles = table.loc[several, ["other_allele", "effect_allele"]].to_numpy()
        table.loc[several, ["effect_allele", "other_allele"]] = alleles
        table.loc[several, weights] = 0.0 - table.loc[several, weights]
    return table


def plink_flags(model: Model) -> list[str]:
    """What PLINK needs to name the model's unnamed variants as the fit did."""
    unnamed = model.features[_is_unnamed(model.features)]
    if unnamed.empty:
        return []
    names = set(unnamed["chromosome"].astype(str))
    prefix = "chr" if any(name.startswith("chr") for name in names) else ""
    if names & HUMAN_CODES.keys():
        style = "26"
    elif prefix:
        style = "chrMT" if "chrMT" in names else "chrM"
    else:
        style = "M" if "M" in names else "MT"
    return [*NAMING_FLAGS, "--output-chr", style]


def plink_warnings(model: Model, labels: pd.DataFrame | None) -> list[str]:
    """`labels` are of all the features of the fit's data."""
    features = model.features
    if labels is None or "effect_allele" not in features or features.empty:
        return []
    ids, alleles = features["feature"], features["effect_allele"]
    positions = features.get("position", pd.Series(0, features.index))
    same = labels["feature"][labels["feature"].isin(ids)]
    reasons = {
        "it stops at IDs that the data has more than once; make them unique (plink2 "
        "--set-all-var-ids) and fit again": ids.isin(same[same.duplicated()]),
        "it skips variants with a negative position": positions < 0,
        "it names a multi-allelic site without an ID after its first alternate allele alone": (
            _is_unnamed(features) & alleles.str.contains(",")
        ),
        "they count no named allele": ~alleles.map(plain_allele).map(is_known),
        "their IDs hold spaces, or are escaped so that no spreadsheet runs them": (
            ids.str.contains(r'[\s"]') | (ids.map(as_cell) != ids)
        ),
    }
    return [
        f"plink2 --score will not take {found.sum()} variant(s) of directions.tsv "
        f"({examples(ids[found], LISTED)}): {reason}. dasksir transform scores them"
        for reason, found in reasons.items()
        if found.any()
    ]


def _is_unnamed(features: pd.DataFrame) -> pd.Series:
    if not has_places(features) or "other_allele" not in features or features.empty:
        return pd.Series(False, features.index)
    rest = features[["position", "other_allele", "effect_allele"]].astype(str)
    return features["feature"] == features["chromosome"].astype(str).str.cat(rest, sep=":")
