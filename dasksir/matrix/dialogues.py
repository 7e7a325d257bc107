"""Runs dialogues with held features: on workers that have them all, or else from this process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from dasksir.matrix.block_tasks import Boxed, add_each
from dasksir.matrix.engine import Engine, added_up, array_bytes, pinned, task
from dasksir.matrix.layout import split
from dasksir.matrix.requests import Dialogue, Dialogues, Question
from dasksir.matrix.rounds import Place, by_segment, shards_of

Ask = Callable[[list[Question]], list[Any]]


def whole_tasks(
    request: Dialogues, operand: Any, segments: list[Place], homes: Sequence[str | None]
) -> list[Any]:
    """The jobs are dealt out to a task at each of these workers, which gets all the features."""
    (sizes, shards), tasks = shards_of(segments, range(len(segments))), []
    for first, home in enumerate(homes):
        own = Boxed((request.start, request.jobs[first :: len(homes)]))
        with pinned(home):
            tasks.append(task(request.stage, _run_whole, own, operand, *shards, sizes=sizes))
    return tasks


def dealt_back(hands: list[list[Any]]) -> list[Any]:
    """The results of the `whole_tasks`, in the order of the jobs."""
    return [hands[k % len(hands)][k // len(hands)] for k in range(sum(map(len, hands)))]


def spread(
    engine: Engine, request: Dialogues, operand: Any, segments: list[Place], threads: int
) -> list[Any]:
    """The jobs' results. Each step sends all their questions to the workers that hold features."""
    homes = list(dict.fromkeys(segment.home for segment in segments))

    def task_at(home: str | None, questions: Any) -> Any:
        own = [number for number, segment in enumerate(segments) if segment.home == home]
        sizes, shards = shards_of(segments, own)
        with pinned(home):
            return task(request.stage, _answer, questions, operand, *shards, sizes=sizes)

    def ask(questions: list[Question]) -> list[Any]:
        batches = engine.send([Boxed(batch) for batch in split(questions, threads)])
        totals = [added_up([task_at(home, batch) for home in homes], add_each) for batch in batches]
        answers = list(chain(*engine.compute_pinned(totals, homes)))
        engine.traffic["exchanges"] += 1
        engine.traffic["bytes_between_workers"] += len(homes) * array_bytes([questions, answers])
        return answers

    return _side_by_side([request.start(request.operand, job) for job in request.jobs], ask)


def _side_by_side(dialogues: list[Dialogue[Any]], ask: Ask) -> list[Any]:
    results: dict[int, Any] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(dialogues)))
    while True:
        questions = {}
        for number, answer in answers.items():
            try:
                questions[number] = dialogues[number].send(answer)
            except StopIteration as stop:
                results[number] = stop.value
        if not questions:
            return [results[number] for number in range(len(dialogues))]
        answers = dict(zip(questions, ask(list(questions.values())), strict=True))


def _run_whole(own: Boxed, operand: Boxed, *shards: Any, sizes: dict[int, int]) -> Any:
    start, jobs = own.value

    def ask(questions: list[Question]) -> list[Any]:
        return _answer(Boxed(questions), operand, *shards, sizes=sizes)

    return [_side_by_side([start(operand.value, job)], ask)[0] for job in jobs]


def _answer(questions: Boxed, operand: Boxed, *shards: Any, sizes: dict[int, int]) -> list[Any]:
    totals = None
    for own in by_segment(sizes, shards).values():
        parts = list(chain(*own))
        answers = [question(parts, operand.value) for question in questions.value]
        totals = answers if totals is None else add_each(totals, answers)
    return totals or []
