"""What a broker says of one topic."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self


class Operation(IntEnum):
    """As Kafka's ACLs name and number them."""

    Read = 3
    Write = 4
    Delete = 6
    Describe = 8


@dataclass(frozen=True)
class TopicMetadata:
    id: str  # differs once the topic is deleted and made anew. Empty on brokers before 2.8
    replicas: list[list[int]]  # the brokers of each partition
    leaderless: list[int]  # partitions
    operations: int  # a bit for each that this user may carry out

    @classmethod
    def of(cls, answer: dict[str, Any]) -> Self:
        halves = [answer.get(half, 0) % 2**64 for half in ("id_high", "id_low")]
        partitions = answer["partitions"]
        return cls(
            id="".join(f"{half:016x}" for half in halves) if any(halves) else "",
            replicas=[each["replicas"] for each in partitions],
            leaderless=sorted(each["partition"] for each in partitions if each["leader"] < 0),
            operations=answer.get("operations", 0),
        )

    @property
    def width(self) -> int:
        return len(self.replicas)

    def denies(self, operation: Operation) -> bool:
        """False also where the broker does not tell."""
        return bool(self.operations >> Operation.Describe & 1 & ~(self.operations >> operation))
