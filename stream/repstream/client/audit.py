"""The audit: every action in the moderation topic, whoever sent it, and every decision."""

import codecs
import hashlib
import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import orjson
from aiokafka import TopicPartition

from repstream.client.actions import MAX_NOTE
from repstream.events.columns import Action
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.types import ACTIONS, MATTER_OF_NUMBER, MODERATION
from repstream.times import format_time, parse_time
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.decisions import Decision, Decisions, without_names
from repstream.transport.kafka.wire.watermarks import append_times

Row = dict[str, Any]
COLUMNS = (
    *("sent", "type", "by", "signed_in", "reason", "user", "principal", "rating", "ratee"),
    *("transaction", "buyer", "seller", "stands", "time", "id", "batch"),
)
_USERS = {"user", "principal", "ratee", "buyer", "seller"}
_NAMED = 6


class _Signature(NamedTuple):
    """What the actions of one entry share."""

    type: str
    by: str | None
    signed_in: bool
    reason: str | None
    batch: str | None


class _Action(NamedTuple):
    time_us: int
    id: str
    signature: _Signature
    about: tuple[tuple[str, str | None], ...]  # roles and ids, the subject first

    @property
    def matter(self) -> tuple[Any, ...]:
        kind = ACTIONS[self.signature.type]
        about = self.about[:1] if kind.subject == "user" else self.about
        return MATTER_OF_NUMBER[kind.number], about


@dataclass
class _Entry:
    """Actions that were sent together, each with the broker's time."""

    signature: _Signature
    sent_us: int
    actions: dict[_Action, int] = field(default_factory=dict)


class Audit:
    """Reads on from where it stopped. An erased id stays in the topic, but is not shown again."""

    def __init__(self) -> None:
        self.erased: dict[str, int] = {}  # the time of each user's latest erasure
        self._decisions = Decisions()
        self._offsets: dict[TopicPartition, int] = {}
        self._entries: dict[str, _Entry] = {}
        self._standing: dict[tuple[Any, ...], _Action] = {}

    async def refresh(self, cluster: Cluster) -> None:
        """It may be cancelled, and keeps what it has read. Raises RepstreamError."""
        await self._decisions.refresh(cluster)
        name = topics.topic(cluster.settings, MODERATION)
        if name not in await cluster.topics():
            return
        partitions = partitions_of(await cluster.widths([name]))
        beginnings = await cluster.beginnings(partitions)
        for partition, end in (await cluster.ends(partitions)).items():
            start = max(beginnings[partition], self._offsets.get(partition, 0))
            async for records in cluster.read(partition, start, end):
                if records:
                    self._take(cluster, partition, records)
                    self._offsets[partition] = records[-1].offset + 1
            self._offsets[partition] = end

    def decisions(self) -> list[Decision]:
        """Oldest first, and without the erased even if no worker has yet taken them out."""
        left = filter(None, (each.without(self.erased) for each in self._decisions.by_id.values()))
        return sorted(left, key=lambda each: parse_time(each.time))

    def newest(self, count: int) -> list[Row]:
        """Single actions, newest first."""
        sent = (
            (at, each) for entry in self._entries.values() for each, at in entry.actions.items()
        )
        newest = heapq.nlargest(count, sent, key=lambda pair: (pair[0], *pair[1][:2]))
        return [self._row(action, sent_us) for sent_us, action in newest]

    def entries(self, search: str, start: int, count: int) -> Row:
        """A page of the entries that hold `search`, newest first."""
        found = self._found(search)
        page = [self._summary(key, each) for key, each in found[start : start + count]]
        return {"total": len(found), "entries": page}

    def entry(self, key: str, start: int, count: int) -> Row | None:
        if (entry := self._entries.get(key)) is None:
            return None
        page = sorted(entry.actions.items(), key=lambda pair: pair[0][:2])[start : start + count]
        return self._summary(key, entry) | {"actions": [self._row(*each) for each in page]}

    def rows(self, search: str) -> Iterator[Row]:
        """Every action and decision of those entries, with all COLUMNS."""
        blank = dict.fromkeys(COLUMNS)
        for key, each in self._found(search):
            if isinstance(each, Decision):
                head = {k: v for k, v in self._summary(key, each).items() if k in blank}
                yield from (blank | head | {"seller": name} for name in each.evidence["sellers"])
            else:
                yield from (blank | self._row(*pair) for pair in list(each.actions.items()))

    def _found(self, search: str) -> list[tuple[str, _Entry | Decision]]:
        wanted = search.casefold()
        everything: list[tuple[int, str, _Entry | Decision]] = [
            *((each.sent_us, key, each) for key, each in self._entries.items()),
            *((parse_time(each.time), each.id, each) for each in self.decisions()),
        ]
        return [
            (key, each)
            for _, key, each in sorted(everything, key=lambda item: item[0])[::-1]
            if not wanted or any(text and wanted in text.casefold() for text in self._texts(each))
        ]

    def _texts(self, each: _Entry | Decision) -> Iterator[str | None]:
        if isinstance(each, Decision):
            yield from (each.decision, each.by, each.note, *each.evidence["sellers"])
            return
        yield from (each.signature.type, each.signature.by, self._signed(each.signature)["reason"])
        for action in each.actions:
            yield from self._about(action).values()

    def _summary(self, key: str, each: _Entry | Decision) -> Row:
        if isinstance(each, Decision):
            sellers = each.evidence["sellers"]
            signed = _Signature(each.decision, each.by, each.signed_in, each.note, None)._asdict()
            about = {"count": len(sellers), "standing": None, "subjects": sellers[:_NAMED]}
            return {"id": key, "sent": each.time, **signed, **about, "ratee": None}
        first = [self._about(action) for action in heapq.nsmallest(_NAMED, each.actions, key=_when)]
        ratees = {self._about(action).get("ratee") for action in each.actions}
        return {
            "id": key,
            "sent": format_time(each.sent_us),
            **self._signed(each.signature),
            "count": len(each.actions),
            "standing": sum(self._standing[action.matter] == action for action in each.actions),
            "subjects": [next(iter(about.values())) for about in first],
            "ratee": ratees.pop() if len(ratees) == 1 else None,
        }

    def _row(self, action: _Action, sent_us: int) -> Row:
        return {
            "id": action.id,
            "time": format_time(action.time_us),
            "sent": format_time(sent_us),
            **self._about(action),
            **self._signed(action.signature),
            "stands": self._standing[action.matter] == action,
        }

    def _about(self, action: _Action) -> dict[str, str | None]:
        return {r: None if r in _USERS and v in self.erased else v for r, v in action.about}

    def _signed(self, signature: _Signature) -> Row:
        reason = signature.reason and without_names(signature.reason, self.erased)
        return signature._asdict() | {"reason": reason}

    def _take(self, cluster: Cluster, partition: TopicPartition, fetched: list[Any]) -> None:
        values, sent_us = [record.value or b"" for record in fetched], append_times(fetched)
        records = Records(Source(*partition), values, range(len(values)), sent_us)
        decoded = decode(records, cluster.settings, 0)
        for each in sorted(decoded.actions, key=attrgetter("at")):
            event = orjson.loads(values[each.at].removeprefix(codecs.BOM_UTF8))
            by, reason, batch = (_text(event.get(note)) for note in ("by", "reason", "batch"))
            signature = _Signature(each.type, by, event.get("signed_in") is True, reason, batch)
            key = hashlib.blake2b(orjson.dumps([*signature, batch or each.id]), digest_size=10)
            sent, time_us = int(sent_us[each.at]), int(decoded.time_us[each.at])
            entry = self._entries.setdefault(key.hexdigest(), _Entry(signature, sent))
            action = _Action(time_us, each.id, entry.signature, _roles(each))
            entry.actions.setdefault(action, sent)
            self._standing[action.matter] = max(
                action, self._standing.get(action.matter, action), key=_when
            )
            if each.type == "erase":
                self.erased[each.subject] = max(time_us, self.erased.get(each.subject, 0))


def _roles(action: Action) -> tuple[tuple[str, str | None], ...]:
    subject = ACTIONS[action.type].subject
    if subject == "transaction":
        return ("transaction", action.subject), ("buyer", action.buyer), ("seller", action.other)
    other = "ratee" if subject == "rating" else "principal"
    return (subject, action.subject), (other, action.other or None)


def _when(action: _Action) -> tuple[int, str]:
    return action.time_us, action.id


def _text(value: object) -> str | None:
    return value[:MAX_NOTE] if isinstance(value, str) else None
