"""How far each source has come, in offsets and in event time."""

from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from repstream.engine.layout import LAST_TICK, NONE
from repstream.engine.routing.messages import Batch
from repstream.engine.structures.index import wide
from repstream.engine.structures.texts import frozen
from repstream.events.records import Source
from repstream.events.types import RATINGS
from repstream.native.compiled import Array, Ints, kernel


@dataclass
class Progress:
    """How far a shard has read one input partition or file."""

    number: int
    offset: int = 0  # the next one expected
    clock_us: int = 0
    lost: int = 0  # offsets that were gone before intake read them
    moved_from: int = 0  # the offsets of the run of records that last moved the clock
    moved_to: int = 0
    late_tick: int = NONE  # the latest tick that an event of its own came too late for


class Clock:
    """A shard's event time. It says which tick an event falls in, and which ticks may close."""

    def __init__(self, tick_us: int) -> None:
        self._tick_us = tick_us
        self.sources: dict[Source, Progress] = {}
        self.partitions: dict[str, int] = {}
        self.live = False
        self.last_tick = LAST_TICK  # a replay that stops early still takes in late events
        self.sealed = NONE  # every event of this tick and of earlier ones has arrived
        # Before these offsets nothing is late, so no tick is sealed until all have been reached.
        self.on_time_before: dict[Source, int] = {}

    def progress(self, source: Source) -> Progress:
        if source not in self.sources:
            self.sources[source] = Progress(len(self.sources))
        return self.sources[source]

    def is_new(self, source: Source, position: int) -> bool:
        return position >= self.progress(source).offset

    def rating_offsets(self) -> list[int]:
        """The next offset expected from each partition of the ratings topic."""
        offsets = {
            source.partition: progress.offset
            for source, progress in self.sources.items()
            if source.partition is not None and source.input_topic == RATINGS
        }
        return [offsets.get(partition, 0) for partition in range(max(offsets, default=-1) + 1)]

    def has_read_ratings(self, offsets: list[int]) -> bool:
        pairs = zip_longest(self.rating_offsets(), offsets, fillvalue=0)
        return all(ours >= theirs for ours, theirs in pairs)

    def ticks(self, source: Source, arrivals: Array) -> Ints:
        """The tick from which each arrival takes effect, or NONE if its offset was seen before."""
        if source.partition is None or not len(arrivals):
            return arrivals["tick"].astype(np.int64)
        progress = self.progress(source)
        offsets = progress.offset, self.on_time_before.get(source, 0)
        limits = progress.clock_us // self._tick_us, self.last_tick
        ticks, late_tick = _ticks(frozen(arrivals), offsets, limits, self._tick_us)
        progress.late_tick = max(progress.late_tick, late_tick)
        return ticks

    def pass_over(self, batch: Batch) -> None:
        """Move past a batch, once its arrivals have their ticks."""
        if batch.partition is None:
            return
        progress = self.progress(batch.source)
        progress.lost += max(0, batch.start - progress.offset)
        progress.offset = max(progress.offset, batch.end)
        if batch.clock_us > progress.clock_us:
            progress.clock_us = batch.clock_us
            progress.moved_from, progress.moved_to = batch.start, batch.end
        self.live |= batch.live
        for topic, count in batch.partitions.items():
            for partition in range(self.partitions.get(topic, 0), count):
                self.progress(Source(topic, partition))
                self.partitions[topic] = partition + 1
        if self.partitions and not self._awaits_on_time():
            slowest_us = min(each.clock_us for each in self.sources.values())
            self.sealed = max(self.sealed, slowest_us // self._tick_us - 1)

    def _awaits_on_time(self) -> bool:
        ends = self.on_time_before.items()
        return self.sealed == NONE and any(self.progress(each).offset < end for each, end in ends)


@kernel
def _ticks(
    arrivals: Array, offsets: tuple[int, int], limits: tuple[int, int], tick_us: int
) -> tuple[Ints, int]:
    """Also gives the latest tick that one of them came too late for, or NONE."""
    (expected, on_time_before), (earliest, last) = offsets, limits
    ticks, late_tick = np.empty(len(arrivals), np.int64), wide(NONE)
    for at in range(len(arrivals)):
        arrival = arrivals[at]
        own = arrival.time_us // tick_us
        tick = own if arrival.position < on_time_before else max(wide(arrival.tick), earliest)
        ticks[at] = NONE if arrival.position < expected else min(tick, last)
        if ticks[at] > own:
            late_tick = max(late_tick, own)
    return ticks, late_tick
