"""Finds values in a document, and reads them as databases and serializers write them.

The readers raise ValueError.
"""

import base64
import contextlib
import math
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from itertools import repeat
from typing import Any

import orjson

from repstream import times
from repstream.times import DAY, SECOND, parse_time

# What a record has besides its row. Each is put into the row under its name, if a path asks.
AROUND_THE_ROW = ("@key", "@timestamp", "@header", "@event", "@source")
UNAVAILABLE = "__debezium_unavailable_value"  # stands for a large column that did not change
_EXACT_FLOATS = 2**53
_MAX_DECIMAL_BYTES = 512
_MAX_SCALE = 1000
# A count of days is no plausible Unix time: it would lie in the first two days of 1970.
_DAYS_BELOW = 100_000
_UNITS = (
    (_DAYS_BELOW, times.MILLISECONDS_FROM, SECOND),
    (times.MILLISECONDS_FROM, times.MICROSECONDS_FROM, 1000),
    (times.MICROSECONDS_FROM, times.NANOSECONDS_FROM, 1),
)
_FLAGS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}


class Microseconds(int):
    """A time whose unit a schema has given."""


def root_of(path: str) -> str:
    return path.partition(".")[0]


def column(documents: Sequence[dict[str, Any]], path: str) -> list[Any]:
    """The value at a path such as `lines.0.price`: None where it leads nowhere, or UNAVAILABLE."""
    found: list[Any] = list(documents)
    if ".*" in path:
        outer, _, inner = path.partition(".*")
        return [_from_each(each, inner[1:]) for each in column(documents, outer)]
    for step in path.split("."):
        try:
            found = list(map(dict.get, found, repeat(step)))
        except TypeError:
            found = [_step_into(each, step) for each in found]
    if "." in path and None in found:  # a column may have a dot in its name
        pairs = zip(found, documents, strict=True)
        return [_step_into(document, path) if each is None else each for each, document in pairs]
    return found


def unpacked(value: Any) -> Any:
    """A JSON column arrives as text. Any other value stays as it is."""
    if type(value) is str and value.lstrip()[:1] in ("{", "["):
        with contextlib.suppress(orjson.JSONDecodeError):
            return orjson.loads(value)
    return value


def _from_each(value: Any, path: str) -> Any:
    if type(listed := unpacked(value)) is not list:
        return value if value == UNAVAILABLE else None
    return column(listed, path) if path else listed


def _step_into(value: Any, step: str) -> Any:
    if value == UNAVAILABLE:
        return value
    value = unpacked(value)
    if type(value) is list and step.isdecimal() and int(step) < len(value):
        return value[int(step)]
    return value.get(step) if type(value) is dict else None


def scaled_decimal(unscaled: bytes | str, scale: int) -> Decimal:
    """From big-endian two's complement, which JSON carries as base64."""
    raw = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
    if len(raw) > _MAX_DECIMAL_BYTES or abs(scale) > _MAX_SCALE:
        raise ValueError("is a decimal with too many digits")
    return Decimal(f"{int.from_bytes(raw, signed=True)}E{-scale}")


def as_id(value: Any) -> str:
    kind = type(value)
    if kind is str:
        return value  # type: ignore[no-any-return]
    if kind is int or kind is Microseconds:
        return str(value)
    if kind is bytes:  # as Connect's JSON has it, so that the format changes no id
        return base64.b64encode(value).decode()
    if _is_scaled(value):
        value = scaled_decimal(value["value"], value["scale"])
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return str(int(value))
    if kind is float and value.is_integer() and abs(value) < _EXACT_FLOATS:
        return str(int(value))
    raise ValueError("must be a string or an integer")


def as_number(value: Any) -> float:
    kind = type(value)
    if kind is int or kind is float or kind is Decimal:
        number = float(value)
    elif kind is str:
        try:
            number = float(Decimal(value))
        except (InvalidOperation, ValueError):
            raise ValueError(
                "must be a number; a decimal in base64 can be read only with its schema, so set "
                "Debezium's decimal.handling.mode=string or the converter's schemas.enable=true"
            ) from None
    elif _is_scaled(value):
        number = float(scaled_decimal(value["value"], value["scale"]))
    else:
        raise ValueError("must be a number")
    if not math.isfinite(number):
        raise ValueError("must be a finite number")
    return number + 0.0  # turns -0.0 into 0.0


def as_time(value: Any) -> int:
    """Microseconds since 1970. The unit of a bare number is told from its size."""
    if type(value) is str:
        if not (value.isascii() and value.isdigit() and 8 < len(value) < 20):
            return parse_time(value)
        value = int(value)
    if type(value) is Microseconds:
        time_us = int(value)
    elif type(value) in (int, float, Decimal) and math.isfinite(value):
        time_us = times.unix_time(value)
    elif type(value) is dict and type(value.get("seconds")) is int:
        nanos = value.get("nanos")
        time_us = value["seconds"] * SECOND + (nanos // 1000 if type(nanos) is int else 0)
    else:
        return parse_time(value.isoformat() if isinstance(value, date | datetime) else value)
    return times.checked_time(time_us)


def as_column_time(value: Any) -> int:
    """The same for a database's column, where a small integer is a date."""
    return value * DAY if type(value) is int and 0 <= value < _DAYS_BELOW else as_time(value)


def times_in_one_unit(numbers: list[int]) -> list[int] | None:
    """`as_time` of each, if all are plainly seconds, milliseconds or microseconds."""
    least, most = min(numbers), max(numbers)
    for start, end, unit_us in _UNITS:
        if start <= least and most < end:
            return [each * unit_us for each in numbers]
    return None


def as_flag(value: Any) -> bool:
    if (flag := _FLAGS.get(as_text(value).lower())) is None:
        raise ValueError("must be true or false")
    return flag


def as_text(value: Any) -> str:
    """The form in which a filter compares values, so that 1, 1.0 and "1" are equal."""
    if type(value) is str:
        return value
    if value is None:
        return ""
    if type(value) is bool:
        return "true" if value else "false"
    try:
        return as_id(value)
    except ValueError:
        return str(float(value) if isinstance(value, Decimal) else value)


def _is_scaled(value: Any) -> bool:
    """Debezium's VariableScaleDecimal, which a NUMERIC column without a scale becomes."""
    return (
        type(value) is dict
        and type(value.get("scale")) is int
        and type(value.get("value")) in (str, bytes)
    )
