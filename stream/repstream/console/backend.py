"""The connections behind the routes. Each is made on first use, and again after a failure."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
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
from repstream.events.types import TOPIC_OF_TYPE
from repstream.insight import requests
from repstream.insight.review import raters
from repstream.settings import CORE_SETTINGS, Settings
from repstream.times import format_time
from repstream.transport import status
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import decisions, topics
from repstream.transport.kafka.topics.decisions import Decision
from repstream.transport.kafka.topics.rejected import newest_rejected
from repstream.transport.redis.connections import connect_async, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.questions import QueryClient
from repstream.transport.redis.shard_status import SILENT_AFTER_US, ShardStatus

_KAFKA_PATIENCE_S = 12.0
_ALERTS_SHARE = 0.1
_MOST_MOVED = 10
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
        self._keys = RedisKeys(settings.prefix)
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

    async def warm_up(self) -> None:
        """Reads the audit and the cases before anyone waits for them. A request will try again."""
        with contextlib.suppress(RepstreamError):
            await self.audit()
            await self.cases.page(False, 0, 1, stale=False)

    def order_time_us(self) -> int:
        """Always later than the last, so that an undo wins even if the clock steps back."""
        self._last_order_us = max(self._clock_us(), self._last_order_us + 1)
        return self._last_order_us

    async def read(
        self, reader: Callable[[list[str]], Awaitable[Mapping[str, Any]]], ids: Iterable[str | int]
    ) -> list[Any]:
        """Records from Redis, in this order. An empty Redis is not taken to say "there is none"."""
        names = list(map(str, ids))
        async with self.reading:
            found = await reader(names)
            if names and not any(found.values()):
                await self._need_filled()
        return [found[name] for name in names]

    async def ranked(self, reading: Awaitable[list[tuple[str, float]]]) -> list[tuple[str, float]]:
        async with self.reading:
            if not (found := await reading):
                await self._need_filled()
        return found

    async def scoring(self, name: str) -> Any:
        """The workers' value of a setting where Redis shows it, and otherwise the console's."""
        async with self.reading:
            text = (await self._system()).get("scoring", {}).get(name)
        setting = CORE_SETTINGS[name]
        return setting.of(self.settings) if text is None else setting.kind.parse(text)

    async def freshness(self) -> dict[str, Any]:
        shards, now_us = await self._shards(), wall_clock_us()
        silent = any(not each or now_us - each.updated_us > SILENT_AFTER_US for each in shards)
        return {**await self.client.next_close(), "stale": silent}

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

    async def shopfront(self, seller: str) -> dict[str, Any] | None:
        answers = await self._asker.ask("insight", requests.about("shopfront", seller))
        if (found := next(filter(None, map(orjson.loads, answers)), None)) is None:
            return None
        summary = (await self.client.summaries([seller]))[seller]
        order = self._keys.best("sellers") if summary else self._keys.ranking
        with talking_to_redis(self.settings):
            ahead, ranked = (
                await self._redis.zrevrank(order, seller),
                await self._redis.zcard(order),
            )
        place = ahead + 1 if isinstance(ahead, int) else None
        return {**found, "summary": summary, "place": place, "ranked": ranked}

    async def ban_preview(self, raters: list[str], besides: list[str]) -> dict[str, Any]:
        asked = {"seller": None, "raters": raters, "besides": besides}
        parts = list(map(orjson.loads, await self._asker.ask("preview", asked)))
        sellers = [each for part in parts for each in part["sellers"]]
        sellers.sort(key=lambda each: (-each["removed"] / each["now"]["ratings"], each["seller"]))
        return {
            "total": sum(part["total"] for part in parts),
            "sellers": sellers[:_MOST_MOVED],
            "selling": sorted(name for part in parts for name in part["selling"]),
        }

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
        written = {TOPIC_OF_TYPE[each["type"]] for each in events}
        await self._need([topics.topic(self.settings, each) for each in written])
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE_S):
                return await self.client.publish(events)
        except TimeoutError:
            raise RepstreamError(
                "Kafka did not confirm in time; this may still arrive, and is safe to send again"
            ) from None

    async def _system(self) -> dict[str, Any]:
        with talking_to_redis(self.settings):
            return dict(orjson.loads(await self._redis.get(self._keys.system) or b"{}"))

    async def _shards(self) -> list[ShardStatus | None]:
        """None for each that has not reported to this Redis."""
        system = await self._system()
        keys = map(self._keys.shard, range(int(system.get("scoring", {}).get("shards", 1))))
        with talking_to_redis(self.settings):
            found = map(ShardStatus.parse, await self._redis.mget(list(keys)))
        return [each if each and each.epoch == system.get("epoch") else None for each in found]

    async def _need_filled(self) -> None:
        if not all(each and each.written for each in await self._shards()):
            raise RepstreamError("this is not known: no worker has filled Redis yet")

    async def _need(self, names: list[str]) -> None:
        """A topic that someone has deleted must not come back empty, as if nothing were lost."""
        async with self._kafka() as cluster:
            missing = set(names).difference(await topics.for_publishers(cluster, names))
        if missing:
            raise RepstreamError(str(topics.gone(min(missing))))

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
