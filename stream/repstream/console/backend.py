"""The connections behind the routes. Each is made on first use, and again after a failure."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

import orjson

from repstream.client import AsyncClient
from repstream.config import make_settings
from repstream.console.action_history import Action, ActionHistory
from repstream.console.listing import MAX_START, Listing
from repstream.errors import RepstreamError
from repstream.settings import Settings
from repstream.times import format_time
from repstream.transport import status
from repstream.transport.kafka.connections import Cluster
from repstream.transport.redis.connections import connect_async, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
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
        self._history = ActionHistory()
        self._alerts: dict[str, Any] = {}
        self._alerts_turn, self._alerts_expire = asyncio.Lock(), 0.0
        self._clock_us, self._last_order_us = clock_us, 0

    async def aclose(self) -> None:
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
            row["alerts"] = (hidden[row["seller"]] or {}).get("alerts", [])
        return page

    async def alerts(self) -> dict[str, Any]:
        """Kept for a while, so that open pages take only a fixed share of the workers' time."""
        async with self._alerts_turn:
            if (began := time.monotonic()) >= self._alerts_expire:
                self._alerts = await self.client.alerts(count=MAX_START)
                self._alerts_expire = began + (time.monotonic() - began) / _ALERTS_SHARE
            return self._alerts

    async def preview(self, seller: str, raters: list[str]) -> dict[str, Any] | None:
        answers = await self._asker.ask("preview", {"seller": seller, "raters": raters})
        return next(filter(None, map(orjson.loads, answers)), None)

    async def orders(self, count: int) -> list[Action]:
        async with self._kafka() as cluster:
            await self._history.refresh(cluster)
        return self._history.newest(count)

    async def publish(self, events: list[dict[str, Any]]) -> int:
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE_S):
                return await self.client.publish(events)
        except TimeoutError:
            raise RepstreamError(
                "Kafka did not confirm in time; this may still arrive, and is safe to send again"
            ) from None

    async def scoring(self) -> Settings:
        """The workers' scoring settings, or ours while Redis does not show theirs."""
        with contextlib.suppress(RepstreamError), talking_to_redis(self.settings):
            if system := await self._redis.get(RedisKeys(self.settings.prefix).system):
                return make_settings(**orjson.loads(system)["scoring"])
        return self.settings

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
