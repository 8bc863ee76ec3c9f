"""Fills the input topics, and clears away what workers made of them."""

import asyncio
from collections.abc import Iterable
from typing import Any

import orjson
from aiokafka import TopicPartition

from bench.figures import BenchError
from bench.workload import DAY_S, Workload
from repstream.events.types import TOPIC_OF_TYPE
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka.cluster import administration
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import watermark


async def fill(settings: Settings, workload: Workload) -> None:
    """Keyed by seller, as the peers need. A last watermark in each partition closes the ticks."""
    async with Cluster(settings) as cluster:
        widths = await topics.create_inputs(cluster)
    transactions, ratings, _ = topics.inputs(settings)
    async with ConfirmingProducer(settings) as producer:
        for block in workload.blocks():
            for partition in range(settings.partitions):
                own = block.where(block.seller % settings.partitions == partition)
                if workload.transactions:
                    await producer.send(transactions, partition, own.transactions(), own.keys())
                await producer.send(ratings, partition, own.ratings(), own.keys())
        for each in partitions_of(widths):
            await producer.send(*each, [watermark((workload.last_tick + 1) * DAY_S * SECOND)])
        await producer.confirm()


async def send_event(settings: Settings, event: dict[str, Any]) -> tuple[TopicPartition, int]:
    """Gives its partition and offset."""
    partition = TopicPartition(topics.topic(settings, TOPIC_OF_TYPE[event["type"]]), 0)
    async with ConfirmingProducer(settings) as producer:
        (receipt,) = await producer.send(*partition, [orjson.dumps(event)])
        await producer.confirm()
    return partition, receipt.answer.result().offset


async def last_watermark_at(settings: Settings) -> float:
    """The broker's clock when the moderation topic, which holds nothing else, got it."""
    partition = TopicPartition(topics.inputs(settings)[2], 0)
    async with Cluster(settings) as cluster:
        end = (await cluster.ends([partition]))[partition]
        found = [each async for some in cluster.read(partition, end - 1, end) for each in some]
    return found[-1].timestamp / 1000


async def delete_all_but_inputs(settings: Settings) -> None:
    """Without the control topic, the next worker starts from nothing in a group of its own."""
    await _delete(settings, f"{settings.prefix}.", keep=topics.inputs(settings))


async def delete_topics_of_peers(settings: Settings) -> None:
    """Left in place, they fill the disk, and compacting them takes CPU from the next run."""
    await _delete(settings, ("streams-", "changelog__"))


async def _delete(
    settings: Settings, start: str | tuple[str, ...], keep: Iterable[str] = ()
) -> None:
    async with Cluster(settings) as cluster:
        if made := {name for name in await cluster.topics() if name.startswith(start)} - set(keep):
            for name, cause in (await administration.delete(cluster, made)).items():
                raise BenchError(f"cannot delete {name}: {cause}")
        while made & await cluster.topics():
            await asyncio.sleep(0.05)
