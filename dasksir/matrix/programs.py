"""The programs of a run, and those that they start, each as far as it gets without X."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

from dasksir.matrix.requests import (
    Dialogues,
    Gather,
    Program,
    Request,
    Rounds,
    Scan,
    Tasks,
    Together,
    Total,
    Visit,
)

IN_TURN = Visit, Dialogues, Rounds, Gather, Total, Scan
"""Passes come last, so that as many programs as possible share each."""

Place = tuple[int, ...]
"""A program's number, after those of the programs that started it."""
Reply = Callable[[Any], None]


class Queue:
    def __init__(self, run_tasks: Callable[[Tasks], Any]) -> None:
        self.run_tasks = run_tasks
        self.waiting: dict[Place, tuple[Request, Reply]] = {}

    def start(self, group: Together, reply: Reply, place: Place = ()) -> None:
        """A further program starts whenever one ends. `reply` gets all their results."""
        unstarted, results = enumerate(group.programs), dict[int, Any]()

        def start_some(count: int) -> None:
            for number, program in islice(unstarted, count):
                self._resume((*place, number), program, partial(finish, number), None)

        def finish(number: int, result: Any) -> None:
            results[number] = result
            if len(results) == len(group.programs):
                reply([results[k] for k in range(len(results))])
            start_some(1)

        start_some(group.at_once)
        if not group.programs:
            reply([])

    def next_alike(self) -> tuple[list[Any], list[Reply]]:
        """Take out all the requests of the kind whose turn it is, and where their answers go."""
        asked = {place: request for place, (request, _) in sorted(self.waiting.items())}
        by_kind = ([at for at, each in asked.items() if isinstance(each, kind)] for kind in IN_TURN)
        taken = [self.waiting.pop(place) for place in next(filter(None, by_kind))]
        return [request for request, _ in taken], [reply for _, reply in taken]

    def _resume(self, place: Place, program: Program[Any], end: Reply, answer: Any) -> None:
        try:
            request = program.send(answer)
            while isinstance(request, Tasks):
                request = program.send(self.run_tasks(request))
        except StopIteration as stop:
            end(stop.value)
            return
        reply = partial(self._resume, place, program, end)
        if isinstance(request, Together):
            self.start(request, reply, place)
        else:
            self.waiting[place] = request, reply
