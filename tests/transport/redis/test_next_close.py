from dataclasses import replace

import pytest

from repstream.times import DAY, HOUR, parse_time
from repstream.transport.redis.next_close import next_close
from repstream.transport.redis.shard_status import ShardStatus

NOON = parse_time("2024-03-10T12:00:00Z")
LIVE = ShardStatus(1, "w", 0, NOON // DAY - 1, 0, 0, None, [], 0, 0, {}, [], True, NOON)


@pytest.mark.parametrize(
    ("shards", "time", "reason"),
    [
        ([LIVE, LIVE], "2024-03-11T01:00:00Z", None),  # the day's end, and its grace
        ([LIVE, replace(LIVE, closed=5)], "2024-03-10T12:00:00Z", None),
        ([replace(LIVE, follows_wall=False)], None, "to pass 2024-03-11T00:00:00Z"),
        ([replace(LIVE, follows_wall=False, closed=-1, news=-1)], None, "no event"),
        ([LIVE, None], None, "no running worker"),
        ([replace(LIVE, updated_us=NOON - HOUR)], None, "no running worker"),
        ([], None, "no running worker"),
    ],
)
def test_it_gives_a_time_or_the_reason_for_none(shards, time, reason):
    found = next_close(shards, {"tick": "1d", "grace": "1h"}, NOON)
    assert found["next_close"] == time
    assert reason in found["next_close_reason"] if reason else found["next_close_reason"] is None
