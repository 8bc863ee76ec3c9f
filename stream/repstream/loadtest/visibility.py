"""When each offset of the inputs came to show in Redis.

A shard writes its status in the same transaction as its scores, and names in it the offsets up to
which they are complete. An event is in Redis once every shard names an offset past it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from aiokafka import TopicPartition

from repstream.loadtest.pieces import Delivery, Seconds
from repstream.transport.redis.shard_status import ShardStatus


def shown_by_all(shards: Sequence[ShardStatus | None]) -> dict[TopicPartition, int]:
    """For each input, the first offset that some shard does not show yet."""
    shown = [
        {TopicPartition(topic, partition): offset for topic, partition, offset in each.shown}
        if each
        else {}
        for each in shards
    ]
    return {partition: min(each.get(partition, 0) for each in shown) for partition in shown[0]}


class Visibility:
    def __init__(self) -> None:
        self._offsets: defaultdict[TopicPartition, list[int]] = defaultdict(lambda: [0])
        self._times_s: defaultdict[TopicPartition, list[float]] = defaultdict(lambda: [0.0])

    def note(self, shards: Sequence[ShardStatus | None], now_s: float) -> None:
        for partition, offset in shown_by_all(shards).items():
            if offset > self.reached(partition):
                self._offsets[partition].append(offset)
                self._times_s[partition].append(now_s)

    def reached(self, partition: TopicPartition) -> int:
        return self._offsets[partition][-1]

    def times_s(self, deliveries: Sequence[Delivery]) -> Seconds:
        """When each of their events was first seen in Redis. All must have been."""
        offsets = {each: np.array(found) for each, found in self._offsets.items()}
        times_s = {each: np.array(found) for each, found in self._times_s.items()}
        parts = []
        for partition, first, planned_s, _ in deliveries:
            own = np.arange(first, first + len(planned_s))
            parts.append(times_s[partition][offsets[partition].searchsorted(own, "right")])
        return np.concatenate(parts)
