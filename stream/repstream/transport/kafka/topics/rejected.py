"""Reads the newest records of the rejected topic."""

import contextlib
from typing import Any

import orjson
from aiokafka import TopicPartition

from repstream.times import format_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import append_times

REACH = 50_000  # records; a search for a rare reason stops here
_FIRST_STEP, _LONGEST_STEP = 500, 8000


async def newest_rejected(cluster: Cluster, count: int, reason: str | None) -> list[dict[str, Any]]:
    """Each rejection once, newest first, with the `time` at which it was written."""
    partition = TopicPartition(topics.topic(cluster.settings, topics.REJECTED), 0)
    if partition.topic not in await cluster.topics():
        return []
    end = (await cluster.ends([partition]))[partition]
    first = max((await cluster.beginnings([partition]))[partition], end - max(REACH, count))
    found: list[dict[str, Any]] = []
    seen, step = set(), _FIRST_STEP
    while end > first and len(found) < count:
        start = max(first, end - step)
        records = [each async for run in cluster.read(partition, start, end) for each in run]
        for record in reversed(records):
            if record.key is None or record.key not in seen:
                seen.add(record.key)
                if (rejection := _parsed(record)) and reason in (None, rejection["reason"]):
                    found.append(rejection)
        end, step = start, min(2 * step, _LONGEST_STEP)
    return found[:count]


def _parsed(record: Any) -> dict[str, Any] | None:
    """None for a tombstone, or for someone else's record."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        value = orjson.loads(record.value)
        texts = {name: str(value[name]) for name in ("reason", "message", "event")}
        time = format_time(append_times([record])[0])
        return {"time": time, **texts, "source": dict(value["source"])}
    return None
