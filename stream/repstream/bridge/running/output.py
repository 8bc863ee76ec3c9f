"""Holds events until every source has been read equally far, and sends them in time order."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from operator import itemgetter

import numpy as np
import orjson
from aiokafka import TopicPartition

from repstream.bridge.translation.mapping import Event
from repstream.events.columns import EventKind
from repstream.events.rejections import Rejection
from repstream.events.types import INPUT_TOPICS, TOPIC_OF_TYPE
from repstream.files.merge import Batch, Sorter
from repstream.files.sorting import SortedChunk, chunks_of, sort_keys
from repstream.native.compiled import Ints
from repstream.settings import Settings
from repstream.times import DAY, HOUR, format_time, parse_time
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.feeding import Feeder

_TOPIC_OF_TYPE = {name: INPUT_TOPICS.index(topic) for name, topic in TOPIC_OF_TYPE.items()}
_KIND_OF_TOPIC = np.array([EventKind.TRANSACTION, EventKind.RATING, EventKind.ACTION], np.uint8)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LIVE_WITHIN_US = DAY + HOUR


def encode(events: Sequence[Event], times_us: Ints | None = None) -> list[bytes]:
    """Changes each event's `time` into the form that is sent."""
    if not events:
        return []
    moments = (_times_us(events) if times_us is None else times_us).astype("datetime64[us]")
    for event, moment in zip(events, moments.tolist(), strict=True):
        event["time"] = moment
        if "until" in event:
            event["until"] = format_time(event["until"])
    # One call for all. Each starts with its type, and no text holds a bare quote or line end.
    listed = orjson.dumps(events, option=orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z)
    return listed[1:-1].replace(b'},{"type":', b'}\n{"type":').split(b"\n")


def _times_us(events: Sequence[Event]) -> Ints:
    return np.fromiter(map(itemgetter("time"), events), np.int64, len(events))


class _Feeder(Feeder):
    def _shares(self, chunk: SortedChunk) -> Iterator[tuple[TopicPartition, Ints]]:
        """An event's time picks its partition, so that sending it again takes it to the same one.

        A crash leaves some partitions years ahead of others. In one of those a transaction would
        be so late that its rating had given up waiting.
        """
        mixed = (chunk.time_us.astype(np.uint64) * _MIXER) >> np.uint64(32)
        for index, partitions in enumerate(self._partitions):
            places = np.flatnonzero(chunk.topic == index)
            turns = mixed[places] % np.uint64(len(partitions))
            for turn, partition in enumerate(partitions):
                yield partition, places[turns == turn]

    @property
    def trades_clock_us(self) -> int:
        return max(self._clocks[each] for each in self._partitions[_TOPIC_OF_TYPE["transaction"]])

    async def level(self, time_us: int) -> None:
        await self._advance(time_us)


class Output:
    """What does not fit in memory waits in the temporary folder. Raises RepstreamError."""

    def __init__(
        self, settings: Settings, producer: ConfirmingProducer, clocks: dict[TopicPartition, int]
    ) -> None:
        self._settings, self._producer = settings, producer
        self._feeder, self._sorter = _Feeder(producer, settings, clocks), Sorter()
        self._trades_clock_us = self._feeder.trades_clock_us
        self._trades_us: list[int] = []  # the earliest and the latest that are held

    def close(self) -> None:
        self._sorter.close()

    @property
    def held(self) -> int:
        return self._sorter.count

    def hold(self, events: Sequence[Event]) -> list[bytes]:
        """Gives them as they will be sent."""
        if not events:
            return []
        tags = np.frombuffer(bytes([_TOPIC_OF_TYPE[event["type"]] for event in events]), np.uint8)
        values = encode(events, times_us := _times_us(events))
        if len(trades_us := times_us[tags == _TOPIC_OF_TYPE["transaction"]]):
            span = [int(trades_us.min()), int(trades_us.max()), *self._trades_us]
            self._trades_us = [min(span), max(span)]
        self._sorter.add(Batch(sort_keys(times_us, _KIND_OF_TOPIC[tags]), tags, values))
        return values

    def hold_again(self, values: list[bytes]) -> None:
        """Takes what `hold` gave."""
        events = list(map(orjson.loads, values))
        for event in events:
            event |= {name: parse_time(event[name]) for name in ("time", "until") if name in event}
        self.hold(events)

    async def reject(self, rejections: Sequence[Rejection]) -> None:
        if rejections:
            values, keys = [each.to_json() for each in rejections], [e.key for e in rejections]
            await self._producer.send(
                topics.topic(self._settings, topics.REJECTED), 0, values, keys
            )

    async def prepare(self) -> None:
        """A rating that is on time would not wait for a trade that is far too late, so both are."""
        patience_us = self._settings.rating_deadline_us - self._settings.tick_us
        if self._trades_us and self._trades_us[0] + max(patience_us, 0) < self._trades_clock_us:
            await self._feeder.level(self._trades_clock_us)

    async def send(self, *, watermarks: bool) -> int:
        """Send all that is held, and wait for Kafka to confirm it. Gives the number of events."""
        sorter, self._sorter = self._sorter, Sorter()
        feeder, live_us = self._feeder, time.time_ns() // 1000 - _LIVE_WITHIN_US
        feeder.trailing_us = self._settings.grace_us if watermarks else None
        with closing(sorter):
            for chunk in chunks_of(sorter):
                # A recent event starts the workers' wall clock, which must not overtake history.
                if 0 < (old := int(np.searchsorted(chunk.time_us, live_us))) < len(chunk.values):
                    await feeder.send(chunk.part(0, old))
                    chunk = chunk.part(old, None)
                if chunk.time_us[0] >= live_us:
                    await self._producer.confirm()
                await feeder.send(chunk)
        await self._producer.confirm()
        clocks_us = [each - self._settings.grace_us for each in self._trades_us]
        self._trades_clock_us, self._trades_us = max([self._trades_clock_us, *clocks_us]), []
        return sorter.count

    def take_late(self) -> int:
        """How many events were late since the last call."""
        late, self._feeder.late = self._feeder.late, 0
        return late
