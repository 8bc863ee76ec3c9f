"""Builds moderation events, and tells which events a worker would reject on sight."""

import re
import time
import uuid
from collections.abc import Iterable, Mapping
from datetime import timedelta
from itertools import islice
from typing import Any

import orjson

from repstream.errors import UsageError
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.rejections import Reason
from repstream.settings import Settings
from repstream.shapes import Refusal, Time
from repstream.times import checked_time, format_time, parse_duration, parse_time

MAX_NOTE = 500
_EVENTS_PER_STEP = 10_000


def until_of(until: Time | timedelta, start_us: int | None = None) -> str:
    """When a hold lapses: at a time, or after a duration such as `14d`. Raises UsageError."""
    start_us = time.time_ns() // 1000 if start_us is None else start_us
    try:
        if isinstance(until, timedelta):
            return format_time(checked_time(start_us + until // timedelta(microseconds=1)))
        if isinstance(until, str) and re.fullmatch(r"[\d. ]+[A-Za-z]+", until):
            return format_time(checked_time(start_us + parse_duration(until)))
        return format_time(parse_time(until))
    except ValueError as error:
        raise UsageError(f"`until` {error}") from None


def actions(
    wanted: Iterable[tuple[str, int | None, Mapping[str, object]]], **shared: object
) -> list[dict[str, Any]]:
    """Each has its type, its time or None for now, and its own fields. Raises UsageError."""
    now_us = time.time_ns() // 1000
    events = [
        {
            "type": kind,
            "id": uuid.uuid4().hex,
            **{
                name: str(value) if type(value) is int else value
                for name, value in {**fields, **shared}.items()
                if value is not None
            },
            "time": format_time(now_us if time_us is None else time_us),
        }
        for kind, time_us, fields in wanted
    ]
    for refusal in refusals(events, Settings()):
        raise UsageError(
            f"cannot send this {events[refusal['index']]['type']}: {refusal['message']}"
        )
    return events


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
