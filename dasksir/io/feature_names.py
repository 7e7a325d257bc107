"""The names that a feature goes by: its ID, aliases such as a gene's symbol, and its position."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np
import pandas as pd

from dasksir.io.chromosomes import common_spelling, respelled
from dasksir.io.text.ids import FEATURE_NAMES, unused_name
from dasksir.matrix.source import Matrix

ALIAS = "alias"
OTHER_ALIASES = re.compile(r"(hgnc[ _.-]?)?symbols?|name|gene_(id|name|symbol)s|ensembl\w*", re.I)
CHROMOSOME = re.compile(r"#?chr(om(osome)?)?", re.I)
POSITION = re.compile(r"pos(ition)?|bp", re.I)
PLACE = re.compile(r"([^:\s]+?)[:_](\d{1,12})(?:[:_]([^:_/]+)[:_/]([^:_/]+))?")
"""Such as chr1:12345, 1:12345:A:G or 1_12345_A_G."""


def has_places(features: pd.DataFrame) -> bool:
    return "chromosome" in features and "position" in features


def alias_columns(features: pd.DataFrame) -> list[str]:
    return [name for name in features if str(name).startswith(ALIAS)]


def is_alias_name(name: str) -> bool:
    return bool(FEATURE_NAMES.fullmatch(name) or OTHER_ALIASES.fullmatch(name))


def with_aliases(features: pd.DataFrame, annotations: pd.DataFrame) -> pd.DataFrame:
    """With those of the annotations that are further names, or that make up a position."""

    def named(is_wanted: Callable[[str], object]) -> list[pd.Series]:
        columns = (column for name, column in annotations.items() if is_wanted(str(name)))
        return [column.astype(object).where(column.notna(), "").map(str) for column in columns]

    places = zip(named(CHROMOSOME.fullmatch), named(POSITION.fullmatch), strict=False)
    aliases = named(is_alias_name) + [chromosome + ":" + place for chromosome, place in places]
    for names in (each.to_numpy(object) for each in aliases):
        if ((names != features["feature"].to_numpy(object)) & ~np.isin(names, ["", "."])).any():
            features = features.assign(**{unused_name(ALIAS, features): names})
    return features


def use_known_names(matrix: Matrix, known: Collection[str]) -> None:
    """A model may know the features by an alias, which then changes places with their IDs."""
    if (features := matrix.features) is None or not known or "effect_allele" in features:
        return
    known = set(known).difference(() if matrix.samples is None else matrix.samples)
    best = max(["feature", *alias_columns(features)], key=lambda c: features[c].isin(known).sum())
    if best != "feature":
        names = features[best].mask(features[best].fillna("") == "", features["feature"])
        matrix.features = features.assign(**{"feature": names, best: features["feature"]})
        matrix.notes.append(
            f"{matrix.name}: features are named by their symbols or other names, as asked for, "
            "not their IDs"
        )


def features_named(features: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Pairs of a `name` and a `column` that it stands for. An ID stands for nothing else."""
    features, left = features.reset_index(drop=True), pd.Index(names, dtype=object).unique()
    pairs = [pd.DataFrame({"name": left[:0], "column": np.empty(0, int)})]
    for labels in _kinds_of_names(features):
        found = labels[labels.isin(left)]
        pairs.append(pd.DataFrame({"name": found.to_numpy(object), "column": found.index}))
        if (left := left[~left.isin(found)]).empty:
            break
    if has_places(features) and len(left):
        pairs.append(_at_places(features, left))
    return pd.concat(pairs, ignore_index=True)


def _kinds_of_names(features: pd.DataFrame) -> Iterator[pd.Series]:
    """Each is indexed by column. A VCF joins the IDs of one variant with semicolons."""
    yield from (features[name] for name in ("feature", *alias_columns(features)))
    if has_places(features):
        ids = features["feature"].astype(str)
        yield ids[ids.str.contains(";", regex=False)].str.split(";").explode()


def _at_places(features: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """Alleles, where a name has them, may stand in either order."""
    places = [(name, *found.groups("")) for name in names if (found := PLACE.fullmatch(name))]
    wanted = pd.DataFrame(places, columns=["name", "chromosome", "position", "one", "other"])
    wanted = wanted.astype({"position": np.int64})
    near = features[features["position"].isin(wanted["position"])].reset_index(names="column")
    spelling = common_spelling(features)
    for table in (wanted, near):
        table["chromosome"] = pd.Series(respelled(table["chromosome"], spelling), dtype=object)
    pairs = wanted.merge(near, on=["chromosome", "position"])
    agree = [
        not row.one
        or {row.one.upper(), row.other.upper()}
        <= {*f"{row.effect_allele},{row.other_allele}".upper().split(",")}
        for row in pairs.itertuples()
    ]
    return pairs.loc[np.array(agree, bool), ["name", "column"]]
