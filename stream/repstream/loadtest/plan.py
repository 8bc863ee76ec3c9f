"""Settles before the run where and when each event goes, so that sending takes little work.

Each partition belongs to one process, which writes its events and its watermarks in time order.
So a process that runs ahead cannot make another's events late.
"""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from aiokafka import TopicPartition

from repstream.errors import UsageError
from repstream.events.columns import EventKind
from repstream.files import SortedChunk
from repstream.loadtest.sending import Assignment, Laps, Piece, Seconds, Share, write_piece
from repstream.settings import Settings
from repstream.times import DAY, SECOND
from repstream.transport.kafka.topics import topics


@dataclass(frozen=True)
class Pace:
    """With neither rate nor speed, events go flat out."""

    rate: float | None = None  # events a second
    speed: float | None = None  # times the log's own pace
    duration_s: float | None = None  # for so long the log is looped

    @property
    def is_flat_out(self) -> bool:
        return self.rate is None and self.speed is None


class Plan:
    def __init__(
        self, settings: Settings, clocks: dict[TopicPartition, int], pace: Pace, now_us: int
    ) -> None:
        self._settings, self._clocks, self._pace, self._now_us = settings, clocks, pace, now_us
        self._partitions = [
            sorted(each for each in clocks if each.topic == name)
            for name in topics.inputs(settings)
        ]
        self._turns = [0] * len(self._partitions)
        self._first_us: int | None = None
        self._last_us = -1
        self.assignments: list[Assignment] = []
        self.events = 0
        self.ratings = 0
        self.late = 0
        self.laps_left = 0  # how many more fit before the present
        self.seconds = 0.0  # when the last event is due

    def write(self, chunks: Iterable[SortedChunk], folder: Path, processes: int) -> None:
        self.assignments = self._assign(folder, processes)
        with ExitStack() as stack:
            files = [stack.enter_context(each.pieces.open("wb")) for each in self.assignments]
            for piece in map(self._piece, chunks):
                for file, each in zip(files, self.assignments, strict=True):
                    own = {partition: piece.shares[partition] for partition in each.clocks}
                    write_piece(file, piece._replace(shares=own))
        if self._pace.duration_s and self._first_us is not None:
            laps = self._laps(self._pace.duration_s, self._last_us - self._first_us)
            self.assignments = [each._replace(laps=laps) for each in self.assignments]
            self.laps_left = ((laps.last_us or self._now_us) - self._last_us) // laps.shift_us
            self._last_us, self.seconds = laps.last_us or self._now_us, laps.until_s

    @property
    def can_close(self) -> bool:
        """False if real time is still in the last event's tick."""
        return self._tick_end_us(self._last_us) <= self._now_us

    def closing(self, latest_us: int) -> dict[TopicPartition, int]:
        """The watermarks that close the last event's tick, where they can and need to."""
        end_us = self._tick_end_us(latest_us)
        behind = [each for each, clock_us in self._clocks.items() if clock_us < end_us]
        return dict.fromkeys(behind if self.can_close else (), end_us)

    def _tick_end_us(self, time_us: int) -> int:
        return (time_us // self._settings.tick_us + 1) * self._settings.tick_us

    def _laps(self, duration_s: float, span_us: int) -> Laps:
        rate, speed = self._pace.rate, self._pace.speed
        shift_us = span_us + (span_us // max(1, self.events - 1) or SECOND)
        lap_s = self.events / rate if rate else shift_us / SECOND / speed if speed else 0.0
        # An event of the last day would start the wall clock, and make its followers late.
        past_us = self._tick_end_us(self._now_us - 2 * DAY) - 2 * self._settings.tick_us
        return Laps(duration_s, lap_s, shift_us, past_us if self._last_us < past_us else None)

    def _assign(self, folder: Path, processes: int) -> list[Assignment]:
        if processes > (widest := max(map(len, self._partitions))):
            raise UsageError(
                f"--processes can be at most {widest}, the number of partitions of a topic, "
                "since each process needs partitions of its own"
            )
        return [
            Assignment(
                folder / f"pieces-{number}",
                {
                    each: clock_us
                    for each, clock_us in self._clocks.items()
                    if each.partition % processes == number
                },
                self._pace.is_flat_out,
            )
            for number in range(processes)
        ]

    def _piece(self, chunk: SortedChunk) -> Piece:
        events = chunk.kind != EventKind.WATERMARK
        # The time of the latest event at each place. A log's own watermarks take no time.
        latest_us = np.maximum.accumulate(np.where(events, chunk.time_us, -1).clip(self._last_us))
        due_s = self._due(latest_us, self.events + np.cumsum(events))
        self.events += int(events.sum())
        self.ratings += int(np.sum(chunk.kind == EventKind.RATING))
        self._last_us, self.seconds = int(latest_us[-1]), float(due_s[-1])
        # Never past the live producers' grace, or their events would be late.
        own_us = np.minimum(latest_us, self._now_us - self._settings.grace_us)
        if not self._pace.duration_s:  # the log's own watermarks would make later laps late
            own_us = np.maximum.accumulate(np.where(events, own_us, chunk.time_us))
        time_us = np.where(events, chunk.time_us, latest_us)
        return Piece(due_s, time_us, own_us, self._shares(chunk, events))

    def _due(self, latest_us: np.ndarray, counts: np.ndarray) -> Seconds:
        if self._first_us is None and latest_us[-1] >= 0:
            self._first_us = int(latest_us[latest_us >= 0][0])
        due_s: Seconds = np.zeros(len(counts))
        if self._pace.rate:
            due_s = (counts - 1) / self._pace.rate
        elif self._pace.speed and self._first_us is not None:
            due_s = (latest_us - self._first_us) / SECOND / self._pace.speed
        return np.maximum(due_s, 0.0)

    def _shares(self, chunk: SortedChunk, events: np.ndarray) -> dict[TopicPartition, Share]:
        shares, tick_us = {}, self._settings.tick_us
        for topic, partitions in enumerate(self._partitions):
            places = np.flatnonzero(events & (chunk.topic == topic))
            for number, partition in enumerate(partitions):
                own = places[(number - self._turns[topic]) % len(partitions) :: len(partitions)]
                shares[partition] = Share(own, [chunk.values[at] for at in own.tolist()])
                open_from_us, time_us = self._clocks[partition] // tick_us * tick_us, chunk.time_us
                self.late += int(np.sum((time_us[own] >= 0) & (time_us[own] < open_from_us)))
            self._turns[topic] += len(places)
        return shares
