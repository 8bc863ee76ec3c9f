"""Builds moderation events."""

import time
import uuid
from typing import Any

import orjson

from repstream.client.shapes import Id
from repstream.errors import UsageError
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.settings import Settings
from repstream.times import format_time


def action(kind: str, time_us: int | None = None, **fields: Id | None) -> dict[str, Any]:
    """Dated now by default. Raises UsageError for one that a worker would reject."""
    now_us = time.time_ns() // 1000
    event = {
        "type": kind,
        "id": uuid.uuid4().hex,
        **{
            name: str(value) if type(value) is int else value
            for name, value in fields.items()
            if value is not None
        },
        "time": format_time(now_us if time_us is None else time_us),
    }
    try:
        value = orjson.dumps(event)
    except TypeError as error:
        raise UsageError(f"cannot send this {kind}: {error}") from None
    for rejection in decode(Records(Source(""), [value], [0]), Settings(), now_us).rejections:
        raise UsageError(f"cannot send this {kind}: {rejection.message}")
    return event
