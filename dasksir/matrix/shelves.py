"""Where held features lie on the workers, and which worker does what with them.

Each worker keeps a run of segments. The data fix the segments and what is done with each, so the
answer does not depend on the cluster.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby, zip_longest
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dasksir.matrix import dialogues, rounds
from dasksir.matrix import shards as on
from dasksir.matrix.block_tasks import Boxed
from dasksir.matrix.engine import pinned, task
from dasksir.matrix.layout import split
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Dialogues, Held, Rounds, Visit
from dasksir.matrix.view import View

SHARD_BYTES = 24 * 2**20
"""Building a shard takes a few times this much memory."""
HELD_SHARE = 0.35
"""The share of a worker's memory for held features. More go to its local disk."""
LIBRARY_BYTES = 400e6
"""What a worker takes before it holds anything. Shards get at most half of the rest."""
READ_SHARE = 0.15
"""Features beyond this share of a worker's memory are read one shard for each worker at a time."""
COPIED_BYTES = 128 * 2**20
"""In rounds, more than this is quicker to visit where it lies than to copy."""
TASKS_A_THREAD = 4
"""For dialogues: enough to share the work evenly, and few enough to spare copies."""
TEAMS = 2
"""Where segments share the work, one team's can be visited while the other's hub is heard."""


@dataclass
class _Slot:
    """One shard of some held features: its parts, its worker, and its share of that one's room."""

    order: Any
    features: Array
    places: list[slice]
    segment: int
    home: str | None
    allowed: float
    shard: Any = None
    nbytes: float = 0.0


@dataclass
class _Shelf:
    slots: list[_Slot]
    losses: int
    """How many workers had been lost when it was built."""
    fits_one_worker: bool

    @property
    def nbytes(self) -> float:
        return sum(slot.nbytes for slot in self.slots)

    @property
    def is_small(self) -> bool:
        return self.fits_one_worker and self.nbytes <= COPIED_BYTES

    @property
    def bytes_a_worker(self) -> float:
        in_memory = sum(slot.nbytes for slot in self.slots if math.isfinite(slot.nbytes))
        return in_memory / (1 if self.fits_one_worker else len({s.home for s in self.slots}))

    def hosts(self, addresses: list[str | None], count: int) -> list[str | None]:
        """For its copies. They are the same each time, so that those are used again."""
        first = addresses.index(home) if (home := self.slots[0].home) in addresses else 0
        return [addresses[(first + k) % len(addresses)] for k in range(count)]

    @property
    def places(self) -> list[rounds.Place]:
        segments = [list(slots) for _, slots in groupby(self.slots, lambda slot: slot.segment)]
        return [rounds.Place(own[0].home, [slot.shard for slot in own]) for own in segments]


class Shelves:
    def __init__(self, view: View) -> None:
        self.view, self.engine = view, view.engine
        self._built: WeakKeyDictionary[Held, _Shelf] = WeakKeyDictionary()
        self._turns = count()
        """Spreads small pieces of work over the workers."""

    def visit(self, visits: Sequence[Visit]) -> list[list[Any]]:
        addresses = self._prepare([visit.held for visit in visits])
        return self._compute([self._visit_tasks(visit) for visit in visits], addresses)

    def exchange(self, requests: Sequence[Rounds]) -> list[list[Any]]:
        addresses = self._prepare([held for request in requests for held in request.held])
        threads = math.ceil(self.engine.threads / len(requests))
        teams = [self._teams(request, threads, addresses) for request in requests]
        results = iter(self._compute(sum(teams, []), addresses))
        return [[rounds.answer_of(self.engine, next(results)) for _ in own] for own in teams]

    def converse(self, requests: Sequence[Dialogues]) -> list[list[Any]]:
        addresses = self._prepare([request.held for request in requests])
        operands = self.engine.send([Boxed(request.operand) for request in requests])
        shelves = [self._built[request.held] for request in requests]
        total = sum(shelf.nbytes for shelf in shelves if shelf.fits_one_worker)
        tasks, answers = {}, {}
        for k, (request, operand, shelf) in enumerate(
            zip(requests, operands, shelves, strict=True)
        ):
            if shelf.fits_one_worker:
                count = math.ceil(TASKS_A_THREAD * self.engine.threads * shelf.nbytes / total)
                homes = shelf.hosts(addresses, min(count, len(request.jobs)))
                tasks[k] = dialogues.whole_tasks(request, operand, shelf.places, homes)
            else:
                where = shelf.places, self._threads_each
                answers[k] = dialogues.spread(self.engine, request, operand, *where)
        for k, lists in zip(tasks, self._compute(list(tasks.values()), addresses), strict=True):
            answers[k] = dialogues.dealt_back(lists)
        return [answers[k] for k in range(len(requests))]

    def _prepare(self, needed: list[Held]) -> list[str | None]:
        """One read serves all that are not yet held. Gives the workers' addresses."""
        addresses = self.engine.addresses()
        self._build([held for held in dict.fromkeys(needed) if not self._has(held)], addresses)
        return addresses

    def _compute(self, tasks: list[list[Any]], addresses: list[str | None]) -> list[list[Any]]:
        shelves = [shelf for held, shelf in self._built.items() if self._has(held)]
        homes = [slot.home for shelf in shelves for slot in shelf.slots]
        results = iter(self.engine.compute_pinned(sum(tasks, []), [*addresses, *homes]))
        return [[next(results) for _ in own] for own in tasks]

    def _has(self, held: Held) -> bool:
        return held in self._built and self._built[held].losses == self.engine.losses

    def _build(self, wanted: list[Held], addresses: list[str | None]) -> None:
        if not wanted:
            return
        memory = self.engine.worker_memory
        room = min(HELD_SHARE * memory, (memory - LIBRARY_BYTES) / 2)
        room -= sum(shelf.bytes_a_worker for held, shelf in self._built.items() if self._has(held))
        sizes = np.array([self._nominal_bytes(held) for held in wanted])
        rooms = max(room, 0) * sizes / sizes.sum()
        orders = self.engine.send([Boxed(on.Order(held, self.view.missing)) for held in wanted])
        plans = [self._plan(*each, addresses) for each in zip(wanted, orders, rooms, strict=True)]
        slots = sum(plans, [])
        waves = [slots]
        if sizes.sum() > READ_SHARE * self.engine.worker_memory:
            # Reading is quicker than building, and what is read ahead would fill the workers.
            queues = [[slot for slot in slots if slot.home == home] for home in addresses]
            waves = [[*filter(None, wave)] for wave in zip_longest(*queues)]
        for wave in waves:
            self._fill(wave, addresses)
        for held, plan, own in zip(wanted, plans, rooms, strict=True):
            fits = sum(slot.nbytes for slot in plan) <= own
            self._built[held] = _Shelf(plan, self.engine.losses, fits)

    def _nominal_bytes(self, held: Held) -> float:
        return len(held.features) * self.view.shape[0] * self.view.bytes_each + held.other_bytes

    def _plan(
        self, held: Held, order: Any, room: float, addresses: list[str | None]
    ) -> list[_Slot]:
        segments, size = held.segments, self._nominal_bytes(held)
        # One that will be copied anyway is built by all workers.
        is_scattered = len(segments) == 1 and size <= min(room, COPIED_BYTES + held.other_bytes)
        threads = self.engine.threads if is_scattered else self._threads_each
        n_shards = max(math.ceil(size / SHARD_BYTES), threads)
        used, first, slots = min(len(addresses), len(segments)), next(self._turns), []
        for number, segment in enumerate(segments):
            for shard, places in enumerate(split(segment, math.ceil(n_shards / len(segments)))):
                turn = shard if is_scattered else number * used // len(segments)
                home = addresses[(first + turn) % len(addresses)]
                features = held.features[places[0].start : places[-1].stop]
                allowed = room * used * len(features) / len(held.features)
                slots.append(_Slot(order, features, places, number, home, allowed))
        return slots

    @property
    def _threads_each(self) -> int:
        return math.ceil(self.engine.threads / self.engine.workers)

    def _fill(self, slots: list[_Slot], addresses: list[str | None]) -> None:
        pieces = self.view.pieces(np.unique(np.concatenate([slot.features for slot in slots])))
        firsts = [features[0] for features, _ in pieces]
        builds, sizes = [], []
        for slot in slots:
            needed = [
                pieces[k] for k in np.unique(np.searchsorted(firsts, slot.features, "right") - 1)
            ]
            bands = [band for _, bands in needed for band in bands]
            how = {"stripes": [some for some, _ in needed], "places": slot.places}
            with pinned(slot.home):
                builds.append(
                    task("hold-columns", on.build, slot.order, *bands, **how, allowed=slot.allowed)
                )
        for slot, shard in zip(slots, self.engine.keep(builds), strict=True):
            slot.shard = shard
            with pinned(slot.home):
                sizes.append(task("hold-columns", on.size_in_memory, shard))
        for slot, size in zip(slots, self.engine.compute_pinned(sizes, addresses), strict=True):
            slot.nbytes = size

    def _visit_tasks(self, visit: Visit) -> list[Any]:
        by_home = groupby(self._built[visit.held].slots, lambda slot: slot.home)
        runs = [run for _, slots in by_home for run in split(list(slots), self._threads_each)]
        details = [[visit.details(place) for slot in run for place in slot.places] for run in runs]
        jobs = [Boxed((visit.function, own)) for own in details]
        operand, *jobs = self.engine.send([Boxed(visit.operand), *jobs])
        tasks = []
        for run, job in zip(runs, jobs, strict=True):
            with pinned(run[0].home):
                tasks.append(task(visit.stage, on.visit, job, operand, *(s.shard for s in run)))
        return tasks

    def _teams(self, request: Rounds, threads: int, addresses: list[str | None]) -> list[list[Any]]:
        """For each team, the tasks that give its results."""
        shelves = [self._built[held] for held in request.held]
        segments = [place for shelf in shelves for place in shelf.places]
        at_once = max(map(len, request.rounds))
        is_copied = at_once == 1 and all(shelf.is_small for shelf in shelves)
        if not is_copied:
            homes = {slot.home for slot in shelves[0].slots}
            threads = min(threads, len(homes) * self._threads_each)
        n_teams = threads if at_once == 1 else min(threads, TEAMS)
        lent = min(math.ceil(min(threads, self._threads_each) / n_teams), at_once)
        tasks = []
        for jobs in split(request.jobs, n_teams):
            home = addresses[next(self._turns) % len(addresses)]
            places = [each._replace(home=home) for each in segments] if is_copied else segments
            tasks.append(
                rounds.tasks(self.engine, request, request.start(jobs), places, home, lent)
            )
        return tasks
