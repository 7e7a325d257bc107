"""Whether sex is a confounder: the trait follows it, and so do variants on the sex chromosomes."""

from __future__ import annotations

import numpy as np

from dasksir.ancestry.excerpt import ALLELE, GAP, Excerpt, evenly
from dasksir.io.chromosomes import common_spelling, respelled
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Program
from dasksir.matrix.source import Matrix
from dasksir.study.covariates import REDUNDANT
from dasksir.study.design import Setup

MALE, FEMALE = ("1", "m", "male"), ("2", "f", "female")
MOST_SAMPLES, MOST_VARIANTS = 5000, 500
"""Where the file gives no sex, the heterozygosity of this many stands in for it."""
LEAST_Z = 4.0
"""Chance gives this once in 15,000 traits."""

WARNING = (
    "{} differs between the sexes, which {}, so variants on the sex chromosomes may mark sex and "
    "not cause the trait; give sex as a covariate{}"
)
STATED = "the genotype file gives", " (--covar-name SEX)"
INFERRED = "heterozygosity on those chromosomes shows", ""


def sex_warnings(
    matrix: Matrix, rows: Array, columns: Array, setup: Setup, score: Array, trait: str
) -> Program[list[str]]:
    """`rows` and `columns` are the matrix's that take part. A scan shares the first pass."""
    labels = matrix.features
    if labels is None or "chromosome" not in labels:
        return []
    names = respelled(labels["chromosome"].iloc[columns], common_spelling(labels))
    variants = np.flatnonzero((names == "X") | (names == "Y"))
    if not len(variants):
        return []
    samples, sex, source = *_stated_sex(matrix, rows), STATED
    if len(np.unique(sex)) < 2:
        samples, source = np.sort(evenly(np.argsort(score, kind="stable"), MOST_SAMPLES)), INFERRED
        dosages = (yield Excerpt(setup.rows[samples], evenly(variants, MOST_VARIANTS)))["dosages"]
        sex = (dosages == ALLELE).sum(axis=1) / np.maximum((dosages != GAP).sum(axis=1), 1)
    is_confounded = _z(sex, score[samples], setup.covariates[samples]) > LEAST_Z
    return [WARNING.format(trait, *source)] if is_confounded else []


def _stated_sex(matrix: Matrix, rows: Array) -> tuple[Array, Array]:
    """The places among the rows of those whose sex is known, and 1 for each male."""
    if matrix.samples is None or "SEX" not in matrix.samples:
        return np.empty(0, int), np.empty(0)
    codes = matrix.samples["SEX"].iloc[rows].astype(str).str.lower().str.removesuffix(".0")
    known = np.flatnonzero(codes.isin(MALE + FEMALE))
    return known, codes.isin(MALE).to_numpy(float)[known]


def _z(sex: Array, score: Array, covariates: Array) -> float:
    """The z of their correlation, net of the covariates."""
    pair = np.column_stack([sex, score])
    left = pair - covariates @ np.linalg.lstsq(covariates, pair)[0]
    lengths = np.linalg.norm(left, axis=0)
    if (lengths <= REDUNDANT * np.linalg.norm(pair, axis=0)).any():
        return 0.0
    return float(abs(left[:, 0] @ left[:, 1]) / lengths.prod() * np.sqrt(len(pair)))
