"""Holds back the sources that run ahead in event time, so that open ticks stay small. Pure."""

from collections import defaultdict, deque
from collections.abc import Hashable, Mapping
from typing import Any


class Pacing:
    """Says which input partitions to pause."""

    def __init__(self, buffer_events: int, tick_us: int) -> None:
        self._buffer_events, self._tick_us = buffer_events, tick_us
        self._clocks: dict[Hashable, int] = defaultdict(int)  # as ticks
        self._ahead: dict[Hashable, deque[tuple[int, int]]] = defaultdict(deque)  # tick, events
        self.paused: set[Hashable] = set()

    def note(self, source: Hashable, clock_us: int, events: int) -> None:
        """This worker has routed these events."""
        tick = self._clocks[source] = max(self._clocks[source], clock_us // self._tick_us)
        runs = self._ahead[source]
        if runs and runs[-1][0] == tick:
            events += runs.pop()[1]
        runs.append((tick, events))

    def review(self, unread: Mapping[Any, int]) -> None:
        """`unread` has the clock, as the shards know it, of each source with records to read.

        An idle source is not among them: waiting for it would keep hidden scores from Redis.
        """
        for source, clock_us in unread.items():
            self._clocks[source] = max(self._clocks[source], clock_us // self._tick_us)
        slowest = min((self._clocks[source] for source in unread), default=None)
        for runs in self._ahead.values():
            while runs and (slowest is None or runs[0][0] <= slowest):
                runs.popleft()
        leading = {source for source, runs in self._ahead.items() if runs}
        held = sum(events for runs in self._ahead.values() for _, events in runs)
        self.paused = leading if held > self._buffer_events else set()
