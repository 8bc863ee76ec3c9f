"""The records of a bridge's journal, and what its last commit says of the bridge.

docs/formats.md has the format.
"""

import time
from collections.abc import Sequence
from typing import Any, TypedDict

import cramjam
import orjson
from aiokafka import TopicPartition

from repstream.errors import UsageError, counted
from repstream.settings import Settings
from repstream.times import format_time
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.cluster.faults import FaultError
from repstream.transport.kafka.topics import topics

VERSION = 2
Header = dict[str, Any]


class Overview(TypedDict):
    name: str
    topics: list[str]
    lag: int | None  # records not yet read and events not yet sent; None if a topic is hidden
    rows: int | None
    rejected: int
    written: str  # when it last wrote to its journal
    problems: list[str]


def journal(settings: Settings, name: str) -> str:
    """Is the name of the bridge's consumer group as well."""
    return topics.topic(settings, f"bridge-{name}")


def pack(header: Header, lines: Sequence[bytes] = ()) -> bytes:
    block = b"\n".join([orjson.dumps(header), *lines])
    return bytes([VERSION]) + bytes(cramjam.lz4.compress_block(block))


def unpack(topic: str, record: bytes | None) -> tuple[Header, bytes]:
    """Gives the header, and the lines after it. Raises UsageError."""
    try:
        if not record or not 1 <= record[0] <= VERSION:
            raise ValueError
        header, _, lines = bytes(cramjam.lz4.decompress_block(record[1:])).partition(b"\n")
        return orjson.loads(header), lines
    except (ValueError, cramjam.DecompressionError):
        raise UsageError(
            f"{topic} holds a format that this release does not know; run the release that wrote "
            "it, or give the bridge another `name`"
        ) from None


async def journals(cluster: Cluster) -> dict[str, str]:
    """The topic of each bridge that has ever run, by its name."""
    start = journal(cluster.settings, "")
    found = sorted(each for each in await cluster.topics() if each.startswith(start))
    return {each.removeprefix(start): each for each in found}


async def last_commit(cluster: Cluster, topic: str) -> tuple[Header, int]:
    """Gives it, empty if none is found, and the time of the journal's last record."""
    partition = TopicPartition(topic, 0)
    first, end = (await cluster.beginnings([partition]))[partition], await cluster.ends([partition])

    async def headers(start: int, stop: int) -> list[tuple[Header, int]]:
        fetches = cluster.read(partition, max(first, start), stop)
        return [(unpack(topic, e.value)[0], e.timestamp) async for some in fetches for e in some]

    tail: list[tuple[Header, int]] = []
    for count in (1, 32):  # a start record, or one of version 1, does not point to the commit
        tail = await headers(end[partition] - count, end[partition])
        for header, _ in reversed(tail):
            if (at := header.get("last_commit")) is not None and at >= first:
                header = (await headers(at, at + 1))[0][0]
            if header["kind"] == "commit":
                return header, tail[-1][1] * 1000
    return {}, tail[-1][1] * 1000 if tail else 0


def positions(commit: Header) -> dict[str, dict[int, int]]:
    """How far the bridge had read each of its topics."""
    found = commit.get("positions") or {  # version 1 has them only by source
        name.partition(":")[0]: offsets for name, offsets in commit.get("offsets", {}).items()
    }
    return {topic: dict(offsets) for topic, offsets in found.items()}


async def overviews(cluster: Cluster) -> list[Overview]:
    """Raises RepstreamError."""
    found: list[Overview] = []
    for name, topic in (await journals(cluster)).items():
        try:
            commit, written_us = await last_commit(cluster, topic)
        except FaultError:  # this user may see it, but not read it
            continue
        except UsageError as error:
            commit, written_us = {"problems": [str(error)]}, 0
        lag, problems = await _lag(cluster, commit), list(commit.get("problems", ()))
        if lag and time.time_ns() // 1000 - written_us > cluster.settings.stall_timeout_us:
            problems.append(
                f"it is {counted(lag, 'record')} behind, and silent since {format_time(written_us)}"
                f"; start it or see its log, or delete {topic} if it is retired"
            )
        found.append(
            {
                "name": name,
                "topics": sorted(positions(commit)),
                "lag": lag,
                "rows": commit.get("rows"),
                "rejected": sum(e.get("rejected", 0) for e in commit.get("sources", {}).values()),
                "written": format_time(written_us),
                "problems": [f"the bridge {name}: {each}" for each in problems],
            }
        )
    return found


async def _lag(cluster: Cluster, commit: Header) -> int | None:
    read = positions(commit)
    if not read or not read.keys() <= await cluster.topics():
        return None
    partitions = partitions_of(await cluster.widths(read))
    firsts, ends = await cluster.beginnings(partitions), await cluster.ends(partitions)
    lag: int = commit.get("events", 0)
    for each, end in ends.items():
        offset = read[each.topic].get(each.partition, 0)
        lag += end - max(firsts[each], offset if offset <= end else 0)
    return lag
