"""Tells which events a worker would reject on sight, without sending any."""

import time
from collections.abc import Iterable, Mapping
from itertools import islice

import orjson

from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.rejections import Reason
from repstream.settings import Settings
from repstream.shapes import Refusal

_EVENTS_PER_STEP = 10_000


def refusals(events: Iterable[object], settings: Settings) -> list[Refusal]:
    found: list[Refusal] = []
    numbered = enumerate(events)
    while step := list(islice(numbered, _EVENTS_PER_STEP)):
        values = {}
        for index, event in step:
            try:
                plain = dict(event) if isinstance(event, Mapping) else event
                values[index] = orjson.dumps(plain, option=orjson.OPT_SERIALIZE_NUMPY)
            except TypeError as error:
                found.append(
                    Refusal(index=index, reason=Reason.MALFORMED.value, message=str(error))
                )
        records = Records(Source(""), list(values.values()), list(values))
        found += [
            Refusal(index=each.position, reason=each.reason.value, message=each.message)
            for each in decode(records, settings, time.time_ns() // 1000).rejections
        ]
    return sorted(found, key=lambda refusal: refusal["index"])
