"""Compares Redis with a replay of all that the input topics hold."""

from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import orjson
import redis.asyncio

from repstream.errors import RepstreamError
from repstream.replay import Replay
from repstream.scores.records import whole_record
from repstream.transport import status
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics.inputs import Inputs
from repstream.transport.redis.connections import talking_to_redis
from repstream.transport.redis.keys import RedisKeys

_SELLERS_PER_READ = 2000


@dataclass
class Comparison:
    sellers: int = 0
    different: list[str] = field(default_factory=list)  # also those that only one side has

    def __str__(self) -> str:
        return (
            f"{self.sellers - len(self.different):,} of {self.sellers:,} sellers are as replay says"
        )


async def compare(cluster: Cluster, client: redis.asyncio.Redis) -> Comparison:
    """The workers must have caught up. Raises RepstreamError where no verdict is possible."""
    reading = await status.Observer(cluster, client).read()
    if status.summary(reading)["provisional"]:
        raise RepstreamError("cannot check: the topics hold events of a tick that is still open")
    inputs = await Inputs.as_of_now(cluster)
    if inputs.expired:
        raise RepstreamError("cannot check: Kafka has deleted some records of the input topics")
    on_time_before = reading.generation.on_time_before if reading.generation else {}
    replay = await inputs.replay(cluster.settings, on_time_before)
    with talking_to_redis(cluster.settings):
        comparison = await _compare(replay, client, RedisKeys(cluster.settings.prefix))
    if comparison.different and (await Inputs.as_of_now(cluster)).ends != inputs.ends:
        raise RepstreamError("cannot check: something else is writing to the input topics")
    return comparison


async def _compare(replay: Replay, client: Any, keys: RedisKeys) -> Comparison:
    comparison, scores = Comparison(), replay.scores()
    listed = {each async for each in client.sscan_iter(keys.sellers, count=10_000)}
    while some := list(islice(scores, _SELLERS_PER_READ)):
        names = [start + each["seller"] for each in some for start in (keys.public, keys.hidden)]
        values = await client.mget(names)
        for expected, public, hidden in zip(some, values[::2], values[1::2], strict=True):
            found = hidden and whole_record(public and orjson.loads(public), orjson.loads(hidden))
            if found != expected:
                comparison.different.append(expected["seller"])
            listed.discard(expected["seller"].encode())
        comparison.sellers += len(some)
    comparison.sellers += len(listed)
    comparison.different += sorted(each.decode(errors="replace") for each in listed)
    return comparison
