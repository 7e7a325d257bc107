"""The pass that checks every feature but the candidates against every solution.

A path's residuals lie close to a space of few dimensions. The pass multiplies X by a basis of that
space only, and bounds what the rest could add by the Cauchy-Schwarz inequality. The bound is
safe: a feature is cleared only if it surely meets its optimality condition.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dasksir.lasso import policy
from dasksir.lasso.penalty import Penalty
from dasksir.lasso.trace import leading
from dasksir.lasso.tuning import CROWDED
from dasksir.matrix.products import ROUNDING, ProductScan
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, highest
from dasksir.study.design import Design


def summarise_residuals(residuals: Array, n: int, penalties: Array, allowed: float) -> Arrays:
    """A basis for `residuals` (solutions, samples), which it overwrites; `n` samples are fitted.

    With "vectors" (rank, samples), "weights" (solutions, rank) and "slack" (solutions,), a
    standardised feature z has |zᵀr| / (nλ) ≤ |weights @ vectors @ z| + slack. The rank is the least
    that leaves out no more than `allowed`.
    """
    residuals /= (np.sqrt(n) * penalties)[:, None]
    energies, axes = np.linalg.eigh(residuals @ residuals.T)
    energies, axes = np.maximum(energies[::-1], 0), axes[:, ::-1]
    shares = energies * axes**2
    left_out = np.zeros_like(shares)
    left_out[:, :-1] = np.sqrt(np.cumsum(shares[:, :0:-1], axis=1)[:, ::-1])
    rank = 1 + leading(left_out.max(axis=0) > allowed)
    slack = left_out[:, rank - 1] + ROUNDING * np.sqrt(shares[:, :rank]).sum(axis=1)
    summary = {
        "vectors": axes[:, :rank].T @ residuals / np.sqrt(n),
        "weights": axes[:, :rank],
        "slack": slack * np.sqrt(residuals.shape[1] / n),
        "earliness": penalties / penalties[-1],
    }
    return {name: values.astype(np.float32) for name, values in summary.items()}


def typical_unit(design: Design, penalty: Penalty) -> float:
    """The penalty over the threshold of a middling feature; 1 for a plain, standardised Lasso."""
    return float(np.median(_of_penalised(_units(design, penalty), design, penalty)))


def last_unit(design: Design, penalty: Penalty) -> float:
    """The same for the last feature that a path must wait for; further ones would find no room."""
    units = _of_penalised(_units(design, Penalty(penalty.factors)), design, penalty)
    return float(np.sort(units)[-1 - int(CROWDED * len(design.order)) :][0])


def _of_penalised(units: Array, design: Design, penalty: Penalty) -> Array:
    units = units[design.usable & (penalty.factors > 0)]
    return units if len(units) else np.ones(1)


def _units(design: Design, penalty: Penalty) -> Array:
    """(p,): what turns a standardised feature's pull into a share of its own threshold."""
    thresholds = penalty.form.l1 * penalty.factors if penalty.groups is None else 1
    with np.errstate(divide="ignore", invalid="ignore"):
        return design.sd / design.scale / thresholds


@dataclass(frozen=True)
class _Probe:
    """The summary of one fold's path, whose vectors are `rows` of the scan's."""

    rows: slice
    weights: Array
    slack: Array
    earliness: Array
    """(solutions,): each penalty over the last."""

    def near(self, products: Array, unit: Array) -> Array:
        """The features that a cheap bound over all solutions leaves suspect or `LIKELY`."""
        largest = np.abs(self.weights).max(axis=0) @ np.abs(products[self.rows])
        return np.flatnonzero((largest + self.slack.max() * unit > 1) | (largest > policy.LIKELY))

    def pull(self, products: Array, features: Array | slice = slice(None)) -> Array:
        """(solutions, features), from the (vectors, features) products of the whole scan."""
        return np.abs(self.weights @ products[self.rows, features])


class KKTScan(ProductScan):
    """Checks the summaries of several paths. Features that are `known` already are passed over.

    If the paths go on, features close to a violation are worth having too.
    """

    stage = "optimality-check"

    def __init__(
        self,
        design: Design,
        penalty: Penalty,
        known: Array,
        summaries: list[Arrays],
        goes_on: bool,
        keep: int,
        *,
        needs_columns: bool = False,
    ) -> None:
        ends = np.cumsum([len(each["vectors"]) for each in summaries])
        vectors = np.zeros((ends[-1], design.setup.n_view_rows), np.float32)
        self.probes = []
        for end, summary in zip(ends, summaries, strict=True):
            rows = slice(end - len(summary["vectors"]), end)
            vectors[rows, design.setup.rows[design.order]] = summary["vectors"]
            weights, slack, earliness = (summary[key] for key in ("weights", "slack", "earliness"))
            self.probes.append(_Probe(rows, weights, slack, earliness))
        super().__init__(vectors, design.mean, design.sd, design.has_gaps)
        self.grouped = penalty.groups is not None
        self.goes_on, self.needs_columns = goes_on, needs_columns
        self.keep = 0 if self.grouped else keep
        self.unit = np.where(known, 0, _units(design, penalty)).astype(np.float32)

    def finish(self, total: Array, columns: slice) -> Arrays:
        """Each feature's "priority", and for each solution the "weakest" of its suspects'.

        With groups, it is each path's "bounds" on the pull of each feature instead.
        """
        unit = self.unit[columns]
        products = total * unit
        if self.grouped:
            bounds = (each.pull(products) + np.outer(each.slack, unit) for each in self.probes)
            return {"bounds": np.array([each.max(axis=0) for each in bounds])}
        priority, suspicions = np.zeros(len(unit), np.float32), []
        for probe in self.probes:
            near = probe.near(products, unit)
            pull = probe.pull(products, near)
            may_violate = pull + np.outer(probe.slack, unit[near]) > 1
            urgency = policy.urgency(pull, may_violate, probe.earliness, self.goes_on)
            priority[near] = np.maximum(priority[near], urgency)
            is_suspect = may_violate.any(axis=0)
            suspicions.append((near[is_suspect], may_violate[:, is_suspect]))
        weakest = [
            np.where(may_violate, priority[suspects], np.inf).min(axis=1, initial=np.inf)
            for suspects, may_violate in suspicions
        ]
        return {"priority": priority, "weakest": np.concatenate(weakest)[:, None]}

    def verdict(self, answer: Arrays, penalty: Penalty, keep: int) -> tuple[Array, int]:
        """The features to take in, and how many solutions of every path have no other suspect."""
        lengths = [len(probe.weights) for probe in self.probes]
        if not self.grouped:
            priority = answer["priority"].copy()
            priority[answer["chosen"]] = 0
            covered = answer["weakest"].min(axis=1) > priority.max()
            parts = np.split(covered, np.cumsum(lengths)[:-1])
            return answer["chosen"], min(map(leading, parts))
        (priority,) = penalty.pressure(answer["bounds"].max(axis=0, keepdims=True))
        chosen = penalty.whole_groups(highest(priority * (priority > 1), keep))
        return chosen, min(lengths) if np.delete(priority, chosen).max(initial=0) <= 1 else 0
