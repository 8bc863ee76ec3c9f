"""Keeps each id's records in one partition of a topic, where a tombstone ends them.

The scores topic and the topics of changes share one width, which the generation holds.
"""

import zlib

from repstream.transport.kafka.cluster.connections import Cluster, Operation, partitions_of
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.generations import Generation


def partition_of(key: bytes, width: int) -> int:
    """By the id alone, so that a key keeps its partition through any rebuild."""
    return zlib.crc32(key) % width


async def writable(cluster: Cluster, generation: Generation) -> list[str]:
    """Those that exist, without the prefix. One that is turned off may be out of reach."""
    settings, found = cluster.settings, [topics.SCORES, *topics.changes(cluster.settings)]
    seen = await cluster.topics()
    for name in sorted({*topics.CHANGES}.difference(found)):
        if (full := topics.topic(settings, name)) in seen:
            for each in (await cluster.describe([full])).values():
                if each.width >= generation.scores_width and not each.denies(Operation.Write):
                    found.append(name)
    return found


async def settle_width(cluster: Cluster) -> int:
    """The width to keep from now on. Records that lie where another width put them get tombstones.

    Workers write every record again as they start, so none is missing afterwards.
    """
    settings = cluster.settings
    names = (topics.topic(settings, each) for each in (topics.SCORES, *topics.changes(settings)))
    found = await cluster.describe(names)
    width = min(each.width for each in found.values())
    readable = {name: each.width for name, each in found.items() if not each.denies(Operation.Read)}
    if not (partitions := partitions_of(readable)):
        return width
    beginnings, ends = await cluster.beginnings(partitions), await cluster.ends(partitions)
    for each in partitions:
        strays: dict[bytes, bool] = {}  # whether its last record is no tombstone
        async for records in cluster.read(each, beginnings[each], ends[each]):
            for record in records:
                if record.key and partition_of(record.key, width) != each.partition:
                    strays[record.key] = record.value is not None
        if keys := [key for key, is_there in strays.items() if is_there]:
            async with ConfirmingProducer(settings) as producer:
                await producer.send(each.topic, each.partition, [None] * len(keys), keys)
                await producer.confirm()
    return width
