"""Reads the newest records of the rejected topic, and withholds those of erased users."""

import asyncio
import contextlib
from typing import Any

import orjson
from aiokafka import TopicPartition

from repstream.times import format_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.erased import ERASED, Erased
from repstream.transport.kafka.topics.moderation import Moderation
from repstream.transport.kafka.wire.watermarks import append_times

REACH = 50_000  # records; a search for a rare reason stops here
_FIRST_STEP, _LONGEST_STEP = 500, 8000
_USERS = {"buyer", "seller", "rater", "ratee", "user", "principal"}
_NOT_USERS = {"type", "id", "time", "transaction", "rating", "value", "price", "item", "parent"}


async def newest_rejected(
    cluster: Cluster,
    count: int,
    reason: str | None,
    search: str = "",
    erased: Erased | None = None,
) -> list[dict[str, Any]]:
    """Each rejection once, newest first, with the `time` at which it was written.

    `search` is part of the event or the message. Without `erased`, it reads who they are.
    """
    partition = TopicPartition(topics.topic(cluster.settings, topics.REJECTED), 0)
    if partition.topic not in await cluster.topics():
        return []
    erased, search = erased or await _erased(cluster), search.casefold()
    end = (await cluster.ends([partition]))[partition]
    first = max((await cluster.beginnings([partition]))[partition], end - max(REACH, count))
    found: list[dict[str, Any]] = []
    seen, step = set(), _FIRST_STEP
    while end > first and len(found) < count:
        start = max(first, end - step)
        records = [each async for run in cluster.read(partition, start, end) for each in run]
        for record in reversed(records):
            if len(found) < count and (record.key is None or record.key not in seen):
                seen.add(record.key)
                rejection = _parsed(record.value)
                if rejection and _matches(rejection, reason, search):
                    rejection = withheld(rejection, erased)
                    if _matches(rejection, reason, search):  # or a search would show who it was
                        found.append({"time": format_time(append_times([record])[0]), **rejection})
        end, step = start, min(2 * step, _LONGEST_STEP)
        await asyncio.sleep(0)
    return found


def withheld(rejection: dict[str, Any], erased: Erased) -> dict[str, Any]:
    """If it names an erased user, the whole event goes: its origin is theirs too."""
    fields = _fields(rejection["event"])
    if fields is None:
        theirs = erased.without(rejection["event"]) != rejection["event"]
    else:
        theirs = any(
            (name not in _NOT_USERS and text in erased.times_us)
            or (name not in _USERS and erased.is_in(text))
            for name, text in fields.items()
        )
    key = rejection.get("key")
    if not (theirs or (key and (key in erased.times_us or erased.is_in(key)))):
        return rejection
    message = erased.without(rejection["message"])
    return rejection | {"message": message, "event": ERASED} | ({"key": ERASED} if key else {})


async def _erased(cluster: Cluster) -> Erased:
    erased = Erased()
    async for actions in Moderation().read(cluster, b"erase"):
        for each in actions:
            if each.action.type == "erase":
                erased.add(each.action.subject, each.time_us)
    return erased


def _matches(rejection: dict[str, Any], reason: str | None, search: str) -> bool:
    if reason not in (None, rejection["reason"]):
        return False
    event = rejection["event"]
    unescaped = (_fields(event) or {}).values() if search and "\\" in event else ()
    texts = event, rejection["message"], rejection.get("key") or "", *unescaped
    return any(search in text.casefold() for text in texts)


def _fields(event: str) -> dict[str, str] | None:
    with contextlib.suppress(ValueError, AttributeError, RecursionError):
        return {name: str(value) for name, value in orjson.loads(event).items()}
    return None


def _parsed(value: bytes | None) -> dict[str, Any] | None:
    """None for a tombstone, or for someone else's record."""
    with contextlib.suppress(ValueError, TypeError, KeyError):
        stored = orjson.loads(value or b"")
        texts = {name: str(stored[name]) for name in ("reason", "message", "event")}
        key = {"key": str(stored["key"])} if stored.get("key") is not None else {}
        return {**texts, "source": dict(stored["source"]), **key}
    return None
