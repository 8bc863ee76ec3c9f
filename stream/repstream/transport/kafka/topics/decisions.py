"""The topic of moderators' decisions on cases, and how an erasure reaches it.

Each decision has a key of its own and is only ever written again to take a name out. So an erasure
cannot overwrite a later decision.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import orjson
from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.times import SECOND, parse_time
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer
from repstream.transport.kafka.topics import topics

FORMAT_VERSION = 1
ERASED = "[erased]"
_WORDS_IN_A_NAME = 4
_WORD = re.compile(r"[^\s,;]+")
_AROUND = "\"'`()[]{}<>.:!?@#\u2018\u2019\u201c\u201d"


@dataclass(frozen=True)
class Decision:
    id: str
    decision: str  # dismissed, resolved or reopened
    time: str
    by: str
    signed_in: bool  # `by` is the owner of a personal token, and was not typed
    note: str
    evidence: Mapping[str, Any]  # `Case.evidence`
    version: int = FORMAT_VERSION

    def names(self) -> set[str]:
        """Everything in it that could be a user's id."""
        return {*self.evidence["sellers"], *(self.note[a:b] for a, b in _phrases(self.note))}

    def without(self, erased: Mapping[str, int]) -> "Decision | None":
        """`erased` has the time of each user's erasure. None if no seller of the case is left."""
        since_us = self.evidence["latest_s"] * SECOND  # someone who came back later stays
        gone = {name for name in self.names() if erased.get(name, -1) >= since_us} if erased else ()
        if not gone:
            return self
        sellers = [name for name in self.evidence["sellers"] if name not in gone]
        evidence, note = {**self.evidence, "sellers": sellers}, without_names(self.note, gone)
        return replace(self, note=note, evidence=evidence) if sellers else None


class Decisions:
    """What the topic holds. Every call may raise RepstreamError."""

    def __init__(self) -> None:
        self.by_id: dict[str, Decision] = {}  # oldest first
        self._offset = 0

    async def refresh(self, cluster: Cluster) -> None:
        """Read on from where it stopped."""
        partition = TopicPartition(topics.topic(cluster.settings, topics.DECISIONS), 0)
        if partition.topic not in await cluster.topics():
            return
        end = (await cluster.ends([partition]))[partition]
        if end < self._offset:  # the topic was made anew
            self.by_id, self._offset = {}, 0
        start = max(self._offset, (await cluster.beginnings([partition]))[partition])
        async for records in cluster.read(partition, start, end):
            for record in records:
                self._take((record.key or b"").decode(errors="replace"), record.value)
                self._offset = record.offset + 1
        self._offset = end

    def names(self) -> list[str]:
        return list({name for each in self.by_id.values() for name in each.names()})

    def changes(self, erased: Mapping[str, int]) -> dict[str, Decision | None]:
        """What must be written to carry out these erasures."""
        left = {key: each.without(erased) for key, each in self.by_id.items()}
        return {key: each for key, each in left.items() if each != self.by_id[key]}

    def _take(self, key: str, value: bytes | None) -> None:
        if value is None:
            self.by_id.pop(key, None)
            return
        with contextlib.suppress(ValueError, TypeError, KeyError):  # someone else's record
            stored = orjson.loads(value)
            if stored["version"] > FORMAT_VERSION:
                raise RepstreamError("the decisions topic was written by a later release")
            decision = Decision(**stored)
            parse_time(decision.time)
            "".join([decision.by, decision.note, *decision.evidence["sellers"]])
            self.by_id[key] = decision


async def write(
    producer: ConfirmingProducer, topic: str, decisions: Mapping[str, Decision | None]
) -> None:
    """None deletes one. Returns once Kafka has them."""
    values = [orjson.dumps(asdict(each)) if each else None for each in decisions.values()]
    await producer.send(topic, 0, values, [key.encode() for key in decisions])
    await producer.confirm()


def without_names(text: str, names: Mapping[str, Any] | set[str]) -> str:
    """The text with ERASED wherever one of these ids stands as whole words."""
    parts, done = [], 0
    for start, end in _phrases(text) if names else ():
        if start >= done and text[start:end] in names:
            parts += [text[done:start], ERASED]
            done = end
    return "".join([*parts, text[done:]])


def _phrases(text: str) -> Iterator[tuple[int, int]]:
    """Runs of a few words, the longest first, with and without the punctuation around them."""
    words = [each.span() for each in _WORD.finditer(text) if ERASED not in each[0]]
    for at, (start, _) in enumerate(words):
        for _, end in reversed(words[at : at + _WORDS_IN_A_NAME]):
            phrase = text[start:end]
            yield start, end
            if (bare := phrase.strip(_AROUND).removesuffix("'s")) and bare != phrase:
                yield (inner := start + phrase.index(bare)), inner + len(bare)
