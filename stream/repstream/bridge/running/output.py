"""Holds events until every source has been read equally far, and sends them in time order."""

import time
from collections.abc import Sequence
from contextlib import closing
from operator import itemgetter

import numpy as np
import orjson

from repstream.bridge.translation.mapping import Event
from repstream.events.columns import EventKind
from repstream.events.rejections import Rejection
from repstream.events.types import INPUT_TOPICS, TOPIC_OF_TYPE
from repstream.files.merge import Batch, Sorter
from repstream.files.sorting import chunks_of, sort_keys
from repstream.native.compiled import Ints
from repstream.settings import Settings
from repstream.times import DAY, HOUR, format_time
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.feeding import Feeder

_TOPIC_OF_TYPE = {name: INPUT_TOPICS.index(topic) for name, topic in TOPIC_OF_TYPE.items()}
_KIND_OF_TOPIC = np.array([EventKind.TRANSACTION, EventKind.RATING, EventKind.ACTION], np.uint8)
_LIVE_WITHIN_US = DAY + HOUR


def encode(events: Sequence[Event]) -> list[bytes]:
    """Changes each event's `time` into the form that is sent."""
    if not events:
        return []
    moments = _times_us(events).astype("datetime64[us]").tolist()
    for event, moment in zip(events, moments, strict=True):
        event["time"] = moment
        if "until" in event:
            event["until"] = format_time(event["until"])
    # One call for all. Each starts with its type, and no text holds a bare quote or line end.
    listed = orjson.dumps(events, option=orjson.OPT_NAIVE_UTC | orjson.OPT_UTC_Z)
    return listed[1:-1].replace(b'},{"type":', b'}\n{"type":').split(b"\n")


def _times_us(events: Sequence[Event]) -> Ints:
    return np.fromiter(map(itemgetter("time"), events), np.int64, len(events))


class Output:
    """What does not fit in memory waits in the temporary folder. Raises RepstreamError."""

    def __init__(self, settings: Settings, producer: ConfirmingProducer, feeder: Feeder) -> None:
        self._settings, self._producer, self._feeder = settings, producer, feeder
        self._sorter = Sorter()

    def close(self) -> None:
        self._sorter.close()

    def hold(self, events: Sequence[Event]) -> None:
        if events:
            places = [_TOPIC_OF_TYPE[event["type"]] for event in events]
            tags = np.array(places, np.uint8)
            keys = sort_keys(_times_us(events), _KIND_OF_TOPIC[tags])
            self._sorter.add(Batch(keys, tags, encode(events)))

    async def reject(self, rejections: Sequence[Rejection]) -> None:
        if rejections:
            values, keys = [each.to_json() for each in rejections], [e.key for e in rejections]
            await self._producer.send(
                topics.topic(self._settings, topics.REJECTED), 0, values, keys
            )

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
        return sorter.count

    def take_late(self) -> int:
        """How many events were late since the last call."""
        late, self._feeder.late = self._feeder.late, 0
        return late
