"""The topic of moderators' decisions on cases, and how an erasure reaches it.

Each decision has a key of its own and is only ever written again to take a name out. So an erasure
cannot overwrite a later decision.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import orjson
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.times import SECOND, parse_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.topics.erased import Erased, possible_ids

FORMAT_VERSION = 2
ACTED = "acted"  # decides nothing: someone sent actions on the case, which keeps it on record


@dataclass(frozen=True)
class Decision:
    id: str
    decision: str  # dismissed, resolved, reopened or ACTED
    time: str
    by: str
    signed_in: bool  # `by` came with a personal token or from the proxy, and was not typed
    note: str
    evidence: Mapping[str, Any]  # `Case.evidence`
    version: int = FORMAT_VERSION
    case: str | None = None  # the case's id at that time; version 1 has none
    batch: str | None = None  # of the actions that went with it

    def names(self) -> set[str]:
        """Everything in it that could be a user's id."""
        return {*self.evidence["sellers"], *possible_ids(self.note)}

    def without(self, erased: Erased) -> "Decision | None":
        """None if no seller of the case is left."""
        since_us = self.evidence["latest_s"] * SECOND  # someone who came back later stays
        sellers = [s for s in self.evidence["sellers"] if erased.times_us.get(s, -1) < since_us]
        note = erased.without(self.note, since_us)
        if (sellers, note) == (self.evidence["sellers"], self.note):
            return self
        evidence = {**self.evidence, "sellers": sellers}
        return replace(self, note=note, evidence=evidence) if sellers else None

    def encode(self) -> bytes:
        """In its own version, so that an erasure leaves an older record readable as it was."""
        later = ("case", "batch") if self.version == 1 else ()
        return orjson.dumps({k: v for k, v in asdict(self).items() if k not in later})


class Decisions:
    """What the topic holds. Every call may raise RepstreamError."""

    def __init__(self) -> None:
        self.by_id: dict[str, Decision] = {}  # oldest first
        self._offset = 0
        self.rewrites = 0  # how often `by_id` has changed other than at its end

    async def refresh(self, cluster: Cluster) -> None:
        """Read on from where it stopped."""
        partition = TopicPartition(topics.topic(cluster.settings, topics.DECISIONS), 0)
        if partition.topic not in await cluster.topics():
            return
        end = (await cluster.ends([partition]))[partition]
        if end < self._offset:  # the topic was made anew
            self.by_id, self._offset, self.rewrites = {}, 0, self.rewrites + 1
        start = max(self._offset, (await cluster.beginnings([partition]))[partition])
        async for records in cluster.read(partition, start, end):
            for record in records:
                self._take((record.key or b"").decode(errors="replace"), record.value)
                self._offset = record.offset + 1
        self._offset = end

    def names(self) -> list[str]:
        return list({name for each in self.by_id.values() for name in each.names()})

    def changes(self, erased_us: Mapping[str, int]) -> dict[str, Decision | None]:
        """What must be written to carry out these erasures."""
        erased = Erased(erased_us)
        left = {key: each.without(erased) for key, each in self.by_id.items()}
        return {key: each for key, each in left.items() if each != self.by_id[key]}

    def _take(self, key: str, value: bytes | None) -> None:
        self.rewrites += key in self.by_id
        if value is None:
            self.by_id.pop(key, None)
            return
        with contextlib.suppress(ValueError, TypeError, KeyError):  # someone else's record
            stored = orjson.loads(value)
            if stored["version"] > FORMAT_VERSION:
                raise RepstreamError("the decisions topic was written by a later release")
            decision = Decision(**stored)
            parse_time(decision.time)
            evidence = decision.evidence
            "".join([decision.by, decision.note, evidence["kind"], *evidence["sellers"]])
            self.by_id[key] = decision


async def write(
    producer: ConfirmingProducer, topic: str, decisions: Mapping[str, Decision | None]
) -> None:
    """None deletes one. Returns once Kafka has them."""
    values = [each.encode() if each else None for each in decisions.values()]
    await producer.send(topic, 0, values, [key.encode() for key in decisions])
    await producer.confirm()
