"""Passes that multiply all the features of a design with a few vectors, in double precision."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dasksir.matrix.layout import Block, steps
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Arrays, PlainScan, Program, Total, highest
from dasksir.matrix.storage import Standardised, standardised
from dasksir.study.design import LEAST_STRENGTH, Design

DENSE_WIDTH = 512
"""Dense features are converted this many at a time, so that the copy stays in the cache."""


@dataclass(frozen=True)
class Scaling:
    """Standardises blocks. Features that are not used become zero."""

    mean: Array
    scale: Array

    @classmethod
    def of(cls, design: Design, standardize: bool = True) -> Scaling:
        """Without `standardize`, features are scaled only if the design says so."""
        return cls(
            design.mean, np.where(design.usable, design.sd if standardize else design.scale, np.inf)
        )

    def columns(self, block: Block) -> Standardised:
        mean, scale = self.mean[block.columns], self.scale[block.columns]
        return standardised(block.values, mean, scale, block.missing)

    def parts(self, block: Block) -> Iterator[Standardised]:
        columns = self.columns(block)
        if not isinstance(block.values, np.ndarray):
            return iter([columns])
        return map(columns.take, steps(len(columns), DENSE_WIDTH))


@dataclass
class VectorScan(PlainScan):
    """`digest` turns a stripe's features × k products with `vectors` into results."""

    stage: str
    scaling: Scaling
    vectors: Array
    """The view's rows × k."""
    digest: Callable[[Array], Arrays]

    def contribution(self, block: Block) -> Array:
        return np.vstack(
            [part.times(self.vectors[block.rows]) for part in self.scaling.parts(block)]
        )

    def finish(self, total: Array, columns: slice) -> Arrays:
        return self.digest(total)


def strongest_of_each(design: Design, responses: Array, count: int) -> Program[list[Array]]:
    """For each column of `responses`, the features that would first overcome their penalties."""
    setup, scaling = design.setup, Scaling.of(design, standardize=False)
    found = yield VectorScan(
        "find-seeds", scaling, setup.in_view(setup.adjusted(responses)), _sizes
    )
    factors = np.where(design.factors > 0, design.factors, np.inf)
    return [highest((sizes + LEAST_STRENGTH) / factors, count) for sizes in found["sizes"]]


def _sizes(products: Array) -> Arrays:
    return {"sizes": np.abs(products).T}


def kernel_products(design: Design, vectors: Array) -> Program[Array]:
    """ZZᵀ @ vectors in one pass, for samples × k vectors and Z net of the covariates."""
    setup = design.setup
    operand = Scaling.of(design, standardize=False), setup.in_view(setup.adjusted(vectors))
    total = yield Total("covariance-products", _kernel_part, operand, "whole columns")
    return setup.adjusted(total[setup.rows])


def _kernel_part(block: Block, operand: tuple[Scaling, Array]) -> Array:
    scaling, vectors = operand
    return np.sum([part.combined(part.times(vectors).T) for part in scaling.parts(block)], axis=0).T
