"""Sends each tick's public scores to the scores topic, and tombstones for the erased."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter

from repstream.engine.queries.report import Report
from repstream.scores.records import as_json
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics.score_keys import partition_of
from repstream.worker.output.due_sellers import NOBODY, DueSellers
from repstream.worker.state.hosting import HostedShard


class ScoreSender:
    """Writes one shard's public scores to the scores topic."""

    def __init__(
        self, producer: ConfirmingProducer, topic: str, width: int, hosted: HostedShard
    ) -> None:
        self._producer, self._topic, self._width, self._hosted = producer, topic, width, hosted
        self._tick: int | None = None
        self._due = DueSellers()
        self._in_order = asyncio.Lock()  # a score must not overtake its seller's tombstone

    @property
    def has_work(self) -> bool:
        return self._tick != self._hosted.shard.closed or bool(self._due)

    @property
    def is_under_way(self) -> bool:
        return self._tick == self._hosted.shard.closed and bool(self._due)

    async def step(self) -> None:
        async with self._in_order:
            shard = self._hosted.shard
            if self._tick != shard.closed:
                self._tick = shard.closed
                self._due.add(NOBODY, of=shard.facts.sellers.size)
                self._due.start_tick()
            sellers = self._due.take(NOBODY, live=False)
            report = Report(shard)
            records = report.public(sellers[report.published(sellers)])
            await self._send(zip(map(itemgetter("seller"), records), as_json(records), strict=True))

    async def remove(self, names: list[str]) -> None:
        async with self._in_order:
            await self._send((name, None) for name in names)

    async def _send(self, scores: Iterable[tuple[str, bytes | None]]) -> None:
        parts: dict[int, tuple[list[bytes | None], list[bytes]]] = defaultdict(lambda: ([], []))
        for name, value in scores:
            key = name.encode()
            values, keys = parts[partition_of(key, self._width)]
            values.append(value)
            keys.append(key)
        for partition, (values, keys) in parts.items():
            await self._producer.send(self._topic, partition, values, keys)
