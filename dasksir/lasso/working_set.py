"""The features that the solver holds in memory, with their Gram matrix over all samples."""

from __future__ import annotations

import numpy as np

from dasksir.errors import InputError
from dasksir.lasso.design import Design
from dasksir.matrix.columns import Columns
from dasksir.matrix.engine import Shared
from dasksir.matrix.layout import steps
from dasksir.matrix.requests import Gather, Program, Tasks
from dasksir.matrix.source import Array

TASK_FLOPS = 2e9
SAME = 1e-11


class WorkingSet:
    """`features` is sorted. `known` marks what no pass need check: members and their twins."""

    def __init__(self, design: Design, stored: Array) -> None:
        """An empty set, for values of the type of `stored`."""
        self.design = design
        self.room = design.setup.room
        self.known = ~design.usable
        nothing = np.empty(0, int)
        self._hold(nothing, design.columns(nothing, stored[:0]), np.empty((0, 0)))

    @classmethod
    def seeded(cls, design: Design, features: Array, stored: Array) -> Program[WorkingSet]:
        """The gathered features, with the rest of their groups and all unpenalised ones."""
        working = cls(design, stored)
        wanted = np.union1d(features, np.flatnonzero(design.penalty.factors == 0))
        if design.penalty.groups is not None:
            # A few large groups could fill the workers; the passes find the ones that matter.
            sizes = np.bincount(design.penalty.groups)[design.penalty.groups[wanted]]
            small = np.argsort(sizes, kind="stable")
            wanted = np.sort(wanted[small[np.cumsum(sizes[small]) <= working.room // 4]])
            wanted = design.penalty.whole_groups(wanted)
        yield from working.add(wanted, stored if np.array_equal(wanted, features) else None)
        return working

    def __len__(self) -> int:
        return len(self.features)

    def _hold(self, features: Array, columns: Columns, gram: Array) -> None:
        self.features = features
        self.columns, self.gram = Shared(columns), Shared(gram)

    def part(self, features: Array) -> WorkingSet:
        """A set of only these members."""
        other = object.__new__(WorkingSet)
        vars(other).update(vars(self))
        other.shrink_to(features)
        return other

    def shrink_to(self, features: Array) -> None:
        self.known = ~self.design.usable
        self.known[features] = True
        self._keep(features)

    def _keep(self, features: Array) -> None:
        places = np.searchsorted(self.features, features)
        gram = self.gram.value[np.ix_(places, places)]
        self._hold(features, self.columns.value.take(places), gram)

    def recall(self, features: Array) -> Program[None]:
        """Make sure of these members, at the cost of all others if some have left."""
        if len(gone := np.setdiff1d(features, self.features)):
            self.shrink_to(np.setdiff1d(features, gone))
            yield from self.add(
                np.setdiff1d(self.design.penalty.whole_groups(features), self.features), twins=True
            )

    def add(
        self, features: Array, stored: Array | None = None, twins: bool = False
    ) -> Program[None]:
        """Take in features that are not members, gathering their values unless they are given."""
        if not len(features):
            return
        if len(self) + len(features) > self.room:
            raise self.too_large(len(self) + len(features))
        if stored is None:
            stored = yield Gather(features)
        old, n = len(self), stored.shape[1]
        joined = np.concatenate([self.features, features])
        order = np.argsort(joined)
        places = np.argsort(order)
        columns = self.columns.value.merged(self.design.columns(features, stored), places)
        gram = np.empty((len(joined), len(joined)))
        _place(gram, places[:old], places[:old], self.gram.value)
        self._hold(joined[order], columns, gram)
        step = max(128, min(len(features) // 2 + 1, int(TASK_FLOPS / (n * len(joined)))))
        jobs = [
            (places[old:][part], places[: old + part.stop]) for part in steps(len(features), step)
        ]
        answers = yield Tasks("gram-matrix", _cross, [self.columns], jobs)
        for (rows, others), products in zip(jobs, answers, strict=True):
            _place(gram, rows, others, products)
            _place(gram, others, rows, np.ascontiguousarray(products.T))
        self.known[features] = True
        if not twins and not self.design.penalty.shares_among_twins:
            found = [self._twins(*job, rows) for job, rows in zip(jobs, answers, strict=True)]
            if len(later := np.concatenate(found)):
                self._keep(np.delete(self.features, later))

    def _twins(self, rows: Array, others: Array, products: Array) -> Array:
        """The Lasso may split weight among identical features at will; the first gets it all."""
        norms, factors = self.gram.value.diagonal(), self.design.penalty.factors[self.features]
        i, j = np.nonzero(np.abs(products) >= (1 - SAME) * norms[rows, None])
        earlier = j < i + len(others) - len(rows)
        i, j = rows[i[earlier]], others[j[earlier]]
        return i[(norms[j] <= (1 + SAME) * norms[i]) & (factors[i] == factors[j])]

    def too_large(self, needed: int) -> InputError:
        setup = self.design.setup
        return InputError(
            f"the fit needs at least {needed} features in memory at once, and a worker with "
            f"{setup.memory / 1e9:.2g} GB has room for {self.room} at {len(setup.rows)} samples. "
            "Give each worker more memory (--memory-limit), or fit a sparser model with "
            "screen=K (--screen) or a larger fixed penalty (alpha, --alpha)"
        )


def _cross(columns: Columns, job: tuple[Array, Array]) -> Array:
    return columns.cross(*job)


def _place(target: Array, rows: Array, columns: Array, values: Array) -> None:
    for row, line in zip(rows, values, strict=True):
        target[row][columns] = line
