"""The client for asyncio."""

import contextlib
import time
from collections.abc import Iterable
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self

import orjson

from repstream.client.insight import Insight
from repstream.config import load_settings, make_settings
from repstream.errors import RepstreamError, UsageError
from repstream.insight.requests import checked_id
from repstream.settings import Settings
from repstream.shapes import Event, HiddenScore, Id, Item, PublicScore, Refusal, Summary, Time
from repstream.transport.redis.connections import connect_async, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.next_close import NextClose, next_close
from repstream.transport.redis.questions import QueryClient
from repstream.transport.redis.shard_status import ShardStatus

if TYPE_CHECKING:
    from repstream.client.sender import Sender

_KEYS_PER_READ = 5000


class AsyncClient(Insight):
    """Connects to Kafka only to publish, and to Redis only to read.

    Keywords are settings, such as `broker`, `redis` and `prefix`, laid over `repstream.toml` and
    the environment. Every call may raise RepstreamError.
    """

    def __init__(self, settings: Settings | None = None, /, **overrides: object) -> None:
        self._settings = settings or load_settings(overrides)
        self._keys = RedisKeys(self._settings.prefix)
        self._redis = connect_async(self._settings)
        self._asker = QueryClient(self._redis, self._settings)
        self._sender: Sender | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        if self._sender:
            await self._sender.close()
        await self._asker.close()
        await self._redis.aclose()

    async def publish(self, events: Iterable[Event], *, check: bool = False) -> int:
        """Returns their number once Kafka has them all. After an error, send them again.

        With `check`, one that a worker would reject raises UsageError, and none is sent.
        """
        if check:
            events = [events] if isinstance(events, dict) else list(events)
            if refused := await self.check(events):
                more = f", nor can {len(refused) - 1:,} more" if refused[1:] else ""
                index, why = refused[0]["index"], refused[0]["message"]
                raise UsageError(f"event {index + 1} cannot be taken{more}: {why}; none was sent")
        if self._sender is None:
            from repstream.client.sender import Sender  # a reader need not load Kafka's client

            self._sender = Sender(self._settings)
        return await self._sender.send([events] if isinstance(events, dict) else events)

    async def check(self, events: Iterable[Event]) -> list[Refusal]:
        """Those that a worker would reject on sight. It sends nothing, and needs no server.

        The workers' settings hold where Redis shows them, and otherwise this client's.
        """
        from repstream.client.actions import refusals

        settings = self._settings
        with contextlib.suppress(RepstreamError):
            if scoring := (await self._system()).get("scoring"):
                settings = make_settings(**scoring)
        return refusals([events] if isinstance(events, dict) else events, settings)

    async def rejected(
        self, count: int = 100, *, reason: str | None = None
    ) -> list[dict[str, Any]]:
        """The newest rejected events, from their topic."""
        from repstream.transport.kafka.cluster.connections import Cluster
        from repstream.transport.kafka.topics.rejected import REACH, newest_rejected

        if not 0 <= count <= REACH:
            raise UsageError(f"count must be from 0 to {REACH:,}")
        async with Cluster(self._settings) as cluster:
            return await newest_rejected(cluster, count, reason)

    async def next_close(self) -> NextClose:
        """When public scores next move, or why that has no set time. It reads hidden keys."""
        system = await self._system()
        scoring = system.get("scoring", {"shards": 0})
        with talking_to_redis(self._settings):
            keys = map(self._keys.shard, range(int(scoring["shards"])))
            shards = [ShardStatus.parse(await self._redis.get(key)) for key in keys]
        current = [each if each and each.epoch == system["epoch"] else None for each in shards]
        return next_close(current, scoring, time.time_ns() // 1000)

    async def scores(self, sellers: Iterable[Id]) -> dict[str, PublicScore | None]:
        """None for a seller who has no public score yet."""
        return await self._read(self._keys.public, sellers)

    async def hidden_scores(self, sellers: Iterable[Id]) -> dict[str, HiddenScore | None]:
        return await self._read(self._keys.hidden, sellers)

    async def viewer_scores(
        self, sellers: Iterable[Id], *, viewer: Id | None = None, methods: Iterable[str]
    ) -> dict[str, dict[str, Any] | None]:
        """What methods such as `histos` add to each seller's hidden scores. A worker must run."""
        from repstream.client.review import viewer_scores  # other readers need not load NumPy

        return await viewer_scores(self._asker, self._settings, sellers, viewer, methods)

    async def ranking(self, count: int = 10, start: int = 0) -> list[tuple[str, float]]:
        """Sellers and their public scores, best first."""
        return await self._sorted(self._keys.ranking, count, start)

    async def summaries(self, sellers: Iterable[Id]) -> dict[str, Summary | None]:
        """What shoppers see, under the setting `summary`. A page takes one round trip."""
        return await self._read(self._keys.summary, sellers)

    async def items(self, ids: Iterable[Id]) -> dict[str, Item | None]:
        """The same for products, under `items=true`. None for one that nobody has rated."""
        return await self._read(self._keys.item, ids)

    async def best(
        self, count: int = 10, start: int = 0, *, of: str = "sellers", domain: Id | None = None
    ) -> list[tuple[str, float]]:
        """Sellers or items and their `sort_key`, best first, in the market or in one domain."""
        if of not in ("sellers", "items"):
            raise UsageError(f"`of` must be sellers or items, not {of!r}")
        name = None if domain in (None, "") else checked_id(str(domain), "a domain")
        return await self._sorted(self._keys.best(of, name), count, start)

    async def retract(
        self,
        rating: Id,
        *,
        ratee: Id | None = None,
        reason: str | None = None,
        by: str | None = None,
    ) -> None:
        """`by` and `reason` are kept for the audit, here and in every other action."""
        await self._moderate("retraction", rating=rating, ratee=ratee, reason=reason, by=by)

    async def restore(
        self,
        rating: Id,
        *,
        ratee: Id | None = None,
        reason: str | None = None,
        by: str | None = None,
    ) -> None:
        await self._moderate("restore", rating=rating, ratee=ratee, reason=reason, by=by)

    async def ban(self, user: Id, *, reason: str | None = None, by: str | None = None) -> None:
        await self._moderate("ban", user=user, reason=reason, by=by)

    async def unban(self, user: Id, *, reason: str | None = None, by: str | None = None) -> None:
        await self._moderate("unban", user=user, reason=reason, by=by)

    async def link(
        self, user: Id, principal: Id, *, reason: str | None = None, by: str | None = None
    ) -> None:
        """A link to oneself undoes it."""
        await self._moderate("link", user=user, principal=principal, reason=reason, by=by)

    async def cancel(
        self,
        transaction: Id,
        *,
        buyer: Id,
        seller: Id,
        reason: str | None = None,
        by: str | None = None,
    ) -> None:
        """Take out a refunded or cancelled transaction, and all its ratings."""
        parties = {"transaction": transaction, "buyer": buyer, "seller": seller}
        await self._moderate("cancel", **parties, reason=reason, by=by)

    async def reinstate(
        self,
        transaction: Id,
        *,
        buyer: Id,
        seller: Id,
        reason: str | None = None,
        by: str | None = None,
    ) -> None:
        parties = {"transaction": transaction, "buyer": buyer, "seller": seller}
        await self._moderate("reinstate", **parties, reason=reason, by=by)

    async def hold(
        self,
        rating: Id,
        until: Time | timedelta,
        *,
        ratee: Id | None = None,
        reason: str | None = None,
        by: str | None = None,
    ) -> None:
        """Take a rating out until a time, or for a duration such as `14d`."""
        from repstream.client.actions import until_of

        fields = {"rating": rating, "until": until_of(until), "ratee": ratee}
        await self._moderate("hold", **fields, reason=reason, by=by)

    async def release(
        self,
        rating: Id,
        *,
        ratee: Id | None = None,
        reason: str | None = None,
        by: str | None = None,
    ) -> None:
        await self._moderate("release", rating=rating, ratee=ratee, reason=reason, by=by)

    async def delist(self, user: Id, *, reason: str | None = None, by: str | None = None) -> None:
        """Take a seller out of every ranking. Their scores stay."""
        await self._moderate("delist", user=user, reason=reason, by=by)

    async def relist(self, user: Id, *, reason: str | None = None, by: str | None = None) -> None:
        await self._moderate("relist", user=user, reason=reason, by=by)

    async def erase(self, user: Id, *, reason: str | None = None, by: str | None = None) -> None:
        """This cannot be undone."""
        await self._moderate("erase", user=user, reason=reason, by=by)

    async def _moderate(self, kind: str, **fields: Id | None) -> None:
        from repstream.client.actions import actions

        await self.publish(actions([(kind, None, fields)]))

    async def _system(self) -> dict[str, Any]:
        with talking_to_redis(self._settings):
            return dict(orjson.loads(await self._redis.get(self._keys.system) or b"{}"))

    async def _sorted(self, key: str, count: int, start: int) -> list[tuple[str, float]]:
        if count <= 0 or start < 0:
            return []
        with talking_to_redis(self._settings):
            found: Any = await self._redis.execute_command(  # type: ignore[no-untyped-call]
                "ZRANGE", key, start, start + count - 1, "REV", "WITHSCORES"
            )
        return [
            (name.decode(), float(score))
            for name, score in zip(found[::2], found[1::2], strict=True)
        ]

    async def _read(self, key_start: str, ids: Iterable[Id]) -> dict[str, Any]:
        names = [ids] if isinstance(ids, str) else list(dict.fromkeys(map(str, ids)))
        try:
            keys = [(key_start + name).encode() for name in names]
        except UnicodeEncodeError:
            raise UsageError("an id is not valid Unicode") from None
        values: list[Any] = []
        with talking_to_redis(self._settings):
            for start in range(0, len(keys), _KEYS_PER_READ):
                values += await self._redis.mget(keys[start : start + _KEYS_PER_READ])
        return {
            name: value and orjson.loads(value) for name, value in zip(names, values, strict=True)
        }
