"""The report's tables of features."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pandas as pd

from dasksir.io.feature_names import has_places
from dasksir.model.fitting import Result
from dasksir.model.model import LIKELY

MOST_SETS, MOST_MEMBERS = 50, 5
"""They keep the table to a page or two; credible_sets.tsv has the rest."""


def credible_sets(result: Result, selected: pd.DataFrame) -> list[dict[str, Any]]:
    """The leading sets, each with its likeliest member first."""
    if result.model.credence is None:
        return []
    sets, rows = result.model.credence.sets, []
    on_spread = set(on_spread_only(result, selected)["column"])
    for number, members in sets[sets["set"] <= MOST_SETS].groupby("set"):
        lead, names = members.iloc[0], members["feature"].tolist()
        rows.append(
            {
                "number": number,
                "lead": names[0],
                "place": _place(result.labels, lead["column"]),
                "probability": lead["probability"],
                "size": len(names),
                "purity": lead["purity"],
                "others": names[1:MOST_MEMBERS],
                "is_on_spread": lead["column"] in on_spread,
            }
        )
    return rows


def _place(labels: pd.DataFrame | None, column: int) -> str | None:
    if labels is None or not has_places(labels):
        return None
    chromosome, position = labels["chromosome"].iloc[column], labels["position"].iloc[column]
    if position > 0:
        return f"{chromosome}:{position:,}"
    return f"chr{str(chromosome).removeprefix('chr')}"


def on_spread_only(result: Result, selected: pd.DataFrame) -> pd.DataFrame:
    """The rows of believable features: likely ones, and the leads of credible sets."""
    if "acts_on" not in selected:
        return selected.iloc[:0]
    # Where there is no inclusion, the share of folds stands in for it.
    is_believed = selected.get("inclusion", selected["fold_share"]).fillna(1) >= LIKELY
    if (credence := result.model.credence) is not None:
        is_believed |= selected["column"].isin(credence.sets.drop_duplicates("set")["column"])
    return selected[is_believed & (selected["acts_on"] == "spread")]


def trait_rows(traits: pd.DataFrame, sets: pd.DataFrame) -> list[dict[str, Any]]:
    """The clearest first. `names` is what a search goes through."""
    members: dict[str, dict[int, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for member in sets.to_dict("records"):
        members[member["trait"]][member["set"]].append(member)
    ordered = traits.sort_values("p_value", kind="stable").astype(object)
    rows = ordered.where(ordered.notna(), None).to_dict("records")
    for row in rows:
        own = members[row["trait"]].values()
        names = [row["trait"], *(member["feature"] for each in own for member in each)]
        row["names"] = " ".join(map(str, names)).lower()
        row["sets"] = [
            {"distance": None, "lead": each[0]["feature"], "size": len(each)} | each[0]
            for each in own
        ]
    return rows
