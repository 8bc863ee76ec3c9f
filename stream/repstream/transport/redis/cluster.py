"""Clients of a Redis Cluster that read as those of one server do.

Keys keep their names, so they spread over all nodes, and no transaction can span them.
"""

from typing import Any, Self, cast

import redis
import redis.asyncio
import redis.asyncio.cluster
import redis.cluster

from repstream.transport.redis.location import Location
from repstream.transport.redis.renewal import RenewingPool


class ClusterClient(redis.asyncio.RedisCluster):
    """It connects on first use, and then follows failovers and moved slots."""

    def __init__(self, location: Location, arguments: dict[str, Any]) -> None:
        nodes = [redis.asyncio.cluster.ClusterNode(*place) for place in location.places]
        super().__init__(startup_nodes=nodes, **_for_cluster(arguments))
        self._arguments = dict(arguments)
        if self._arguments.pop("ssl", False):
            self._arguments["connection_class"] = redis.asyncio.SSLConnection
        self._nodes: dict[str, redis.asyncio.Redis] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        while self._nodes:
            await self._nodes.popitem()[1].aclose()
        await super().aclose()

    def mget(self, keys: Any, *more: Any) -> Any:
        return self.mget_nonatomic(keys, *more)

    async def server_of(self, key: str) -> redis.asyncio.Redis:
        await self.get(key)  # which brings the map of slots up to date
        node: Any = self.get_node_from_key(key)
        if node.name not in self._nodes:
            pool = RenewingPool(host=node.host, port=node.port, **self._arguments)
            self._nodes[node.name] = redis.asyncio.Redis.from_pool(pool)
        return self._nodes[node.name]


class _BlockingClient(redis.RedisCluster):
    def mget(self, keys: Any, *more: Any) -> Any:
        return self.mget_nonatomic(keys, *more)


def connect(location: Location, arguments: dict[str, Any]) -> redis.Redis:
    """Unlike the others, it connects at once."""
    node: Any = redis.cluster.ClusterNode
    nodes = [node(*place) for place in location.places]
    return cast(redis.Redis, _BlockingClient(startup_nodes=nodes, **_for_cluster(arguments)))


def connect_async(location: Location, arguments: dict[str, Any]) -> redis.asyncio.Redis:
    return cast(redis.asyncio.Redis, ClusterClient(location, arguments))


def as_cluster(client: object) -> ClusterClient | None:
    return client if isinstance(client, ClusterClient) else None


async def server_of(client: redis.asyncio.Redis, key: str) -> redis.asyncio.Redis:
    """A client of the one server that holds this string key, for transactions and channels."""
    cluster = as_cluster(client)
    return await cluster.server_of(key) if cluster else client


def _for_cluster(arguments: dict[str, Any]) -> dict[str, Any]:
    # The URL's addresses stay in use, as their names may lead to nodes that replace today's.
    return arguments | {"dynamic_startup_nodes": False}
