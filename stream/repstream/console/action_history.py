"""The newest actions in the moderation topic, whoever sent them."""

import codecs
from collections import deque
from operator import attrgetter
from typing import Any

import orjson
from aiokafka import TopicPartition

from repstream.console.shapes import MAX_NOTE
from repstream.events.decode import decode
from repstream.events.records import MODERATION, RATING_ACTIONS, Records, Source
from repstream.times import format_time
from repstream.transport.kafka import topics
from repstream.transport.kafka.connections import Cluster, partitions_of
from repstream.transport.kafka.watermarks import append_times

KEPT_ACTIONS = 2000  # of each partition
_REACH = 20_000  # records of each partition, watermarks among them
_UNDOES = {"restore": "retraction", "unban": "ban"}

Action = dict[str, Any]


class ActionHistory:
    """Reads on from where it stopped."""

    def __init__(self) -> None:
        self._offsets: dict[TopicPartition, int] = {}
        self._actions: dict[TopicPartition, deque[tuple[int, int, Action]]] = {}

    async def refresh(self, cluster: Cluster) -> None:
        name = topics.topic(cluster.settings, MODERATION)
        if name not in await cluster.topics():
            return
        partitions = partitions_of(await cluster.widths([name]))
        beginnings = await cluster.beginnings(partitions)
        for partition, end in (await cluster.ends(partitions)).items():
            start = max(beginnings[partition], end - _REACH, self._offsets.get(partition, 0))
            async for records in cluster.read(partition, start, end):
                if records:
                    self._take(cluster, partition, records)
                    self._offsets[partition] = records[-1].offset + 1
            self._offsets[partition] = end

    def newest(self, count: int) -> list[Action]:
        entries = [entry for actions in self._actions.values() for entry in actions]
        unique = {action["id"]: (sent, time_us, action) for sent, time_us, action in entries}
        ordered = sorted(unique.values(), key=lambda entry: entry[:2])
        erased = {action["user"] for *_, action in ordered if action["type"] == "erase"}
        winners = {_matter(action): action for *_, action in sorted(ordered, key=lambda e: e[1])}
        return [
            _without(erased, action) | {"stands": winners[_matter(action)] is action}
            for *_, action in reversed(ordered[-count:])
        ]

    def _take(self, cluster: Cluster, partition: TopicPartition, fetched: list[Any]) -> None:
        values, sent_us = [record.value or b"" for record in fetched], append_times(fetched)
        records = Records(Source(*partition), values, range(len(values)), sent_us)
        decoded = decode(records, cluster.settings, 0)
        kept = self._actions.setdefault(partition, deque(maxlen=KEPT_ACTIONS))
        for each in sorted(decoded.actions, key=attrgetter("at")):
            at, kind = each.at, each.type
            event = orjson.loads(values[at].removeprefix(codecs.BOM_UTF8))
            time_us = decoded.time_us[at]
            roles = ("rating", "ratee") if kind in RATING_ACTIONS else ("user", "principal")
            action = {
                "type": kind,
                "id": each.id,
                "time": format_time(time_us),
                "sent": format_time(sent_us[at]),
                **dict(zip(roles, (each.subject, each.other or None), strict=True)),
                **{note: _text(event.get(note)) for note in ("by", "reason", "batch")},
            }
            kept.append((int(sent_us[at]), int(time_us), action))


def _matter(action: Action) -> tuple[str | None, ...]:
    kind = _UNDOES.get(action["type"], action["type"])
    return kind, action.get("user"), action.get("rating"), action.get("ratee")


def _without(erased: set[str], action: Action) -> Action:
    """An erased user's id stays in the input topic, but is not shown again."""
    return action | {
        role: None for role in ("user", "ratee", "principal") if action.get(role) in erased
    }


def _text(value: object) -> str | None:
    return value[:MAX_NOTE] if isinstance(value, str) else None
