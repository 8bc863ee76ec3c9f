"""A whole fetch from one partition, which is what the agents work on."""

from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition


@dataclass(frozen=True)
class Fetch:
    """Accounts for every offset from `start` up to `end`. Aborted records leave gaps."""

    partition: TopicPartition
    start: int
    end: int
    records: list[Any]  # with `offset`, `timestamp` and `value`

    def records_from(self, offset: int) -> list[Any]:
        if offset <= self.start:
            return self.records
        return [record for record in self.records if record.offset >= offset]
