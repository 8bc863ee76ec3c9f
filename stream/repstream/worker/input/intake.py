"""The intake agent's work: decode a fetch, and send a batch to every shard."""

import asyncio
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from aiokafka import TopicPartition

from repstream.engine.routing.messages import pack
from repstream.engine.routing.router import Router, Span
from repstream.events.decode import decode
from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.events.rejections import Rejection
from repstream.settings import Settings
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.cluster.connections import MAX_RECORD_BYTES
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.wire.fetches import Fetch, fetch_bytes
from repstream.transport.kafka.wire.record_batches import LoneBatch
from repstream.worker import metrics
from repstream.worker.input.pacing import Pacing
from repstream.worker.state.hosting import send_rejections

_FILL = 0.8  # of a routed record, as runs are sized by what the last one gave
_LEAST_EVENT_BYTES = 64  # what a shorter record counts for, which bounds the rows of a run
_LONE_FROM_BYTES = 100_000  # a smaller message shares a request with others
_THREAD_FROM_EVENTS = 2000  # for fewer, the hand-over costs more than it gains


class _Routed(NamedTuple):
    rejections: list[Rejection]
    messages: list[bytes]  # by shard
    clock_us: int


class Intake:
    """Turns input records into routed batches. It holds nothing that a crash could lose."""

    def __init__(self, settings: Settings, routed: str, producer: ConfirmingProducer) -> None:
        self._settings, self._routed = settings, routed
        self._producer = producer
        self.pacing = Pacing(settings.buffer_events, settings.tick_us)
        self._router = Router(settings)
        self._sending: defaultdict[TopicPartition, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._thread = ThreadPoolExecutor(1, "intake")  # more would crowd out the shards
        self._most_bytes = fetch_bytes(settings.shards)
        self._run_bytes: dict[str, int] = {}  # by topic
        self.widths: dict[str, int] = {}  # of the input topics
        self.positions: dict[TopicPartition, int] = {}  # everything before these has been sent

    async def take(self, fetch: Fetch) -> None:
        """`fetch` must not start after the position, unless what lies between is gone."""
        async with self._sending[fetch.partition]:
            partition = fetch.partition
            position = self.positions.get(partition, fetch.end)
            if position >= fetch.end:
                return
            self.widths[partition.topic] = max(
                self.widths[partition.topic], partition.partition + 1
            )
            start = max(position, fetch.start)
            while position < fetch.end:  # even an empty run tells the shards of what is gone
                run, end = _run(
                    fetch, start, self._run_bytes.get(partition.topic, self._most_bytes)
                )
                if await self._send(run, Span(start, end, dict(self.widths))):
                    start = position = end
            if partition in self.positions:
                self.positions[partition] = max(self.positions[partition], fetch.end)

    async def _send(self, records: Records, span: Span) -> bool:
        """False, with nothing sent, if a shard's part is too large. The next run is smaller."""
        if len(records.values) < _THREAD_FROM_EVENTS:
            routed = self._route(records, span)
        else:
            routed = await asyncio.wrap_future(self._thread.submit(self._route, records, span))
        largest, taken = max(map(len, routed.messages)), int(Packed.of(records.values).sizes.sum())
        fits = largest <= MAX_RECORD_BYTES or len(records.values) == 1
        if largest > MAX_RECORD_BYTES // 10:  # a smaller one is mostly its header
            fitting = int(taken * _FILL * MAX_RECORD_BYTES / largest)
            self._run_bytes[records.source.name] = min(fitting, self._most_bytes)
        else:
            self._run_bytes.pop(records.source.name, None)
        if not fits:
            return False
        if routed.rejections:
            # Confirmed first: once a shard has seen an offset, nobody reads it again.
            await send_rejections(self._producer, self._settings, routed.rejections)
            await self._producer.confirm()
        for shard, message in enumerate(routed.messages):
            if len(message) < _LONE_FROM_BYTES:
                await self._producer.add(self._routed, shard, message)
            else:
                await self._producer.send_batch(LoneBatch(message), self._routed, shard)
            metrics.ROUTED_BYTES.inc(len(message))
        partition = TopicPartition(records.source.name, records.source.partition)
        self.pacing.note(partition, routed.clock_us, len(records.values))
        metrics.EVENTS.labels(records.source.input_topic).inc(len(records.values))
        return True

    def _route(self, records: Records, span: Span) -> _Routed:
        """It touches no state, and its kernels leave the interpreter to the shards meanwhile."""
        decoded = decode(records, self._settings, LAST_TIME_US)
        batches = self._router.route(records, decoded, span)
        return _Routed(decoded.rejections, list(map(pack, batches)), batches[0].clock_us)


def _run(fetch: Fetch, start: int, most_bytes: int) -> tuple[Records, int]:
    """The records from offset `start`, at least one if any, and the offset that they account to."""
    first = fetch.place_of(start)
    sizes = np.cumsum(fetch.values.sizes[first : first + most_bytes // _LEAST_EVENT_BYTES + 1])
    last = first + min(len(sizes), max(1, int(np.searchsorted(sizes, most_bytes, "right"))))
    offsets: Any = fetch.offsets[first:last]
    appended_us: Any = fetch.appended_us[first:last]
    keys = fetch.keys and fetch.keys[first:last]
    run = Records(Source(*fetch.partition), fetch.values[first:last], offsets, appended_us, 0, keys)
    return run, fetch.end if last == len(fetch.values) else int(fetch.offsets[last])
