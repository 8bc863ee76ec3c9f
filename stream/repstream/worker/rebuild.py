"""Recomputes everything from the input topics as a new generation, then switches to it."""

import asyncio
import logging
from collections.abc import Callable

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka import generations, topics
from repstream.transport.kafka.connections import Cluster, partitions_of, talking_to
from repstream.transport.kafka.generations import Generation
from repstream.transport.redis import connections
from repstream.transport.status import Observer
from repstream.worker import process
from repstream.worker.agents import Worker
from repstream.worker.input.lag import offset_in

_SWITCH_S = 3.0  # running workers get this long to notice before their topics go

_log = logging.getLogger(__name__)


async def rebuild(
    settings: Settings, *, allow_gaps: bool, report: Callable[[float, float], None]
) -> None:
    async with Cluster(settings) as cluster:
        await process.check_redis(settings)
        old = await generations.current(cluster)
        await topics.create_control(cluster)
        if not allow_gaps:
            await _refuse_gaps(cluster)
        _say_what_changes(old, settings)
        new = generations.next_generation(settings, old)
        async with process.running(settings, new, cluster, publishing=False) as worker:
            await process.until(worker, lambda: _has_caught_up(worker, report))
            for hosted in list(worker.host.shards.values()):
                await worker.save(hosted)
            await process.until(worker, lambda: _has_caught_up(worker, report))
            if await generations.propose(cluster, new) != new:
                raise RepstreamError("another rebuild finished first; this one changed nothing")
            worker.publishing = True
            switched = asyncio.create_task(_finish(settings, new))
            await process.until(worker, switched.done)
            await switched
    _log.info("rebuilt; running workers have switched, and new ones need the same settings")


async def _refuse_gaps(cluster: Cluster) -> None:
    partitions = partitions_of(await topics.create_inputs(cluster))
    for (topic, partition), first in (await cluster.beginnings(partitions)).items():
        if first:
            raise UsageError(
                f"{topic}[{partition}] no longer holds its first {first:,} records, so a rebuild "
                "would forget them, erasures included; --allow-gaps goes on without them"
            )


def _say_what_changes(old: Generation | None, settings: Settings) -> None:
    for name, (before, after) in old.differences(settings).items() if old else ():
        _log.info("%s changes from %s to %s", name, before or "none", after or "none")
    if old and not old.has_secret(settings.secret):
        _log.warning("the secret changes, so running workers will stop until they are given it")


def _has_caught_up(worker: Worker, report: Callable[[float, float], None]) -> bool:
    shards, lag_monitor = worker.host.shards.values(), worker.lag_monitor
    if not worker.is_working or not shards:
        return False
    inputs, clock = partitions_of(lag_monitor.widths), next(iter(shards)).shard.clock
    done = sum(offset_in(clock, each) for each in inputs)
    report(done, sum(lag_monitor.ends.get(each, 0) for each in inputs))
    return all(
        worker.is_current(each) and each.shard.closed >= each.shard.clock.sealed for each in shards
    )


async def _finish(settings: Settings, new: Generation) -> None:
    async with Cluster(settings) as cluster:
        observer = Observer(cluster, connections.connect_async(settings))
        patience_s = settings.stall_timeout_us / SECOND
        await asyncio.gather(observer.wait(patience_s), asyncio.sleep(_SWITCH_S))
        existing = await cluster.topics()
        state = {name for name in existing if generations.is_state_topic(settings.prefix, name)}
        if outdated := state - {new.routed, new.changelog}:
            async with talking_to(settings):
                await cluster.admin.delete_topics(sorted(outdated))
