"""Keeps a replay's records out of the shard until their ticks are near.

Each step of `history` rewrites all that a shard holds. With a whole log in it, the steps together
would cost the square of the log's length.
"""

from collections import defaultdict
from itertools import groupby
from operator import attrgetter

import numpy as np

from repstream.engine.layout import ERASE, LAST_TICK
from repstream.events.columns import Decoded, EventKind
from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.settings import Settings

Periods = dict[int, Records]  # by the first tick of each period


class Postponed:
    """Records by period, which is half of `history`. A partition's keep their order."""

    def __init__(self, settings: Settings) -> None:
        self._tick_us = settings.tick_us
        self._span = max(1, settings.history_us // settings.tick_us // 2)
        self._runs: dict[int, list[Records]] = defaultdict(list)
        self._latest: dict[Source, int] = {}
        self.size = 0

    @property
    def first_tick(self) -> int:
        return min(self._runs, default=LAST_TICK)

    def split(self, records: Records, decoded: Decoded) -> Periods:
        """Changes nothing, so that several threads may be at it."""
        starts = decoded.time_us // self._tick_us // self._span * self._span
        starts[decoded.kind == EventKind.REJECTED] = LAST_TICK - 1
        # An erasure goes first, so that no rejection quotes its user.
        starts[[each.at for each in decoded.actions if each.number == ERASE]] = 0
        if records.source.partition is not None:
            starts = np.minimum.accumulate(starts[::-1])[::-1]
        order = np.argsort(starts, kind="stable")
        ticks, bounds = np.unique(starts[order], return_index=True)
        return dict(
            zip(ticks.tolist(), map(records.only, np.split(order, bounds[1:])), strict=True)
        )

    def add(self, periods: Periods) -> None:
        for tick, records in periods.items():
            if records.source.partition is not None:
                if tick < self._latest.get(records.source, tick):
                    self._bring_forward(records.source, tick)
                self._latest[records.source] = tick
            self._runs[tick].append(records)
            self.size += len(records.values)

    def pop(self) -> list[Records]:
        """The first period's."""
        runs = self._runs.pop(self.first_tick)
        self.size -= sum(len(each.values) for each in runs)
        return [_joined(list(same)) for _, same in groupby(runs, attrgetter("source"))]

    def _bring_forward(self, source: Source, tick: int) -> None:
        for later in sorted(each for each in self._runs if each > tick):
            runs = self._runs.pop(later)
            self._runs[tick] += [each for each in runs if each.source == source]
            if others := [each for each in runs if each.source != source]:
                self._runs[later] = others


def _joined(runs: list[Records]) -> Records:
    """An unsorted file gives each period a few records of every run."""
    if len(runs) == 1:
        return runs[0]
    times = [at for each in runs for at in each.appended_us or ()]
    values = Packed.of([value for each in runs for value in each.values])
    positions = [at for each in runs for at in each.positions]
    return Records(runs[0].source, values, positions, times or None, runs[-1].on_time_before)
