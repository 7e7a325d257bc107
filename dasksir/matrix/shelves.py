"""Where held features lie on the workers, and the relays that visit them.

Features that are few are copied to whichever worker has a free thread. Otherwise each worker keeps
a stretch of them, and the runners go from worker to worker. The order of visits is the same either
way, so the answer does not depend on the cluster.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby, pairwise, zip_longest
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dasksir.matrix import shards as on
from dasksir.matrix.block_tasks import Boxed
from dasksir.matrix.engine import array_bytes, pinned, task
from dasksir.matrix.reader import Array
from dasksir.matrix.requests import Held, Relay
from dasksir.matrix.view import View

SHARD_BYTES = 24 * 2**20
"""Building a shard takes a few times this much memory."""
HELD_SHARE = 0.35
"""Of a worker's memory. Shards beyond it go to the worker's local disk."""
READ_SHARE = 0.15
"""Of a worker's memory. More features than this are read one shard for each worker at a time."""
COPIED_BYTES = 128 * 2**20
"""More than this is quicker to visit where it lies than to copy."""


@dataclass
class _Slot:
    """One shard of some held features: its parts, its worker, and its share of that one's room."""

    order: Any
    features: Array
    places: list[slice]
    home: str | None
    allowed: float
    shard: Any = None
    nbytes: float = 0.0


@dataclass
class _Shelf:
    slots: list[_Slot]
    losses: int
    """Of workers, when it was built."""
    is_copied: bool


class Shelves:
    def __init__(self, view: View) -> None:
        self.view, self.engine = view, view.engine
        self._built: WeakKeyDictionary[Held, _Shelf] = WeakKeyDictionary()
        self._turns = count()
        """Spreads small pieces of work over the workers."""

    def run(self, relays: Sequence[Relay]) -> list[list[Any]]:
        """For each relay, the results of its jobs. One read serves all that are not yet held."""
        addresses = self.engine.addresses()
        needed = [*dict.fromkeys(held for relay in relays for held in relay.held)]
        self._build([held for held in needed if not self._has(held)], addresses)
        n_teams = math.ceil(self.engine.threads / len(relays))
        teams = [
            [self._chain(relay, jobs, addresses) for jobs in _split(relay.jobs, n_teams)]
            for relay in relays
        ]
        homes = [slot.home for held in needed for slot in self._built[held].slots]
        results = iter(self.engine.compute_pinned(sum(teams, []), [*addresses, *homes]))
        return [[result for _ in team for result in next(results)] for team in teams]

    def _has(self, held: Held) -> bool:
        return held in self._built and self._built[held].losses == self.engine.losses

    def _build(self, wanted: list[Held], addresses: list[str | None]) -> None:
        if not wanted:
            return
        room = HELD_SHARE * self.engine.worker_memory / len({*wanted, *self._built})
        plans = [self._plan(held, addresses, room) for held in wanted]
        slots = sum(plans, [])
        waves = [slots]
        if sum(map(self._nominal_bytes, wanted)) > READ_SHARE * self.engine.worker_memory:
            # Reading is quicker than building, and what is read ahead would fill the workers.
            queues = [[slot for slot in slots if slot.home == home] for home in addresses]
            waves = [[*filter(None, wave)] for wave in zip_longest(*queues)]
        for wave in waves:
            self._fill(wave, addresses)
        for held, plan in zip(wanted, plans, strict=True):
            is_small = sum(slot.nbytes for slot in plan) <= min(room, COPIED_BYTES)
            self._built[held] = _Shelf(plan, self.engine.losses, is_small)

    def _nominal_bytes(self, held: Held) -> float:
        return len(held.features) * self.view.shape[0] * self.view.bytes_each

    def _plan(self, held: Held, addresses: list[str | None], room: float) -> list[_Slot]:
        n_shards = max(math.ceil(self._nominal_bytes(held) / SHARD_BYTES), self.engine.threads)
        groups = _split([slice(*pair) for pair in pairwise(held.bounds.tolist())], n_shards)
        first, used, slots = next(self._turns), min(len(addresses), len(groups)), []
        (order,) = self.engine.send([Boxed(on.Order(held, self.view.missing))], everywhere=True)
        for number, places in enumerate(groups):
            features = held.features[places[0].start : places[-1].stop]
            home = addresses[(first + number * used // len(groups)) % len(addresses)]
            allowed = room * used * len(features) / len(held.features)
            slots.append(_Slot(order, features, places, home, allowed))
        return slots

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

    def _chain(self, relay: Relay, jobs: list[Any], addresses: list[str | None]) -> Any:
        """The last of the tasks that take some jobs through all their laps."""
        shelves, stage = [self._built[held] for held in relay.held], relay.stage
        slots = [slot for shelf in shelves for slot in shelf.slots]
        is_copied = all(shelf.is_copied for shelf in shelves)
        (runner,) = self.engine.send([Boxed((relay.start, jobs))])
        by_home = groupby(slots, lambda slot: slot.home)
        stations = [(home, [slot.shard for slot in own]) for home, own in by_home]
        if is_copied or len(stations) == 1:
            anywhere = addresses[next(self._turns) % len(addresses)]
            with pinned(anywhere if is_copied else stations[0][0]):
                shards = [slot.shard for slot in slots]
                return task(stage, on.run_whole, runner, *shards, laps=relay.laps)
        runner = task(stage, on.start, runner)
        for _ in range(relay.laps):
            for number, (home, shards) in enumerate(stations, 1):
                with pinned(home):
                    ends = number == len(stations)
                    runner = task(stage, on.run_leg, runner, *shards, ends_lap=ends)
        hops = relay.laps * len(stations)
        self.engine.traffic["bytes_between_workers"] += hops * array_bytes(jobs)
        return task(stage, on.results, runner)


def _split(items: list[Any], most: int) -> list[list[Any]]:
    """Into consecutive lists of nearly equal length."""
    edges = np.linspace(0, len(items), min(most, len(items)) + 1).round().astype(int)
    return [items[start:stop] for start, stop in pairwise(edges)]
