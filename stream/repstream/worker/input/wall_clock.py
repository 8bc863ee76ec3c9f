"""The one way in for real time: watermark records in the input partitions."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from repstream.engine.routing.clock import Clock
from repstream.engine.routing.router import Router, Span
from repstream.errors import RepstreamError
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.settings import Settings
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.checks import WITHOUT_WATERMARKS
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.wire.fetches import Fetch
from repstream.transport.kafka.wire.watermarks import watermark
from repstream.worker.input.lag import clock_in

_LOOK_EVERY_S, _LOOK_AT_RECORDS = 5.0, 100


class WallClock:
    """Only a clock's tick matters, so one watermark a tick and partition is enough."""

    def __init__(
        self, settings: Settings, producer: ConfirmingProducer, fail: Callable[[Exception], None]
    ) -> None:
        self._settings, self._producer, self._fail = settings, producer, fail
        self._written: dict[TopicPartition, int] = {}
        self._live_ahead = False
        self._looked_at, self._looked_to = 0.0, dict[TopicPartition, int]()

    async def advance(self, clock: Clock, widths: dict[str, int], now_us: int) -> None:
        if self._settings.clock != "wall" or not (clock.live or self._live_ahead):
            return
        tick_us, time_us = self._settings.tick_us, now_us - self._settings.grace_us
        for partition in partitions_of(widths):
            known_us = max(clock_in(clock, partition), self._written.get(partition, 0))
            if known_us // tick_us < time_us // tick_us:
                (receipt,) = await self._producer.send(
                    partition.topic, partition.partition, [watermark(time_us)]
                )
                receipt.answer.add_done_callback(partial(self._check, partition.topic))
                self._written[partition] = time_us

    def _check(self, topic: str, answer: "asyncio.Future[Any]") -> None:
        """A broker that validates schemas refuses watermarks, whatever the ACLs say."""
        if not answer.cancelled() and (error := answer.exception()):
            cause = f"{topic} refused a watermark ({type(error).__name__})"
            self._fail(FaultError(cause, f"let it take them, {WITHOUT_WATERMARKS}"))

    async def look_ahead(self, ends: Mapping[TopicPartition, int]) -> None:
        """Look for a live event at these ends, which intake will not reach without watermarks."""
        if self._settings.clock != "wall" or self._live_ahead or ends in ({}, self._looked_to):
            return
        if time.monotonic() - self._looked_at < _LOOK_EVERY_S:
            return
        self._looked_at = time.monotonic()
        with contextlib.suppress(RepstreamError):  # the next look tries again
            async with Cluster(self._settings) as cluster:
                for partition, first in (await cluster.beginnings(list(ends))).items():
                    end = ends[partition]
                    start = max(first, end - _LOOK_AT_RECORDS)
                    async for records in cluster.read(partition, start, end):
                        self._live_ahead |= self._has_live(Fetch.of(partition, start, end, records))
            self._looked_to = dict(ends)

    def _has_live(self, fetch: Fetch) -> bool:
        columns: Any = fetch.values, fetch.offsets, fetch.appended_us
        records = Records(Source(*fetch.partition), *columns)
        decoded = decode(records, self._settings, LAST_TIME_US)
        span = Span(fetch.start, fetch.end, {})
        return Router(self._settings).route(records, decoded, span)[0].live
