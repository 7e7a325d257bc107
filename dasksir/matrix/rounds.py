"""The tasks of one team's rounds. Only signals and reports pass between the workers."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain, groupby
from typing import Any, NamedTuple

from dasksir.matrix.block_tasks import Boxed
from dasksir.matrix.engine import Engine, Graph, array_bytes
from dasksir.matrix.layout import split
from dasksir.matrix.requests import Hub, Rounds, Segment, Team

Segments = dict[int, Segment]
"""Those of one thread, by their numbers."""


class Place(NamedTuple):
    """Where a segment lives: its worker, and the stored pieces (shards) that hold its features."""

    home: str | None
    shards: Sequence[Any]


def tasks(
    engine: Engine, request: Rounds, team: Team, places: list[Place], home: str | None, threads: int
) -> list[Any]:
    """They give what `answer_of` takes. The hub lives at `home`; a worker lends it `threads`."""
    graph, stage = Graph(), request.stage
    by_home = sorted(range(len(places)), key=lambda number: places[number].home or "")
    groups = [
        group
        for _, numbers in groupby(by_home, lambda number: places[number].home)
        for group in split(list(numbers), threads)
    ]
    if len(groups) == 1:
        (sent,) = engine.send([Boxed(team)])
        sizes, shards = shards_of(places, groups[0])
        run = partial(_run_alone, request.rounds, sizes)
        return graph.outputs([graph.add(stage, places[0].home, run, sent, *shards)])
    homes = [places[group[0]].home for group in groups]
    owns = [Boxed({number: team.segments[number] for number in group}) for group in groups]
    hub, operand, *owns = engine.send([_Heard(team.hub), Boxed(team.operand), *owns])
    for numbers in request.rounds:
        broadcast, reports = graph.add("exchange", home, _broadcast_of, hub), []
        for k, group in enumerate(groups):
            if due := [number for number in group if number in numbers]:
                sizes, shards = shards_of(places, due)
                visit = partial(_visit, sizes)
                owns[k] = graph.add(stage, homes[k], visit, owns[k], operand, broadcast, *shards)
                reports.append(graph.add("exchange", homes[k], _report_of, owns[k]))
        hub = graph.add("exchange", home, _after, hub, *reports)
    broadcast = graph.add("exchange", home, _broadcast_of, hub)
    ends = [graph.add(stage, homes[k], _results, own, broadcast) for k, own in enumerate(owns)]
    return graph.outputs([graph.add(stage, home, _hub_results, hub), *ends])


def answer_of(engine: Engine, results: list[dict[Any, Any]]) -> list[Any]:
    """The hub's results, and a list of the segments'."""
    found = {key: result for each in results for key, result in each.items()}
    for kind, count in found.pop("traffic").items():
        engine.traffic[kind] += count
    return [found.pop("hub"), [found[number] for number in sorted(found)]]


def shards_of(places: list[Place], numbers: Sequence[int]) -> tuple[dict[int, int], list[Any]]:
    """How many each of these segments has, and all of them in a row."""
    sizes = {number: len(places[number].shards) for number in numbers}
    return sizes, [shard for number in numbers for shard in places[number].shards]


def by_segment(sizes: dict[int, int], shards: Sequence[Any]) -> dict[int, list[Any]]:
    row = iter(shards)
    return {number: [next(row) for _ in range(size)] for number, size in sizes.items()}


@dataclass(frozen=True)
class _Heard:
    """A hub, and what has passed between it and the segments."""

    hub: Hub
    exchanges: int = 0
    n_bytes: int = 0


class _Visited(Boxed):
    def __init__(self, segments: Segments, report: Any) -> None:
        super().__init__(segments)
        self.report = report


def _visited(
    segments: Segments, shards: dict[int, list[Any]], operand: Any, broadcast: Any
) -> _Visited:
    segments, total = segments.copy(), None
    for number, own in shards.items():
        segments[number], report = segments[number].visited(chain(*own), operand, broadcast)
        total = report if total is None else total + report
    return _Visited(segments, total)


def _visit(
    sizes: dict[int, int], own: Boxed, operand: Boxed, broadcast: Any, *shards: Any
) -> Boxed:
    return _visited(own.value, by_segment(sizes, shards), operand.value, broadcast)


def _run_alone(
    rounds: list[list[int]], sizes: dict[int, int], team: Boxed, *shards: Any
) -> dict[Any, Any]:
    (hub, segments, operand), held = team.value, by_segment(sizes, shards)
    own = Boxed(dict(enumerate(segments)))
    for numbers in rounds:
        own = _visited(
            own.value, {number: held[number] for number in numbers}, operand, hub.broadcast
        )
        hub = hub.after(own.report)
    return _hub_results(_Heard(hub)) | _results(own, hub.broadcast)


def _broadcast_of(heard: _Heard) -> Any:
    return heard.hub.broadcast


def _report_of(visited: _Visited) -> Any:
    return visited.report


def _after(heard: _Heard, *reports: Any) -> _Heard:
    size = len(reports) * array_bytes(heard.hub.broadcast) + array_bytes(reports)
    hub = heard.hub.after(reduce(operator.add, reports))
    return _Heard(hub, heard.exchanges + 1, heard.n_bytes + size)


def _results(own: Boxed, broadcast: Any) -> dict[Any, Any]:
    return {number: segment.results(broadcast) for number, segment in own.value.items()}


def _hub_results(heard: _Heard) -> dict[Any, Any]:
    traffic = {"exchanges": heard.exchanges, "bytes_between_workers": heard.n_bytes}
    return {"hub": heard.hub.results(), "traffic": traffic}
