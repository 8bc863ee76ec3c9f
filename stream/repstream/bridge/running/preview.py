"""What the first records of each source would become. It writes nothing, and joins no group."""

from collections.abc import AsyncIterator
from typing import Any

from repstream.bridge.base.plan import Plan
from repstream.bridge.running.reading import source_partitions
from repstream.bridge.translation.translator import Outcome, translators
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import Cluster


async def preview(
    plan: Plan, settings: Settings, count: int
) -> AsyncIterator[tuple[str, Any, Outcome]]:
    """Gives each record's topic, the record, and its outcome. Raises RepstreamError."""
    sources = translators(plan, settings)
    async with Cluster(settings) as cluster:
        partitions = await source_partitions(cluster, plan.topics)
        firsts, ends = await cluster.beginnings(partitions), await cluster.ends(partitions)
        for translator in sources:
            topic, found = translator.source.topic, []
            for partition in (each for each in partitions if each.topic == topic):
                found += await _first(cluster, partition, firsts[partition], ends[partition], count)
            # By turns, which keeps each partition's order.
            found.sort(key=lambda each: each[0])
            for record, outcome in translator.translate(record for _, record in found[:count]):
                yield topic, record, outcome


async def _first(
    cluster: Cluster, partition: Any, start: int, end: int, count: int
) -> list[tuple[int, Any]]:
    found: list[Any] = []
    while start < end and len(found) < count:
        stop = min(end, start + max(count, 1000))
        async for records in cluster.read(partition, start, stop):
            found += records
        start = stop
    return list(enumerate(found[:count]))
