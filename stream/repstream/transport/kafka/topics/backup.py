"""Saves what cannot be made again, the input topics and moderators' decisions, and restores it."""

from collections.abc import Mapping

from aiokafka import TopicPartition

from repstream.settings import Settings
from repstream.transport.kafka.cluster.administration import create
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics


async def restore_decisions(settings: Settings, decisions: Mapping[str, bytes]) -> int:
    """Gives how many were new. One that the topic has stays, as an erasure may have changed it."""
    name = topics.topic(settings, topics.DECISIONS)
    async with Cluster(settings) as cluster:
        await create(cluster, {name: topics.wanted(settings)[name]})
        there = await stored_decisions(cluster)
    new = {key.encode(): value for key, value in decisions.items() if key not in there}
    async with ConfirmingProducer(settings) as producer:
        await producer.send(name, 0, list(new.values()), list(new))
        await producer.confirm()
    return len(new)


async def stored_decisions(cluster: Cluster) -> dict[str, bytes | None]:
    """Each key's latest record as it is, oldest key first. None for one that was deleted."""
    partition = TopicPartition(topics.topic(cluster.settings, topics.DECISIONS), 0)
    if not await cluster.describe([partition.topic]):
        return {}
    start, end = await cluster.beginnings([partition]), await cluster.ends([partition])
    return {
        (record.key or b"").decode(errors="replace"): record.value
        async for records in cluster.read(partition, start[partition], end[partition])
        for record in records
    }
