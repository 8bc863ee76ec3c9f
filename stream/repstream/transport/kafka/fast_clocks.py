"""Finds the input partitions whose clocks run ahead, and the event that put each there.

Whatever follows such an event in its partition is late, whichever seller it is about.
"""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import orjson
from aiokafka import TopicPartition

from repstream.times import format_time, parse_time
from repstream.transport.kafka.cluster.connections import Cluster

_SHOWN_ID_CHARACTERS = 80


class PartitionClock(NamedTuple):
    clock_us: int
    moved_from: int  # the offsets among which the event that last moved it lies
    moved_to: int
    late_tick: int  # the latest tick that an event came too late for


def ahead_of_real_time(
    clocks: Mapping[TopicPartition, PartitionClock], now_us: int, tick_us: int
) -> list[TopicPartition]:
    return [each for each, at in clocks.items() if at.clock_us // tick_us > now_us // tick_us]


def ahead_of_the_rest(
    clocks: Mapping[TopicPartition, PartitionClock], closed: int, tick_us: int
) -> list[TopicPartition]:
    """The one, if any, that leads by ticks and has made an event of a tick still open late."""
    if len(clocks) < 2:
        return []
    *_, second, first = sorted(clocks, key=lambda each: clocks[each].clock_us)
    lead = clocks[first].clock_us // tick_us - clocks[second].clock_us // tick_us
    return [first] if lead > 1 and clocks[first].late_tick > closed else []


async def describe(
    cluster: Cluster, partition: TopicPartition, clock: PartitionClock, grace_us: int
) -> str:
    culprit = "an event that the topic no longer holds"
    records = cluster.read(partition, clock.moved_from, clock.moved_to)
    for record in reversed([record async for fetched in records for record in fetched]):
        for event, time_us in _dated(record.value):
            if time_us - grace_us * (event["type"] != "watermark") == clock.clock_us:
                named = f" {event['id']!r:.{_SHOWN_ID_CHARACTERS}}" if "id" in event else ""
                culprit = (
                    f"the {event['type']}{named} at offset {record.offset}, "
                    f"dated {format_time(time_us)}"
                )
    return (
        f"the clock of {partition.topic}[{partition.partition}] runs ahead because of {culprit}. "
        f"Events after it reach public scores only from {format_time(clock.clock_us)}; "
        "correct its producer's clock, or raise grace"
    )


def _dated(value: bytes | None) -> Iterator[tuple[dict[str, Any], int]]:
    with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
        event = orjson.loads(value or b"")
        if event["type"].isidentifier():
            yield event, parse_time(event["time"])
