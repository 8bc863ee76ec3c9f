"""What a worker makes sure of before it joins its group: that no state is dropped in silence."""

import logging
from collections.abc import AsyncIterator
from dataclasses import replace

from aiokafka import TopicPartition

from repstream.errors import UsageError
from repstream.transport.kafka import checks
from repstream.transport.kafka.cluster import administration
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.cluster.faults import Fault, FaultError, refuse
from repstream.transport.kafka.topics import generations, score_keys, topics
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.redis import connections
from repstream.transport.redis.keys import RedisKeys
from repstream.transport.redis.shard_status import ShardStatus

_log = logging.getLogger(__name__)


async def find_generation(cluster: Cluster) -> Generation:
    """The current one, or the first where nothing has ever been stored. Raises FaultError."""
    if stored := await generations.current(cluster):
        return stored
    refuse(await checks.lost_record(cluster))
    await refuse_older_scores(cluster, None)
    first, _ = await prepare(cluster, generations.next_generation(cluster.settings, None))
    return await generations.propose(cluster, first)


async def resume(cluster: Cluster, stored: Generation) -> Generation:
    """Check that its topics are still the same, and record what is new about them."""
    refuse(await checks.lost_topics(cluster, stored))
    await refuse_older_scores(cluster, stored)
    generation, warnings = await prepare(cluster, stored)
    warn_of(warnings)
    if generation != stored:
        await generations.propose(cluster, generation)
    return generation


async def prepare(cluster: Cluster, generation: Generation) -> tuple[Generation, list[Fault]]:
    """Create and check every topic. Gives the generation with their ids, and the warnings."""
    settings = cluster.settings
    wanted = topics.wanted(settings, generation.scores_width) | generation.state_topics
    await administration.create(cluster, wanted)
    findings = await checks.examine_topics(cluster, generation)
    refuse(findings.errors)
    scores = topics.topic(settings, topics.SCORES)
    found = await cluster.describe([*topics.inputs(settings), scores, *generation.state_topics])
    ids = generation.topic_ids | {name: each.id for name, each in found.items() if each.id}
    width = generation.scores_width
    if not 0 < width <= found[scores].width or ids.get(scores) != generation.topic_ids.get(scores):
        width = await score_keys.settle_width(cluster)
    return replace(generation, topic_ids=ids, scores_width=width), findings.warnings


def warn_of(faults: list[Fault]) -> None:
    for fault in faults:
        _log.warning("%s", fault)


async def refuse_older_scores(cluster: Cluster, stored: Generation | None) -> None:
    """Shards that begin empty would delete them."""
    if stored and (
        stored.scores_width or await generations.ever_written(cluster, stored.state_topics)
    ):
        return
    settings, keys = cluster.settings, RedisKeys(cluster.settings.prefix)
    async with connections.connect_async(settings) as client:
        with connections.talking_to_redis(settings):
            has_scores = await client.exists(keys.sellers, keys.ranking)
    if has_scores and await generations.current(cluster) == stored:  # else another was quicker
        raise FaultError(
            f"Redis holds scores under the prefix {settings.prefix}, but Kafka at "
            f"{settings.broker} holds no state for them",
            "check --broker and the prefix, or run `repstream rebuild` to replace those scores",
        )


async def refuse_gaps(cluster: Cluster, old: Generation | None) -> None:
    """Raises UsageError if the input topics lack records that they once held."""
    async for gap in _gaps(cluster, old):
        raise UsageError(
            f"{gap}, so a rebuild would forget them, erasures included; "
            "--allow-gaps goes on without them"
        )


async def _gaps(cluster: Cluster, old: Generation | None) -> AsyncIterator[str]:
    settings = cluster.settings
    for name in await generations.deleted_inputs(cluster, old):
        yield f"{name} was deleted with its records"
    found = await cluster.describe(topics.inputs(settings))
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
