"""The bridge's consumer group: one member holds every partition, and the others stand by.

Merging by event time needs all the sources in one process.
"""

import asyncio
import contextlib
import time
from collections.abc import Iterable, Mapping
from typing import Any, Self

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from aiokafka.errors import KafkaError

from repstream.bridge.running.reading import start_consumer, stop_consumer
from repstream.settings import Settings
from repstream.transport.kafka.cluster.connections import (
    talking_to,
)

_METADATA_AGE_MS = 10_000  # how soon an added partition is found
_COMMIT_PATIENCE_S = 5.0


class _AllToOne:
    """An assignor that leaves the partitions with the member that had them last."""

    name = "repstream-all-to-one"

    def __init__(self) -> None:
        self._assigned_at = b""  # a member that froze and woke must not take them back

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, list(topics), self._assigned_at)

    def on_assignment(self, assignment: Any) -> None:
        self._assigned_at = time.time_ns().to_bytes(8) if assignment.partitions() else b""

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        chosen = max(members, key=lambda name: (members[name].user_data or b"", name))
        everything = [
            (topic, sorted(cluster.partitions_for_topic(topic) or ()))
            for topic in sorted(members[chosen].subscription)
        ]
        return {
            name: ConsumerProtocolMemberAssignment(0, everything if name == chosen else [], b"")
            for name in members
        }


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Holds the partitions without reading them, so that a rebalance disturbs no fetch."""

    def __init__(self, settings: Settings, group: str, topics: list[str]) -> None:
        self._settings, self._group, self._topics = settings, group, topics
        self.partitions: frozenset[TopicPartition] | None = None  # None until it has joined

    async def __aenter__(self) -> Self:
        session_ms = self._settings.session_timeout_us // 1000
        self._consumer = await start_consumer(
            self._settings,
            group_id=self._group,
            partition_assignment_strategy=[_AllToOne()],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 6,
            max_poll_interval_ms=2**31 - 1,
            metadata_max_age_ms=_METADATA_AGE_MS,
        )
        self._consumer.subscribe(self._topics, listener=self)
        return self

    async def __aexit__(self, *_: object) -> None:
        await stop_consumer(self._consumer)

    def on_partitions_revoked(self, revoked: Any) -> None:
        """They will most likely come straight back, and the journal guards against the rest."""

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        self.partitions = frozenset(assigned)

    async def check(self) -> None:
        """Raises RepstreamError if the group has refused this member."""
        async with talking_to(self._settings, None):
            with contextlib.suppress(TimeoutError):  # it waits out a rebalance
                await asyncio.wait_for(self._consumer.getmany(), 0.05)

    async def report(self, offsets: Mapping[TopicPartition, int]) -> bool:
        """Commit for tools that watch lag. The journal, not this, says where to read on."""
        try:
            await asyncio.wait_for(self._consumer.commit(dict(offsets)), _COMMIT_PATIENCE_S)
        except (KafkaError, TimeoutError):
            return False
        return True
