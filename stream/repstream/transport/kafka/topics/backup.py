"""What a backup needs beyond the inputs: moderators' decisions, and a way to omit the erased."""

from collections.abc import AsyncIterator, Mapping
from dataclasses import replace

import numpy as np
import orjson
from aiokafka import TopicPartition

from repstream.events.columns import EventKind
from repstream.events.decode import decode
from repstream.events.records import Records
from repstream.events.types import ACTIONS, MODERATION, NOTES, RATINGS, TRANSACTIONS
from repstream.settings import Settings
from repstream.transport.kafka.cluster.administration import create
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.decisions import Decisions
from repstream.transport.kafka.topics.erased import Erased
from repstream.transport.kafka.topics.inputs import Inputs, users_in, users_of
from repstream.transport.kafka.topics.moderation import Sent, actions_in


class WithoutErased:
    """The inputs and decisions, less all that an erasure covers and all that names the erased.

    Someone with events after their erasure has come back, and keeps those and their moderation.
    """

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        self._inputs, self._settings = inputs, settings
        self.erased = Erased()
        self._moderated: set[str] = set()  # the ids of ratings that some action names
        self._gone: set[str] = set()  # of those, the ids of ratings that are left out
        self._kept: set[str] = set()  # another seller's rating may have the same id
        self._back: set[str] = set()
        self.left_out = 0

    async def find_erasures(self) -> None:
        """Call this first."""
        async for records in self._inputs.records(only=[MODERATION]):
            for action, _, time_us, *_ in actions_in(records, self._settings):
                if action.type == "erase":
                    self.erased.add(action.subject, time_us)
                elif ACTIONS[action.type].subject == "rating":
                    self._moderated.add(action.subject)

    async def decisions(self, stored: Mapping[str, bytes | None]) -> dict[str, bytes | None]:
        await (read := Decisions()).refresh(self._inputs.cluster)
        changes = read.changes(self.erased.times_us)
        return {**stored, **{key: each.encode() if each else None for key, each in changes.items()}}

    async def records(self) -> AsyncIterator[Records]:
        for names in ([TRANSACTIONS, RATINGS], [MODERATION]):  # actions follow what they are on
            async for records in self._inputs.records(only=names):
                values = self._cleaned(records)
                kept = np.flatnonzero([each is not None for each in values])
                self.left_out += len(values) - len(kept)
                yield replace(records, values=[each or b"" for each in values]).only(kept)

    def _cleaned(self, records: Records) -> list[bytes | None]:
        values: list[bytes | None] = list(records.values)
        decoded, until_us = decode(records, self._settings, 0), self.erased.times_us
        for at, *users in users_in(decoded):
            if erased := until_us.keys() & users:
                if decoded.time_us[at] <= max(map(until_us.__getitem__, erased)):
                    values[at] = None
                else:
                    self._back |= erased
        for row, at in enumerate(decoded.ratings.at.tolist() if self._moderated else ()):
            if (name := decoded.ratings.id.at(row)) in self._moderated:
                (self._kept if values[at] else self._gone).add(name)
        for at in np.flatnonzero(decoded.kind == EventKind.REJECTED).tolist():
            text = records.values[at].decode(errors="replace")
            if self.erased.without(text) != text:
                values[at] = None
        for sent in actions_in(records, self._settings) if decoded.actions else ():
            values[sent.action.at] = self._action(sent, records.values[sent.action.at])
        return values

    def _action(self, sent: Sent, value: bytes) -> bytes | None:
        action = sent.action
        if self.erased.times_us.keys() & users_of(action) - self._back:
            return None
        on_rating = ACTIONS[action.type].subject == "rating"
        if on_rating and action.subject in self._gone and action.subject not in self._kept:
            return None
        texts = {name: str(sent.event[name]) for name in NOTES if name in sent.event}
        notes = {name: self.erased.without(text) for name, text in texts.items()}
        return value if notes == texts else orjson.dumps(sent.event | notes)


async def restore_decisions(settings: Settings, decisions: Mapping[str, bytes]) -> int:
    """Gives how many were new. One that the topic has stays, as an erasure may have changed it."""
    name = topics.topic(settings, topics.DECISIONS)
    async with Cluster(settings) as cluster:
        await create(cluster, {name: topics.wanted(settings)[name]})
        there = await stored_decisions(cluster)
    new = {key.encode(): value for key, value in decisions.items() if key not in there}
    async with ConfirmingProducer(settings) as producer:
        await producer.send(name, 0, list(new.values()), list(new))
        await producer.confirm()
    return len(new)


async def stored_decisions(cluster: Cluster) -> dict[str, bytes | None]:
    """Each key's latest record as it is, oldest key first. None for one that was deleted."""
    partition = TopicPartition(topics.topic(cluster.settings, topics.DECISIONS), 0)
    if not await cluster.describe([partition.topic]):
        return {}
    start, end = await cluster.beginnings([partition]), await cluster.ends([partition])
    return {
        (record.key or b"").decode(errors="replace"): record.value
        async for records in cluster.read(partition, start[partition], end[partition])
        for record in records
    }
