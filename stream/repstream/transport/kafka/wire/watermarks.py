"""Time as Kafka records carry it."""

from operator import attrgetter
from typing import Any

import numpy as np
import orjson

from repstream.native.compiled import Array, Ints
from repstream.times import LAST_TIME_US, format_time


def watermark(time_us: int) -> bytes:
    return orjson.dumps({"type": "watermark", "time": format_time(time_us)})


def append_times(records: list[Any]) -> Any:
    return stamps_as_microseconds(np.array(list(map(attrgetter("timestamp"), records)), np.float64))


def stamps_as_microseconds(stamps_ms: Array) -> Ints:
    """A record with no timestamp is neither from the future nor live."""
    known = (stamps_ms >= 0) & (stamps_ms < LAST_TIME_US // 1000)
    return np.where(known, stamps_ms, LAST_TIME_US // 1000).astype(np.int64) * 1000
