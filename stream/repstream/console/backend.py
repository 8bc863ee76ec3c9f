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
from repstream.console.case_queue import CaseQueue
from repstream.console.case_records import Records
from repstream.console.kept import Kept
from repstream.console.listing import MAX_START, Listing
from repstream.errors import RepstreamError
from repstream.insight.review import raters
from repstream.settings import Settings
from repstream.times import format_time
from repstream.transport import status
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import decisions, topics
from repstream.transport.kafka.topics.decisions import Decision
from repstream.transport.kafka.topics.rejected import newest_rejected
from repstream.transport.redis.connections import connect_async
from repstream.transport.redis.questions import QueryClient

_KAFKA_PATIENCE_S = 12.0
_ALERTS_SHARE = 0.1
_ERASING_S = 5.0  # about how long the workers may still name someone who was erased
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
        self.records = Records(self._audit)
        self.cases = CaseQueue(self._asker, self.records)
        self.sending = asyncio.Lock()  # from a check that nothing has changed until the write
        self.alerts = Kept(lambda: self.client.alerts(count=MAX_START), _ALERTS_SHARE)
        self._kept: list[Kept[Any]] = [*self.cases.kept, self.alerts]
        self._clock_us, self._last_order_us = clock_us, 0

    async def aclose(self) -> None:
        for each in self._kept:
            each.close()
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
        head = {"now": format_time(reading.now_us), "processed": processed}
        return head | status.summary(reading) | {"known": reading.is_whole}

    async def sellers(self, listing: Listing) -> dict[str, Any]:
        page = listing.page(await self._asker.ask("sellers", listing.question()))
        hidden: Any = await self.client.hidden_scores([row["seller"] for row in page["sellers"]])
        for row in page["sellers"]:
            scores = hidden[row["seller"]] or {}
            row.update(
                alerts=scores.get("alerts", []), **{n: scores.get(n) for n in ("mean", "average")}
            )
        return page

    async def raters(self, search: str, count: int) -> dict[str, Any]:
        return await reviewing(self._asker, lambda shards: raters.search(shards, search, count))

    async def preview(self, seller: str, raters: list[str]) -> dict[str, Any] | None:
        answers = await self._asker.ask("preview", {"seller": seller, "raters": raters})
        return next(filter(None, map(orjson.loads, answers)), None)

    async def audit(self) -> Audit:
        """Up to date, and so are `records`."""
        async with self._kafka() as cluster:
            erasures = self._audit.tables.erased.additions
            await self._audit.refresh(cluster)
            self.records.catch_up()
        if self._audit.tables.erased.additions != erasures:
            for each in self._kept:
                each.distrust(_ERASING_S)
        return self._audit

    async def decide(self, decision: Decision) -> None:
        left = decision.without(self._audit.tables.erased)
        await self._need([topic := topics.topic(self.settings, topics.DECISIONS)])
        async with self._kafka(), ConfirmingProducer(self.settings) as producer:
            await decisions.write(producer, topic, {decision.id: left})

    async def rejected(self, count: int, reason: str | None, search: str) -> list[dict[str, Any]]:
        erased = (await self.audit()).tables.erased
        async with self._kafka() as cluster:
            return await newest_rejected(cluster, count, reason, search, erased)

    async def publish(self, events: list[dict[str, Any]]) -> int:
        await self._need(topics.inputs(self.settings))
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE_S):
                return await self.client.publish(events)
        except TimeoutError:
            raise RepstreamError(
                "Kafka did not confirm in time; this may still arrive, and is safe to send again"
            ) from None

    async def _need(self, names: list[str]) -> None:
        """A topic that someone has deleted must not come back empty, as if nothing were lost."""
        async with self._kafka() as cluster:
            missing = sorted(set(names) - (await cluster.describe(names)).keys())
        if missing:
            raise RepstreamError(
                f"Kafka has no topic {missing[0]}; a worker creates it as it starts"
            )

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
