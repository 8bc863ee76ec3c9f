"""The control topic: a short log of generations and rebuilds. docs/formats.md has its records."""

import secrets
from typing import Any

import orjson
from aiokafka import TopicPartition

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics

FORMAT_VERSION = 2
GENERATION = "generation"  # the only kind in version 1


def partition(settings: Settings) -> TopicPartition:
    return TopicPartition(topics.topic(settings, topics.CONTROL), 0)


async def read(cluster: Cluster) -> list[tuple[str, dict[str, Any]]]:
    """Each record's kind and fields, in order. Empty where the topic does not exist."""
    place = partition(cluster.settings)
    if not await cluster.describe([place.topic]):
        return []
    end = (await cluster.ends([place]))[place]
    values = [each.value async for records in cluster.read(place, 0, end) for each in records]
    return [_parse(value, place.topic) for value in values]


async def append(settings: Settings, kind: str, fields: dict[str, Any]) -> None:
    record = orjson.dumps({"version": FORMAT_VERSION, "kind": kind, **fields})
    async with ConfirmingProducer(settings) as producer:
        # A key of its own, so that compaction takes nothing away.
        await producer.send(partition(settings).topic, 0, [record], [secrets.token_hex(8).encode()])
        await producer.confirm()


def _parse(value: bytes, topic: str) -> tuple[str, dict[str, Any]]:
    try:
        record = orjson.loads(value)
        if record.pop("version") <= FORMAT_VERSION:
            return record.pop("kind", GENERATION), record
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RepstreamError(f"{topic} holds a record that repstream did not write") from None
    raise UsageError(f"{topic} was written by a later release; upgrade this one")
