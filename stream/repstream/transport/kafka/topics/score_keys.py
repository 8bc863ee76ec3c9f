"""Keeps each seller's records on the scores topic in one partition, where a tombstone ends them."""

import zlib

from repstream.transport.kafka.cluster.connections import Cluster, Operation, partitions_of
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics


def partition_of(key: bytes, width: int) -> int:
    """By the id alone, so that a key keeps its partition through any rebuild."""
    return zlib.crc32(key) % width


async def settle_width(cluster: Cluster) -> int:
    """The width to keep from now on. Scores that lie where another width put them get tombstones.

    Workers write every score again as they start, so none is missing afterwards.
    """
    name = topics.topic(cluster.settings, topics.SCORES)
    found = (await cluster.describe([name]))[name]
    if found.denies(Operation.Read):
        return found.width
    partitions = partitions_of({name: found.width})
    beginnings, ends = await cluster.beginnings(partitions), await cluster.ends(partitions)
    for each in partitions:
        strays: dict[bytes, bool] = {}  # whether its last record is a score
        async for records in cluster.read(each, beginnings[each], ends[each]):
            for record in records:
                if record.key and partition_of(record.key, found.width) != each.partition:
                    strays[record.key] = record.value is not None
        if keys := [key for key, is_score in strays.items() if is_score]:
            async with ConfirmingProducer(cluster.settings) as producer:
                await producer.send(name, each.partition, [None] * len(keys), keys)
                await producer.confirm()
    return found.width
