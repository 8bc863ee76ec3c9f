"""Why an event was refused, in the form that goes to the rejected topic or file."""

from dataclasses import dataclass
from enum import StrEnum

import orjson

from repstream.events.records import Source

SHOWN_EVENT_BYTES, SHOWN_KEY_BYTES = 4096, 256


class Reason(StrEnum):
    MALFORMED = "malformed"
    TOO_LARGE = "too_large"
    OUT_OF_SCALE = "out_of_scale"
    SELF_RATING = "self_rating"
    FUTURE_TIME = "future_time"
    WRONG_TOPIC = "wrong_topic"
    NO_TRANSACTION = "no_transaction"
    WRONG_PARTIES = "wrong_parties"
    PAST_DEADLINE = "past_deadline"
    ID_REUSED = "id_reused"
    TOO_OLD = "too_old"
    WRONG_ITEM = "wrong_item"


@dataclass(frozen=True)
class Rejection:
    """One refused record: why, where it came from, and its bytes."""

    reason: Reason
    message: str
    source: Source
    position: int
    event: bytes
    record_key: bytes = b""  # the key of its Kafka record, which helps to find the producer

    @property
    def key(self) -> bytes:
        """On the rejected topic, so that compaction removes the copies that a crash can cause."""
        return f"{self.source.name}:{self.source.partition}:{self.position}".encode()

    def to_json(self) -> bytes:
        record = {
            "reason": self.reason.value,
            "message": self.message,
            "source": self.source.locate(self.position),
            "event": self.event[:SHOWN_EVENT_BYTES].decode(errors="backslashreplace"),
        }
        if self.record_key:
            record["key"] = self.record_key[:SHOWN_KEY_BYTES].decode(errors="backslashreplace")
        return orjson.dumps(record)
