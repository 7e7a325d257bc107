"""One direction of a model as a scoring file of the PGS Catalog, format 2.0."""

from __future__ import annotations

import re

import pandas as pd

from dasksir.errors import InputError, examples
from dasksir.io.chromosomes import HUMAN_CODES
from dasksir.io.text.cells import as_cell
from dasksir.model.alleles import is_known
from dasksir.model.labels import plain_labels
from dasksir.model.model import Model
from dasksir.model.plink_score import one_allele_weights

NOT_REPORTED = "NR"
UNPLACED = ("", "0")


def scoring_file(
    model: Model, direction: int | None, *, name: str, trait: str, genome_build: str
) -> tuple[str, list[str]]:
    """The file's text, and warnings. `direction` counts from 1."""
    _check_linear_in_alleles(model)
    weight = _weight_column(model, direction)
    weights = one_allele_weights(model)
    weights = weights[weights[weight] != 0]
    labels = plain_labels(weights)
    if genome_build != NOT_REPORTED:
        labels["chromosome"] = labels["chromosome"].replace(HUMAN_CODES)
    elif "chromosome" in weights:  # perhaps of another species
        labels["chromosome"] = weights["chromosome"].astype(str)
    table = _variant_columns(labels)
    table["effect_weight"] = weights[weight]
    header = {
        "format_version": "2.0",
        "pgs_id": name,
        "pgs_name": name,
        "trait_reported": trait,
        "genome_build": genome_build,
        "variants_number": str(len(table)),
        "weight_type": "sliced inverse regression direction",
    }
    # The Catalog's parser splits a header line at every equals sign.
    values = {key: re.sub(r"[=\s]+", " ", value).strip() for key, value in header.items()}
    lines = ["###PGS CATALOG SCORING FILE", *(f"#{key}={value}" for key, value in values.items())]
    body = table.loc[:, (table != "").any()].to_csv(sep="\t", index=False, lineterminator="\n")
    unplaced = table["rsID"][table["chr_position"] == ""]
    warning = (
        f"{len(unplaced)} variants have an rsID but no position ({examples(unplaced)}), so tools "
        "that match by position, such as pgsc_calc, will miss them"
    )
    return "\n".join([*lines, body]), [warning] if len(unplaced) else []


def _check_linear_in_alleles(model: Model) -> None:
    if not len(model.directions):
        raise InputError("the model has no direction, so there are no weights to export")
    if "effect_allele" not in model.features:
        raise InputError(
            "a scoring file weighs alleles, but the model's features have none; fit on genotypes "
            "that name their alleles, or take the weights from directions.tsv"
        )
    if model.quantiles is not None:
        raise InputError(
            "a scoring file weighs allele counts, but the model weighs their normal scores; fit "
            "again without --quantile-normalize"
        )


def _weight_column(model: Model, direction: int | None) -> str:
    count = len(model.directions)
    if direction is None and count == 1:
        direction = 1
    if direction is None or not 1 <= direction <= count:
        raise InputError(
            f"a scoring file holds one score, and the model has {count} direction(s); choose with "
            f"--direction, from 1 to {count}"
        )
    return model.direction_names[direction - 1]


def _variant_columns(labels: pd.DataFrame) -> pd.DataFrame:
    ids, chromosomes = labels["feature"], labels["chromosome"]
    has_rsid = ids.str.fullmatch(r"rs\d+")
    is_placed = (labels["position"] > 0) & ~chromosomes.isin(UNPLACED)
    for is_lost, lack in (
        (~labels["counted"].map(is_known), "count no named allele"),
        (~has_rsid & ~is_placed, "have neither an rsID nor a chromosome and position"),
    ):
        if is_lost.any():
            raise InputError(
                f"a scoring file cannot hold {examples(ids[is_lost])}: {is_lost.sum()} of the "
                f"model's features {lack}; label or --exclude them, and fit again"
            )
    other = labels["other"].where(labels["other"].map(is_known), "")
    table = {
        "rsID": ids.where(has_rsid, ""),
        "chr_name": chromosomes.where(is_placed, ""),
        "chr_position": labels["position"].astype(str).where(is_placed, ""),
        "effect_allele": labels["counted"],
        "other_allele": other.str.replace(",", "/"),
        "variant_description": ids.where(~has_rsid, ""),
    }
    return pd.DataFrame(table).map(as_cell)
