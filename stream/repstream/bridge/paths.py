"""Paths into a document, such as `customer.ref` or `items.0.price`."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any

import orjson

from repstream.bridge.errors import BadRecordError

Getter = Callable[[dict[str, Any]], Any]

# What a record has besides its row. Each is put into the row under its name, if a path asks.
AROUND_THE_ROW = ("@key", "@timestamp", "@header", "@event", "@source")
_UNAVAILABLE = "__debezium_unavailable_value"


def root_of(path: str) -> str:
    return path.partition(".")[0]


def getter(path: str) -> Getter:
    """It gives None where the path leads nowhere. It may raise BadRecordError."""
    if "." not in path:
        return methodcaller("get", path)
    steps = path.split(".")

    def get(document: dict[str, Any]) -> Any:
        if path in document:  # a column with a dot in its name
            return document[path]
        value: Any = document
        for step in steps:
            value = value.get(step) if type(value) is dict else _step_into(value, step, path)
        return value

    return get


def _step_into(value: Any, step: str, path: str) -> Any:
    if value == _UNAVAILABLE:
        raise BadRecordError(
            f"the change leaves out the large column of `{path}`; give the table "
            "REPLICA IDENTITY FULL"
        )
    if type(value) is str:  # a JSON column arrives as text
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            return None
    if type(value) is list and step.isdecimal() and int(step) < len(value):
        return value[int(step)]
    return value.get(step) if type(value) is dict else None
