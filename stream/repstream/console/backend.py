"""The connections behind the routes. Each is made on first use, and again after a failure."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

import orjson

from repstream.client import AsyncClient
from repstream.client.audit import Audit
from repstream.client.review import reviewing
from repstream.console.case_queue import CaseQueue, Rulings
from repstream.console.kept import Kept
from repstream.console.listing import MAX_START, Listing
from repstream.errors import RepstreamError
from repstream.insight.review import raters
from repstream.settings import Settings
from repstream.times import format_time
from repstream.transport import status
from repstream.transport.kafka.cluster.administration import create
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import decisions, topics
from repstream.transport.kafka.topics.decisions import Decision
from repstream.transport.kafka.topics.rejected import newest_rejected
from repstream.transport.redis.connections import connect_async
from repstream.transport.redis.questions import QueryClient

_KAFKA_PATIENCE_S = 12.0
_ALERTS_SHARE = 0.1
_READS_AT_ONCE = 64  # redis-py fails past 100 connections, where it might have waited


def wall_clock_us() -> int:
    return time.time_ns() // 1000


class Backend:
    """Every call may raise RepstreamError."""

    def __init__(self, settings: Settings, clock_us: Callable[[], int] = wall_clock_us) -> None:
        self.settings, self.client = settings, AsyncClient(settings)
        self.reading = asyncio.Semaphore(_READS_AT_ONCE)
        self._redis = connect_async(settings)
        self._asker = QueryClient(self._redis, settings)
        self._cluster: Cluster | None = None
        self._kafka_turn = asyncio.Lock()
        self._audit = Audit()
        self.cases = CaseQueue(self._asker)
        self.alerts = Kept(lambda: self.client.alerts(count=MAX_START), _ALERTS_SHARE)
        self._clock_us, self._last_order_us = clock_us, 0

    async def aclose(self) -> None:
        self.cases.close()
        self.alerts.close()
        await self._leave_kafka()
        await self._asker.close()
        await self._redis.aclose()
        await self.client.close()

    def order_time_us(self) -> int:
        """Always later than the last, so that an undo wins even if the clock steps back."""
        self._last_order_us = max(self._clock_us(), self._last_order_us + 1)
        return self._last_order_us

    async def status(self) -> dict[str, Any]:
        async with self._kafka() as cluster:
            reading = await status.Observer(cluster, self._redis).examine()
        processed = sum(offset for offset, _, _ in reading.progress().values())
        return {"now": format_time(reading.now_us), "processed": processed} | status.summary(
            reading
        )

    async def sellers(self, listing: Listing) -> dict[str, Any]:
        page = listing.page(await self._asker.ask("sellers", listing.question()))
        hidden: Any = await self.client.hidden_scores([row["seller"] for row in page["sellers"]])
        for row in page["sellers"]:
            scores = hidden[row["seller"]] or {}
            row.update(alerts=scores.get("alerts", []), mean=scores.get("mean"))
        return page

    async def raters(self, search: str, count: int) -> dict[str, Any]:
        return await reviewing(self._asker, lambda shards: raters.search(shards, search, count))

    async def preview(self, seller: str, raters: list[str]) -> dict[str, Any] | None:
        answers = await self._asker.ask("preview", {"seller": seller, "raters": raters})
        return next(filter(None, map(orjson.loads, answers)), None)

    async def audit(self) -> Audit:
        async with self._kafka() as cluster:
            await self._audit.refresh(cluster)
        return self._audit

    async def rulings(self) -> Rulings:
        return Rulings((await self.audit()).decisions())

    async def decide(self, decision: Decision) -> None:
        left = decision.without((await self.audit()).erased)
        async with self._kafka() as cluster, ConfirmingProducer(self.settings) as producer:
            topic = topics.topic(self.settings, topics.DECISIONS)
            await create(cluster, {topic: topics.wanted(self.settings)[topic]})
            await decisions.write(producer, topic, {decision.id: left})

    async def rejected(self, count: int, reason: str | None) -> list[dict[str, Any]]:
        async with self._kafka() as cluster:
            return await newest_rejected(cluster, count, reason)

    async def publish(self, events: list[dict[str, Any]]) -> int:
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE_S):
                return await self.client.publish(events)
        except TimeoutError:
            raise RepstreamError(
                "Kafka did not confirm in time; this may still arrive, and is safe to send again"
            ) from None

    @contextlib.asynccontextmanager
    async def _kafka(self) -> AsyncIterator[Cluster]:
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE_S), self._kafka_turn:
                try:
                    self._cluster = self._cluster or await Cluster(self.settings).__aenter__()
                    yield self._cluster
                except BaseException:
                    await self._leave_kafka()
                    raise
        except TimeoutError:
            raise RepstreamError(f"Kafka at {self.settings.broker} did not answer") from None

    async def _leave_kafka(self) -> None:
        cluster, self._cluster = self._cluster, None
        if cluster:
            await cluster.__aexit__()
