"""Recomputes everything from the input topics as a new generation, then switches to it.

Its processes form the new generation's consumer group, so each holds only its share of the shards.
"""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace

from repstream.errors import RepstreamError, UsageError
from repstream.settings import Settings
from repstream.times import SECOND
from repstream.transport.kafka.cluster import administration
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import generations, plans, topics
from repstream.transport.kafka.topics.generations import Generation
from repstream.transport.kafka.topics.plans import ControlLog, Plan
from repstream.transport.redis import connections
from repstream.transport.status import Observer
from repstream.worker import process
from repstream.worker.agents import Worker
from repstream.worker.input.lag import offset_in
from repstream.worker.state import startup

_SWITCH_S = 3.0  # running workers get this long to notice before their topics go
_LOOK_EVERY_S = 0.25

_Report = Callable[[float, float], None]
_log = logging.getLogger(__name__)


async def rebuild(
    settings: Settings,
    *,
    allow_gaps: bool,
    report: _Report,
    by_event_time: bool = False,
    processes: int = 1,
) -> None:
    """Each of the `processes` makes this call, with the same arguments."""
    if processes > settings.shards:
        raise UsageError(f"--processes must be at most the {settings.shards} shards")
    async with Cluster(settings) as cluster:
        await process.check_redis(settings)
        old = await generations.current(cluster)
        if not allow_gaps:
            await startup.refuse_gaps(cluster, old)
        await administration.create(
            cluster, topics.wanted(settings, old.scores_width if old else 0)
        )
        plan = await _agree_on_plan(cluster, processes, by_event_time)
        new, warnings = await startup.prepare(cluster, plan.generation)
        startup.warn_of(warnings)
        _say_what_changes(old, settings)
        async with process.running(
            settings, new, cluster, publishing=False, least_members=processes
        ) as worker:
            steering = asyncio.create_task(_steer(worker, settings, new, report))
            await process.until(worker, steering.done)
            await steering
    _log.info("rebuilt; running workers have switched")


async def _agree_on_plan(cluster: Cluster, processes: int, by_event_time: bool) -> Plan:
    while True:
        log = await ControlLog.read(cluster)
        new = await plans.next_generation(cluster, log)
        new = await _inherit(cluster, new, log.current, by_event_time)
        if plan := await plans.agree(cluster, log, Plan(new, processes, by_event_time)):
            return plan


async def _inherit(
    cluster: Cluster, new: Generation, old: Generation | None, by_event_time: bool
) -> Generation:
    """Take over what is known of the topics. Events that were once put on time stay so."""
    settings, scores = cluster.settings, topics.topic(cluster.settings, topics.SCORES)
    found = await cluster.describe(topics.inputs(settings))
    if old:
        same = [name for name, each in found.items() if old.topic_ids.get(name, "") == each.id]
        new = replace(
            new,
            topic_ids={name: old.topic_ids[name] for name in old.topic_ids.keys() & {scores}},
            scores_width=old.scores_width,
            on_time_before={n: ends for n, ends in old.on_time_before.items() if n in same},
        )
    if not by_event_time:
        return new
    ends = await cluster.ends(partitions_of({name: each.width for name, each in found.items()}))
    by_topic = {name: [ends[at] for at in sorted(ends) if at.topic == name] for name in found}
    return replace(new, on_time_before=by_topic)


def _say_what_changes(old: Generation | None, settings: Settings) -> None:
    for name, (before, after) in old.differences(settings).items() if old else ():
        _log.info("%s changes from %s to %s", name, before or "none", after or "none")
    if old and not old.has_secret(settings.secret):
        _log.warning("the secret changes, so running workers will stop until they are given it")


async def _steer(worker: Worker, settings: Settings, new: Generation, report: _Report) -> None:
    async with Cluster(settings) as cluster:
        reporting = asyncio.create_task(_report_when_ready(worker, settings, new, report))
        while not await _has_switched(cluster, new):
            if reporting.done():
                reporting.result()
            await asyncio.sleep(_LOOK_EVERY_S)
        reporting.cancel()
        # Every shard has sent its items' sums by now, and no record may go out without them.
        ends = await cluster.ends(partitions_of({new.routed: new.shards}))
        while any(each.offset < ends[new.routed, at] for at, each in worker.host.shards.items()):
            await asyncio.sleep(_LOOK_EVERY_S / 5)
        worker.publishing = True
        # The first to finish leaves the group, and the shards then wait for the workers.
        finishing = asyncio.create_task(_finish(cluster, new))
        while not finishing.done():
            if (await ControlLog.read(cluster)).is_done(new):
                finishing.cancel()
                return
            await asyncio.wait([finishing], timeout=_LOOK_EVERY_S)
        await finishing


async def _report_when_ready(
    worker: Worker, settings: Settings, new: Generation, report: _Report
) -> None:
    """Again after each rebalance, since a shard that has moved may have fallen behind."""
    reported = None

    def is_due() -> bool:
        return _has_caught_up(worker, report) and worker.round != reported

    while True:
        await process.until(worker, is_due)
        reported = worker.round
        for hosted in worker.host.shards.values():
            worker.host.share_items(hosted)
        for hosted in list(worker.host.shards.values()):
            await asyncio.shield(worker.save(hosted))
        await process.until(worker, lambda: _has_caught_up(worker, report))
        if worker.round == reported:
            await plans.report_ready(settings, new, reported, sorted(worker.host.shards))


def _has_caught_up(worker: Worker, report: _Report) -> bool:
    shards, lag_monitor = worker.host.shards.values(), worker.lag_monitor
    if not worker.is_working or not shards:
        return False
    inputs, clock = partitions_of(lag_monitor.widths), next(iter(shards)).shard.clock
    done = sum(offset_in(clock, each) for each in inputs)
    report(done, sum(lag_monitor.ends.get(each, 0) for each in inputs))
    return all(
        worker.is_current(each) and each.shard.closed >= each.shard.clock.sealed for each in shards
    )


async def _has_switched(cluster: Cluster, new: Generation) -> bool:
    log = await ControlLog.read(cluster)
    current = log.current
    if (current is None or current.number < new.number) and log.is_ready(new):
        current = await generations.propose(cluster, new)
    if current is None or current.number < new.number:
        return False
    if current.group != new.group:
        raise RepstreamError("another rebuild finished first; this one changed nothing")
    return True


async def _finish(cluster: Cluster, new: Generation) -> None:
    settings = cluster.settings
    observer = Observer(cluster, connections.connect_async(settings))
    patience_s = settings.stall_timeout_us / SECOND
    await asyncio.gather(observer.wait(patience_s), asyncio.sleep(_SWITCH_S))
    numbers = await generations.state_topics(cluster)
    others = numbers.keys() - new.state_topics
    # Empty ones of a later number were made for the next rebuild.
    used = await generations.ever_written(cluster, others)
    if outdated := [name for name in others if numbers[name] <= new.number or name in used]:
        for name, cause in (await administration.delete(cluster, outdated)).items():
            _log.error("cannot delete %s (%s); erasures do not reach it, so delete it", name, cause)
    await plans.report_done(settings, new)
