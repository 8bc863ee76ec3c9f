"""Reads every record back from Redis, in the order and form that `replay` gives."""

from collections.abc import Callable, Iterator
from typing import Any

import orjson

from repstream.errors import RepstreamError
from repstream.scores.records import whole_record
from repstream.transport.redis.keys import RedisKeys

Report = Callable[[float, float], None]
_IDS_PER_READ = 2000


def stored_records(client: Any, keys: RedisKeys, report: Report) -> Iterator[dict[str, Any]]:
    starts = keys.hidden, keys.public, keys.summary
    for hidden, public, summary in _read(client, keys.sellers, starts, report):
        yield whole_record(public, hidden, summary)


def stored_items(client: Any, keys: RedisKeys, report: Report) -> Iterator[dict[str, Any]]:
    return (item for (item,) in _read(client, keys.items, (keys.item,), report))


def _read(
    client: Any, members: str, starts: tuple[str, ...], report: Report
) -> Iterator[list[Any]]:
    """For each id in the set `members`, its value under each start. Every id has the first."""
    ids, encoded = sorted(set(client.sscan_iter(members, count=10_000))), [*map(str.encode, starts)]
    for first in range(0, len(ids), _IDS_PER_READ):
        some = ids[first : first + _IDS_PER_READ]
        values = iter(client.mget([start + name for name in some for start in encoded]))
        for name, *parts in zip(some, *[values] * len(starts), strict=True):
            if parts[0]:
                yield [part and orjson.loads(part) for part in parts]
            elif client.sismember(members, name):  # else erased a moment ago
                raise RepstreamError("Redis has lost some keys; workers restore them, so try again")
        report(first + len(some), len(ids))
