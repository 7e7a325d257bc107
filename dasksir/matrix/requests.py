"""What an algorithm may ask for.

An algorithm is a `Program`: a generator that yields requests and is sent their answers. It never
touches X or the cluster itself, so one driver can let many programs share each pass, record the
answers as checkpoints, and repeat a request after a failure. Answers are nests of lists, dicts,
numbers, arrays and `Stored` values, and programs must not change them in place.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from dasksir.matrix.engine import Shared
from dasksir.matrix.layout import Block, Shape
from dasksir.matrix.reader import Array

Arrays = dict[str, Array]
TIED = 1e-6
"""Priorities this close count as equal, so that rounding does not choose among them."""


class Scan(ABC):
    """A pass that gives a few numbers per feature.

    If `keep` is positive, `finish` must give each feature a "priority". The answer then also has
    the `keep` features of highest positive priority as "chosen", and their values as "columns" if
    it `needs_columns`.
    """

    stage: str
    keep = 0
    needs_columns = True

    @classmethod
    @abstractmethod
    def accumulate(cls, scans: Sequence[Self], block: Block) -> list[Any]:
        """For each scan, a block's contribution; those of one stripe are joined with `+`."""

    @abstractmethod
    def finish(self, total: Any, columns: slice) -> Arrays:
        """The results for a stripe of features, from the sum of its contributions."""

    def combine(self, stripes: list[Arrays]) -> Arrays:
        return {key: np.concatenate([s[key] for s in stripes], axis=-1) for key in stripes[0]}


class PlainScan(Scan):
    """A scan that shares no work on a block with others of its kind."""

    @classmethod
    def accumulate(cls, scans: Sequence[Self], block: Block) -> list[Any]:
        return [scan.contribution(block) for scan in scans]

    @abstractmethod
    def contribution(self, block: Block) -> Array: ...


@dataclass
class Gather:
    """The values of some sorted features, as they are `Stored`."""

    features: Array
    stage: str = "gather-columns"


@dataclass
class Total:
    """A pass that adds up `function(block, operand)` over blocks of the given shape.

    Blocks of whole rows are dense, and others compact.
    """

    stage: str
    function: Callable[[Block, Any], Array]
    operand: Any
    shape: Shape


@dataclass
class Tasks:
    """`function(*operands, job=job)` for each job, on the workers, without reading X."""

    stage: str
    function: Callable[..., Any]
    operands: Sequence[Shared[Any]]
    jobs: Sequence[Any]


@dataclass(eq=False)
class Held:
    """Features that stay on the workers, in parts, for as long as a program refers to this.

    Parts start at `bounds`. Each is `prepare(stored, own, operand)`, for the values of its own
    features at all the view's rows. A segment is a run of parts that lie on one worker.
    """

    features: Array
    bounds: Array
    prepare: Callable[[Any, Array, Any], Any]
    operand: Any
    segment_starts: Sequence[int] | Array = (0,)
    """Some of the `bounds`."""
    other_bytes: float = 0
    """The size of what the parts have beside the values."""

    @property
    def segments(self) -> list[list[slice]]:
        """For each, the places of its parts among the features."""
        parts = [slice(*pair) for pair in pairwise(self.bounds.tolist())]
        firsts = np.searchsorted(self.bounds, self.segment_starts).tolist()
        return [parts[first:past] for first, past in pairwise([*firsts, len(parts)])]


@dataclass
class Visit:
    """`function(pairs, operand)` for some runs of the held parts, which together are all of them.

    Each pair is a part and its `details(places)`: what it needs to know of its own features. The
    answer lists the results in order. How the parts are cut into runs depends on the cluster.
    """

    stage: str
    held: Held
    details: Callable[[slice], Any]
    function: Callable[[Iterable[tuple[Any, Any]], Any], Any]
    operand: Any = None


class Segment(Protocol):
    """What an algorithm knows of one segment's features. It stays on the worker that has them."""

    def visited(self, parts: Iterable[Any], operand: Any, broadcast: Any) -> tuple[Self, Any]:
        """Its next state, and a report for the hub. Reports are joined with `+`."""

    def results(self, broadcast: Any) -> Any: ...


class Hub(Protocol):
    """What an algorithm knows of the samples."""

    @property
    def broadcast(self) -> Any:
        """All that the segments are told in a round."""

    def after(self, report: Any) -> Self: ...

    def results(self) -> Any: ...


class Team(NamedTuple):
    """Does some jobs together. Dask may repeat a task, so no method changes any of these."""

    hub: Hub
    segments: Sequence[Segment]
    operand: Any


@dataclass
class Rounds:
    """In each round some segments are visited at once, and the hub takes in their reports.

    The segments of all the `held` are numbered in turn. `start` makes the `Team` for some of the
    jobs. The answer has, for each team, the hub's results and a list of the segments'.
    """

    stage: str
    held: Sequence[Held]
    rounds: list[list[int]]
    start: Callable[[list[Any]], Team]
    jobs: list[Any]


T = TypeVar("T")
Question = Callable[[list[Any], Any], Any]
"""From the parts of one segment and the operand, an answer. All segments' are joined with `+`."""
Dialogue = Generator[Question, Any, T]


@dataclass
class Dialogues:
    """For each job, the result of `start(operand, job)`, which puts questions to the held features.

    If those fit a worker, each job runs on one. Otherwise only questions and answers travel.
    """

    stage: str
    held: Held
    start: Callable[[Any, Any], Dialogue[Any]]
    operand: Any
    jobs: Sequence[Any]


@dataclass
class Together:
    """The results of programs that run side by side, so many at a time, and share passes."""

    programs: Sequence[Program[Any]]
    at_once: int


Request = Together | Scan | Gather | Total | Tasks | Visit | Rounds | Dialogues
Program = Generator[Request, Any, T]


def highest(priority: Array, count: int) -> Array:
    """Sorted indices of the `count` highest positive priorities, and of any tied with the last.

    Keeping ties makes the choice independent of rounding, and so of chunking and row order.
    """
    positive = np.flatnonzero(priority > 0)
    if len(positive) <= count:
        return positive
    if count == 0:
        return positive[:0]
    values = priority[positive]
    last = np.partition(values, -count)[-count]
    chosen = values > last * (1 + TIED)
    tied = np.flatnonzero(~chosen & (values >= last * (1 - TIED)))
    chosen[tied[: 2 * count - chosen.sum()]] = True
    return positive[chosen]
