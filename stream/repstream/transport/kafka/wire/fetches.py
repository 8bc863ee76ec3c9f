"""A whole fetch from one partition, which is what the agents work on."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from aiokafka import TopicPartition

from repstream.events.packed import Packed
from repstream.native.compiled import Ints
from repstream.transport.kafka.wire.watermarks import append_times

_BYTES_PER_SHARD, _LEAST_BYTES, _MOST_BYTES = 2**17, 2 * 2**20, 8 * 2**20


def fetch_bytes(shards: int) -> int:
    """How much to read and route at once. Each shard pays for every run, however small its part."""
    return min(max(shards * _BYTES_PER_SHARD, _LEAST_BYTES), _MOST_BYTES)


@dataclass(frozen=True)
class Fetch:
    """Accounts for every offset from `start` up to `end`. Aborted records leave gaps."""

    partition: TopicPartition
    start: int
    end: int
    values: Packed
    offsets: Ints
    appended_us: Ints
    keys: Packed | None = None  # in the buffer of the values

    @classmethod
    def of(cls, partition: TopicPartition, start: int, end: int, records: list[Any]) -> Self:
        both = Packed.of([e.value or b"" for e in records] + [e.key or b"" for e in records])
        values, keys = both[: len(records)], both[len(records) :]
        offsets = np.array([record.offset for record in records], np.int64)
        return cls(partition, start, end, values, offsets, append_times(records), keys)

    def place_of(self, offset: int) -> int:
        """Of the first record at or after this offset."""
        return int(np.searchsorted(self.offsets, offset))
