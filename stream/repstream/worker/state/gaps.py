"""Keeps a rebuild from forgetting events that the stored scores rest on."""

from collections.abc import AsyncIterator

from aiokafka import TopicPartition

from repstream.errors import UsageError
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis import connections
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus


async def refuse(cluster: Cluster, old: Generation | None) -> None:
    """Raises UsageError if the input topics lack records that they once held."""
    async for gap in _gaps(cluster, old):
        raise UsageError(
            f"{gap}, so a rebuild would forget them, erasures included; "
            "--allow-gaps goes on without them"
        )


async def _gaps(cluster: Cluster, old: Generation | None) -> AsyncIterator[str]:
    settings = cluster.settings
    found = await cluster.describe(topics.inputs(settings))
    for name in topics.inputs(settings):
        known = old.topic_ids.get(name) if old else None
        if known and (name not in found or found[name].id != known):
            yield f"{name} was deleted with its records"
    partitions = partitions_of({name: each.width for name, each in found.items()})
    for (name, at), first in (await cluster.beginnings(partitions) if found else {}).items():
        if first:
            yield f"{name}[{at}] no longer holds its first {first:,} records"
    # Redis remembers how far the inputs once reached, even after the loss of a whole cluster.
    async with connections.connect_async(settings) as client:
        with connections.talking_to_redis(settings):
            shown = ShardStatus.parse(await client.get(RedisKeys(settings.prefix).shard(0)))
    ends = await cluster.ends(partitions) if found else {}
    for name, at, offset, *_ in shown.sources if shown else ():
        if (missing := offset - ends.get(TopicPartition(name, at), 0)) > 0:
            yield f"{name}[{at}] lacks {missing:,} records that the scores in Redis rest on"
