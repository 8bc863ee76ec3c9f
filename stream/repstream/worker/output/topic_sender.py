"""Sends a shard's records to the topics that are keyed by id, and tombstones for the erased."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Sequence
from operator import itemgetter

from repstream.engine.queries.report import Report
from repstream.engine.shard import Shard
from repstream.scores.records import as_json
from repstream.settings import Settings
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.score_keys import partition_of
from repstream.worker.output.turns import NOBODY, DueRows

_Records = tuple[list[bytes | None], list[bytes]]  # values and keys


class Outbox:
    """Keeps records in the order of `put`, so that none overtakes its id's tombstone."""

    def __init__(
        self, producer: ConfirmingProducer, settings: Settings, width: int, present: Collection[str]
    ) -> None:
        """A topic that is `present` gets tombstones even while its feature is off."""
        self._producer, self._settings, self._width = producer, settings, width
        self._present, self._followed = present, topics.changes(settings)
        self._queued: dict[tuple[str, int], _Records] = defaultdict(lambda: ([], []))
        self._sending = asyncio.Lock()

    def follows(self, topic: str) -> bool:
        return topic in self._followed

    def put(self, topic: str, names: list[str], values: Sequence[bytes | None]) -> None:
        if topic in self._present:
            for key, value in zip(map(str.encode, names), values, strict=True):
                theirs, keys = self._queued[topic, partition_of(key, self._width)]
                theirs.append(value)
                keys.append(key)

    async def send(self) -> None:
        """Returns once the producer has all that was put so far."""
        async with self._sending:
            for topic, partition in list(self._queued):
                records = self._queued.pop((topic, partition))
                await self._producer.send(topics.topic(self._settings, topic), partition, *records)


class ScoreSender:
    """Puts every public score out at each tick, changed or not, and whether Redis is up or not."""

    def __init__(self, outbox: Outbox, shard: Shard) -> None:
        self._outbox, self._shard = outbox, shard
        self._tick: int | None = None
        self._due = DueRows()

    @property
    def has_work(self) -> bool:
        return self._tick != self._shard.closed or bool(self._due)

    @property
    def is_under_way(self) -> bool:
        return self._tick == self._shard.closed and bool(self._due)

    async def step(self) -> None:
        shard = self._shard
        if self._tick != shard.closed:
            self._tick = shard.closed
            self._due.add(NOBODY, of=shard.facts.sellers.size)
            self._due.start_tick()
        sellers, report = self._due.take(NOBODY, live=False), Report(shard)
        records = report.public(sellers[report.published(sellers)])
        self._outbox.put(topics.SCORES, list(map(itemgetter("seller"), records)), as_json(records))
        await self._outbox.send()
