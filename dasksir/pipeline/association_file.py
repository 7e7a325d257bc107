"""association.tsv.gz. For variants it follows GWAS-SSF, the GWAS Catalog's format."""

from __future__ import annotations

import gzip
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from dasksir.association.scores import GENOME_WIDE, LEAST_P, Association
from dasksir.io.chromosomes import common_spelling, respelled
from dasksir.io.feature_names import has_places
from dasksir.io.text.cells import as_cell
from dasksir.matrix.layout import steps
from dasksir.matrix.reader import Array
from dasksir.model.fitting import Result
from dasksir.model.testing import meaning_of_beta

ASSOCIATION_FILE = "association.tsv.gz"
SSF_CHROMOSOMES = {"X": "23", "Y": "24", "MT": "25"}
BASES = r"[ACGTacgt]+"
ROWS_AT_ONCE = 100_000


def write_association(result: Result, path: Path) -> None:
    assert result.association is not None
    table = _table(result, result.association)
    with path.open("wb") as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        packed.write(("\t".join(table) + "\n").encode())
        for rows in steps(len(table), ROWS_AT_ONCE):
            columns = (_texts(str(name), column) for name, column in table.iloc[rows].items())
            packed.write(
                "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)).encode()
            )


def _texts(name: str, column: pd.Series) -> list[str]:
    if name == "p_value":
        return list(map(_p_value, (column / np.log(10)).tolist()))
    if column.dtype == float:
        return [f"{value:.6g}" if value == value else "NA" for value in column.tolist()]
    return list(map(_name if name == "feature" else str, column.tolist()))


def _name(name: Any) -> str:
    text = as_cell(str(name))
    return text if text.isprintable() and '"' not in text else '"' + text.replace('"', '""') + '"'


def _p_value(log10: float) -> str:
    """From its logarithm, as it may be too small for a float."""
    if log10 != log10:
        return "NA"
    if (p_value := 10**log10) > LEAST_P:
        return f"{p_value:.5g}"
    return f"{10 ** (log10 % 1):.4f}e{log10 // 1:.0f}"


def _is_of_variants(result: Result) -> bool:
    labels, is_ranked = result.labels, result.study.options.quantile_normalize
    return labels is not None and has_places(labels) and "other_allele" in labels and not is_ranked


def _table(result: Result, found: Association) -> pd.DataFrame:
    """Its `p_value` is still a logarithm."""
    tests = found.table().assign(p_value=found.log_p)
    if result.labels is None:
        return pd.DataFrame({"feature": result.columns}).join(tests)
    labels = result.labels.iloc[result.columns].reset_index(drop=True)
    if not _is_of_variants(result):
        return labels.filter(["feature", "effect_allele"]).join(tests)
    effect, other, is_turned = _alleles(labels)
    design, n = result.design, len(result.study.rows)
    frequency = design.mean / design.setup.filters.ploidy
    table = {
        "chromosome": _chromosomes(labels),
        "base_pair_location": labels["position"].clip(lower=0),
        "effect_allele": effect,
        "other_allele": other,
        "beta": np.where(is_turned, -found.beta, found.beta),
        "standard_error": found.standard_error,
        "effect_allele_frequency": np.where(is_turned, 1 - frequency, frequency),
        "p_value": found.log_p,
        "rsid": labels["feature"].where(labels["feature"].str.fullmatch(r"rs\d+"), "NA"),
        "n": n - design.n_missing,
        "feature": labels["feature"],
    }
    if is_turned.any():
        table["all_other_alleles"] = labels["effect_allele"].where(is_turned, "NA")
    # The format has no missing values, and the Catalog wants every variant that passed the filters.
    passes = (
        design.setup.filters.failures(design.mean, np.ones(len(effect)), design.n_missing / n) == 0
    )
    is_constant = (design.sd == 0) & passes & (design.n_missing < n)
    is_constant &= _are_bases(effect, other).to_numpy()
    nothing_known = {"beta": 0.0, "standard_error": np.inf, "p_value": 0.0}
    return pd.DataFrame(table)[~np.isnan(found.log_p) | is_constant].fillna(nothing_known)


def _are_bases(effect: pd.Series, other: pd.Series) -> pd.Series:
    bases = [allele for allele in {*effect, *other} if re.fullmatch(BASES, allele)]
    return effect.isin(bases) & other.isin(bases)


def _alleles(labels: pd.DataFrame) -> tuple[pd.Series, pd.Series, Array]:
    """A site's alternate alleles are counted together, so its reference takes the effect."""
    counted, other = labels["effect_allele"], labels["other_allele"]
    is_turned = counted.str.contains(",", regex=False).to_numpy()
    first = counted[is_turned].str.split(",").str[0]
    return counted.mask(is_turned, other), other.mask(is_turned, first), is_turned


def _chromosomes(labels: pd.DataFrame) -> Array:
    """As numbers. A name that the format has no number for stays as it is."""
    spelling = common_spelling(labels)
    taken = set(map(spelling, labels["chromosome"].unique()))
    numbers = {name: number for name, number in SSF_CHROMOSOMES.items() if number not in taken}

    def numbered(given: object) -> str:
        name = spelling(given)
        return numbers.get(name, name if name.isdecimal() else as_cell(str(given)))

    return respelled(labels["chromosome"], numbered)


def association_summary(result: Result) -> dict[str, Any] | None:
    if (found := result.association) is None:
        return None
    log_p = found.log_p[~np.isnan(found.log_p)]
    median = np.exp(np.median(log_p)) if len(log_p) else np.nan
    return {
        "n_tested": len(log_p),
        "n_genome_wide": np.count_nonzero(log_p < np.log(GENOME_WIDE)),
        "genomic_inflation": chdtri(1, median) / chdtri(1, 0.5),
        "sign": meaning_of_beta(result.study),
        "net_of_other_chromosomes": found.is_net_of_others,
    }


def association_notes(result: Result) -> list[str]:
    if result.association is None:
        return []
    notes = [f"in {ASSOCIATION_FILE}, {meaning_of_beta(result.study)}"]
    if _is_of_variants(result) and result.labels is not None:
        labels = result.labels.iloc[result.columns[~np.isnan(result.association.log_p)]]
        effect, other, _ = _alleles(labels)
        if count := (~_are_bases(effect, other)).sum():
            notes.append(
                f"{count} variants in {ASSOCIATION_FILE} have alleles that are not bases, which "
                "the GWAS Catalog does not take"
            )
    return notes
