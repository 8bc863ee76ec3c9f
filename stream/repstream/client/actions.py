"""Builds moderation events."""

import re
import time
import uuid
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from repstream.client.checking import refusals
from repstream.errors import UsageError
from repstream.settings import Settings
from repstream.shapes import Time
from repstream.times import checked_time, format_time, parse_duration, parse_time

MAX_NOTE = 500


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


def action(kind: str, time_us: int | None = None, **fields: object) -> dict[str, Any]:
    """Dated now by default. Raises UsageError for one that a worker would reject."""
    return actions([(kind, time_us, fields)])[0]


def actions(
    wanted: Iterable[tuple[str, int | None, Mapping[str, object]]], **shared: object
) -> list[dict[str, Any]]:
    """The same for many, each with its type, its time and its own fields."""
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
