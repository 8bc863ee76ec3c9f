"""Compares Redis with a replay of all that the input topics hold."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import Any

import redis.asyncio

from repstream.errors import RepstreamError
from repstream.transport import status
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.inputs import Inputs
from repstream.transport.redis.connections import connect, talking_to_redis
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.records import stored_items, stored_records

_Records = Iterable[dict[str, Any]]


@dataclass
class Comparison:
    """The records of one kind, in Redis and by replay."""

    kind: str  # seller or item
    checked: int = 0
    different: list[str] = field(default_factory=list)  # also those that only one side has

    def __str__(self) -> str:
        same = self.checked - len(self.different)
        return f"{same:,} of {self.checked:,} {self.kind}s are as replay says"


async def compare(cluster: Cluster, client: redis.asyncio.Redis) -> list[Comparison]:
    """Compares sellers and, if they are on, items. The workers must have caught up.

    Raises RepstreamError where no verdict is possible.
    """
    settings, reading = cluster.settings, await status.Observer(cluster, client).read()
    if status.summary(reading)["provisional"]:
        raise RepstreamError("cannot check: the topics hold events of a tick that is still open")
    inputs = await Inputs.as_of_now(cluster)
    if inputs.expired:
        raise RepstreamError("cannot check: Kafka has deleted some records of the input topics")
    on_time_before = reading.generation.on_time_before if reading.generation else {}
    replay = await inputs.replay(settings, on_time_before)
    with talking_to_redis(settings), connect(settings) as reader:
        stored = reader, RedisKeys(settings.prefix), lambda *_: None
        found = [_compare("seller", replay.scores(), stored_records(*stored))]
        if settings.items:
            found.append(_compare("item", replay.items(), stored_items(*stored)))
    differs = any(each.different for each in found)
    if differs and (await Inputs.as_of_now(cluster)).ends != inputs.ends:
        raise RepstreamError("cannot check: something else is writing to the input topics")
    return found


def _compare(kind: str, expected: _Records, stored: _Records) -> Comparison:
    """Both are sorted by id."""
    comparison, id_of = Comparison(kind), itemgetter(kind)
    for name, (first, *second) in groupby(heapq.merge(expected, stored, key=id_of), id_of):
        comparison.checked += 1
        if second != [first]:
            comparison.different.append(name)
    return comparison
