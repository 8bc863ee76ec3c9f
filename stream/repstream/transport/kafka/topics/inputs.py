"""Reads the input topics back, as far as they reach at one moment."""

from collections.abc import AsyncIterator, Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.events.columns import Action, Decoded
from repstream.events.records import Records, Source
from repstream.events.types import ACTIONS, INPUT_TOPICS
from repstream.settings import Settings
from repstream.times import LAST_TIME_US
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import append_times

if TYPE_CHECKING:
    from repstream.replay import Replay


@dataclass(frozen=True)
class Inputs:
    cluster: Cluster
    beginnings: dict[TopicPartition, int]
    ends: dict[TopicPartition, int]

    @classmethod
    async def as_of_now(cls, cluster: Cluster) -> Self:
        existing = await cluster.topics()
        names = [name for name in topics.inputs(cluster.settings) if name in existing]
        if not names:
            raise RepstreamError(
                f"Kafka has no input topics under the prefix {cluster.settings.prefix}"
            )
        partitions = partitions_of(await cluster.widths(names))
        return cls(cluster, await cluster.beginnings(partitions), await cluster.ends(partitions))

    @property
    def offsets(self) -> int:
        """An upper limit on the records: aborted ones and commit marks take offsets too."""
        return sum(self.ends.values()) - self.expired

    @property
    def expired(self) -> int:
        return sum(self.beginnings.values())

    async def records(
        self,
        on_time_before: Mapping[str, list[int]] | None = None,
        only: Collection[str] = INPUT_TOPICS,
    ) -> AsyncIterator[Records]:
        """The committed records, one partition after another.

        `on_time_before` is as a generation has it. `only` names topics without their prefix.
        """
        for each in sorted(self.ends):
            if (source := Source(*each)).input_topic not in only:
                continue
            on_time = dict(enumerate((on_time_before or {}).get(each.topic, ())))
            async for fetched in self.cluster.read(each, self.beginnings[each], self.ends[each]):
                if fetched:
                    yield Records(
                        source,
                        [record.value or b"" for record in fetched],
                        [record.offset for record in fetched],
                        append_times(fetched),
                        on_time_before=on_time.get(each.partition, 0),
                    )

    async def replay(
        self,
        settings: Settings,
        on_time_before: Mapping[str, list[int]],
        report: Callable[[float, float], None] = lambda *_: None,
    ) -> "Replay":
        """What workers with these settings make of the records, once the last tick has closed."""
        from repstream.replay import Replay  # a dump need not wait for the engine to load

        replay, done = Replay(settings, now_us=LAST_TIME_US), 0
        async for records in self.records(on_time_before):
            replay.feed(records)
            report(done := done + len(records.values), self.offsets)
        replay.finish()
        return replay


def users_in(decoded: Decoded) -> Iterator[tuple[int, str, str]]:
    """Each transaction's place with its buyer and seller, and each rating's with its two users."""
    trades, ratings = decoded.transactions, decoded.ratings
    for places, first, second in (
        (trades.at, trades.buyer, trades.seller),
        (ratings.at, ratings.rater, ratings.ratee),
    ):
        for row, at in enumerate(places.tolist()):
            yield at, first.at(row), second.at(row)


def users_of(action: Action) -> set[str]:
    subject = action.subject if ACTIONS[action.type].subject == "user" else ""
    return {subject, action.other, action.buyer} - {""}
