"""Checks events and writes them to their topics."""

import asyncio
import contextlib
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import orjson

from repstream.errors import RepstreamError, UsageError
from repstream.events.types import TOPIC_OF_TYPE
from repstream.settings import Settings
from repstream.times import parse_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import watermark

_EVENTS_PER_STEP = 10_000
_LARGEST_RECORD = 1_000_000  # what a broker takes by default


class Sender:
    """Connects on first use, and again after a failure."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._producer: ConfirmingProducer | None = None
        self._widths: dict[str, int] = {}
        self._connecting = asyncio.Lock()

    async def send(self, events: Iterable[Mapping[str, Any]]) -> int:
        count, remaining = 0, iter(events)
        producer = await self._connect()
        try:
            while step := list(islice(remaining, _EVENTS_PER_STEP)):
                for (topic, partition), values in self._by_partition(step, count).items():
                    await producer.send(topic, partition, values)
                await producer.confirm()
                count += len(step)
        except RepstreamError as error:
            is_events_fault = isinstance(error, UsageError) and not isinstance(error, FaultError)
            if self._producer is producer and not is_events_fault:
                await self.close()
            raise
        return count

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await producer.__aexit__()

    async def _connect(self) -> ConfirmingProducer:
        async with self._connecting:
            if self._producer is None:
                async with Cluster(self._settings) as cluster:
                    self._widths = await topics.for_publishers(
                        cluster, topics.inputs(self._settings)
                    )
                self._producer = await ConfirmingProducer(self._settings).__aenter__()
            return self._producer

    def _width(self, topic: str) -> int:
        if topic not in self._widths:
            raise topics.gone(topic)
        return self._widths[topic]

    def _by_partition(
        self, events: list[Mapping[str, Any]], sent: int
    ) -> dict[tuple[str, int], list[bytes]]:
        parts = defaultdict(list)
        for number, event in enumerate(events, sent + 1):
            try:
                for place, value in self._records(event):
                    parts[place].append(value)
            except (TypeError, ValueError) as error:
                raise UsageError(f"event {number}: {error}; {sent} were sent") from None
        return parts

    def _records(self, event: Mapping[str, Any]) -> list[tuple[tuple[str, int], bytes]]:
        if not isinstance(event, Mapping):
            raise TypeError("must be a dictionary")
        if event.get("type") == "watermark":
            value = watermark(parse_time(event.get("time")))
            names = topics.inputs(self._settings)
            return [((topic, at), value) for topic in names for at in range(self._width(topic))]
        with contextlib.suppress(KeyError):
            topic = topics.topic(self._settings, TOPIC_OF_TYPE[event["type"]])
            value = orjson.dumps(dict(event), option=orjson.OPT_SERIALIZE_NUMPY)
            if len(value) > _LARGEST_RECORD:
                raise ValueError(f"is larger than {_LARGEST_RECORD:,} bytes")
            return [((topic, zlib.crc32(value) % self._width(topic)), value)]
        raise ValueError(f"`type` must be one of {', '.join(TOPIC_OF_TYPE)} or watermark")
