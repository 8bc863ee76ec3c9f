"""When public scores next move, from the shards' own reports."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from repstream.times import format_time, parse_duration
from repstream.transport.redis.shard_status import SILENT_AFTER_US, ShardStatus


class NextClose(TypedDict):
    """One of the two is None."""

    next_close: str | None
    next_close_reason: str | None


def next_close(
    shards: Sequence[ShardStatus | None], scoring: Mapping[str, str], now_us: int
) -> NextClose:
    """`scoring` holds the workers' settings, as text."""
    reports = [each for each in shards if each and now_us - each.updated_us <= SILENT_AFTER_US]
    if not reports or len(reports) < len(shards):
        return _unknown("a shard has no running worker")
    tick_us, grace_us = parse_duration(scoring["tick"]), parse_duration(scoring["grace"])
    closed = min(each.closed for each in reports)
    if any(each.follows_wall for each in reports):
        # A tick that is overdue closes as soon as the workers get to it.
        due_us = max((closed + 2) * tick_us + grace_us, now_us)
        return {"next_close": format_time(due_us), "next_close_reason": None}
    if max(each.news for each in reports) < 0 and closed < 0:
        return _unknown("no event has arrived yet")
    end = f" {format_time((closed + 2) * tick_us)}" if closed >= 0 else " the end of a tick"
    return _unknown(f"ticks follow the events' own times, and wait for every input to pass{end}")


def in_words(when: NextClose) -> str:
    if when["next_close"]:
        return f"public scores next move at {when['next_close']}"
    return f"public scores have no set time to move: {when['next_close_reason']}"


def _unknown(reason: str) -> NextClose:
    return {"next_close": None, "next_close_reason": reason}
