"""Reads the input topics back, as far as they reach at one moment."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Self

from aiokafka import TopicPartition

from repstream.errors import RepstreamError
from repstream.events.records import Records, Source
from repstream.transport.kafka.cluster.connections import Cluster, partitions_of
from repstream.transport.kafka.topics import topics
from repstream.transport.kafka.wire.watermarks import append_times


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

    async def records(self) -> AsyncIterator[Records]:
        """The committed records, one partition after another."""
        for each in sorted(self.ends):
            async for fetched in self.cluster.read(each, self.beginnings[each], self.ends[each]):
                if fetched:
                    yield Records(
                        Source(*each),
                        [record.value or b"" for record in fetched],
                        [record.offset for record in fetched],
                        append_times(fetched),
                    )
