"""Finds values in a document, and reads them as databases and serializers write them.

The readers raise ValueError.
"""

import base64
import contextlib
import math
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal, InvalidOperation
from itertools import repeat
from typing import Any
from zoneinfo import ZoneInfo

import orjson

from repstream import times
from repstream.files.cells.numbers import read_flag
from repstream.times import DAY, SECOND, parse_time

# What a record has besides its row. Each is put into the row under its name, if a path asks.
AROUND_THE_ROW = ("@key", "@timestamp", "@header", "@event", "@source")
UNAVAILABLE = "__debezium_unavailable_value"  # stands for a large column that did not change
LEFT_OUT = "is left out of the change, as it is large; give the table REPLICA IDENTITY FULL"
UNSET = "@unset"  # in a Protobuf message, names the fields that read as zero and were not sent
EXACT_FLOATS = 2**53
_MAX_DECIMAL_BYTES = 512
_MAX_SCALE = 1000
# A count of days is no plausible Unix time: it would lie in the first two days of 1970.
_DAYS_BELOW = 100_000
_LIKELY_DAYS = range(7305, 36_525)  # 1990 to 2070
_COMPACT_DATES = range(19_900_101, 21_000_101)  # as seconds, they would lie in August 1970
_CIVIL_FIELDS = ("year", "month", "day", "hours", "minutes", "seconds")
_UNITS = (
    (_COMPACT_DATES.stop, times.MILLISECONDS_FROM, SECOND),
    (times.MILLISECONDS_FROM, times.MICROSECONDS_FROM, 1000),
    (times.MICROSECONDS_FROM, times.NANOSECONDS_FROM, 1),
)


class Microseconds(int):
    """A time whose unit a schema has given."""


class LocalMicroseconds(Microseconds):
    """The same on a local clock, whose zone the schema does not give."""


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


def column_if_set(documents: Sequence[dict[str, Any]], path: str) -> list[Any]:
    """As `column`, but with None for a zero that Protobuf did not send."""
    found = column(documents, path)
    if all(found) and UNSET not in next(iter(documents), ()):
        return found
    outer, dot, name = path.rpartition(".")
    unset = column(documents, f"{outer}{dot}{UNSET}.{name}")
    return [None if absent is True else each for each, absent in zip(found, unset, strict=True)]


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
    # An hstore that is left out has the placeholder as its only key and value.
    return value.get(step, value.get(UNAVAILABLE)) if type(value) is dict else None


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
    if kind is int or isinstance(value, Microseconds):
        return str(value)
    if kind is bytes:  # as Connect's JSON has it, so that the format changes no id
        return base64.b64encode(value).decode()
    if _is_scaled(value):
        value = scaled_decimal(value["value"], value["scale"])
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return str(int(value))
    if kind is float and value.is_integer() and abs(value) < EXACT_FLOATS:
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


def as_time(value: Any, zone: tzinfo = UTC) -> int:
    """Microseconds since 1970. The unit of a bare number is told from its size."""
    kind = type(value)
    if kind is str and value.isascii() and value.isdigit() and 8 < len(value) < 20:
        value, kind = int(value), int
    if kind is int and value in _COMPACT_DATES:
        value, kind = str(value), str
    if kind is str:
        time_us = parse_time(value)
        return _in_zone(time_us, zone) if zone is not UTC and _is_local(value) else time_us
    if isinstance(value, Microseconds):
        return _in_zone(value, zone if kind is LocalMicroseconds else UTC)
    if kind in (int, float, Decimal):
        return times.checked_time(times.unix_time(value) if 0 <= value < 1e21 else -1)
    if kind is dict and "year" in value:
        return parse_time(_civil_time(value, zone))
    if kind is dict and type(value.get("seconds")) is int and "minutes" not in value:
        nanos = value.get("nanos")
        fraction_us = nanos // 1000 if type(nanos) is int else 0
        return times.checked_time(value["seconds"] * SECOND + fraction_us)
    return as_time(value.isoformat(), zone) if isinstance(value, date) else parse_time(value)


def as_column_time(value: Any, zone: tzinfo) -> int:
    """Reads a column from Debezium, which writes a time as a number only if it has no zone."""
    if type(value) is int and 0 <= value < _DAYS_BELOW:
        value = LocalMicroseconds(value * DAY)
    elif type(value) is Microseconds:
        value = LocalMicroseconds(value)
    elif type(value) is int and value >= times.MILLISECONDS_FROM:
        value = LocalMicroseconds(times.unix_time(value))
    return as_time(value, zone)


def as_unframed_time(value: Any, zone: tzinfo) -> int:
    """Reads a record that may be a table's row, though nothing in it says so."""
    if type(value) is int and value in _LIKELY_DAYS:
        raise ValueError(
            'may count days or seconds; set format = "flattened" for a DATE from Debezium, '
            'or format = "json" for seconds'
        )
    return as_time(value, zone)


def times_in_one_unit(numbers: list[int]) -> list[int] | None:
    """`as_time` of each, if all are plainly seconds, milliseconds or microseconds."""
    least, most = min(numbers), max(numbers)
    for start, end, unit_us in _UNITS:
        if start <= least and most < end:
            return [each * unit_us for each in numbers]
    return None


def as_flag(value: Any) -> bool:
    if (flag := read_flag(as_text(value))) is None:
        raise ValueError("must be true or false")
    return flag


def as_text(value: Any) -> str:
    """Gives the same text for 1, 1.0 and "1". It never raises."""
    if type(value) is str:
        return value
    if value is None:
        return ""
    if type(value) is bool:
        return "true" if value else "false"
    try:
        return as_id(value)
    except ValueError:
        pass
    try:
        return str(float(value) if isinstance(value, Decimal) else value)
    except RecursionError:
        return ""


def _in_zone(local_us: int, zone: tzinfo) -> int:
    if zone is UTC:
        return times.checked_time(int(local_us))
    moment = datetime(1970, 1, 1) + timedelta(microseconds=times.checked_time(local_us))
    return parse_time(moment.replace(tzinfo=zone))


def _is_local(text: str) -> bool:
    """For text that `parse_time` has read."""
    unix = (len(text) != 8 and text.isdigit()) or ("." in text and text.replace(".", "").isdigit())
    return not unix and datetime.fromisoformat(text.upper()).tzinfo is None


def _civil_time(value: dict[str, Any], zone: tzinfo) -> datetime:
    """Reads a google.type.DateTime, as Protobuf has it or as its JSON does."""
    offset = value.get("utc_offset") or value.get("utcOffset")
    named = value.get("time_zone") or value.get("timeZone")
    try:
        if offset:
            seconds = float(offset.removesuffix("s")) if type(offset) is str else offset["seconds"]
            zone = timezone(timedelta(seconds=seconds))
        elif named:
            zone = ZoneInfo(named["id"])
        if value.keys() & {"hour", "minute", "second"}:
            raise KeyError
        year, month, day, hours, minutes, seconds = (value.get(n, 0) for n in _CIVIL_FIELDS)
        return datetime(
            year, month, day, hours, minutes, seconds, value.get("nanos", 0) // 1000, zone
        )
    except (LookupError, TypeError, ValueError, OverflowError, OSError):
        raise ValueError("is not a date and time as google.type.DateTime has them") from None


def _is_scaled(value: Any) -> bool:
    """Debezium's VariableScaleDecimal, which a NUMERIC column without a scale becomes."""
    return (
        type(value) is dict
        and type(value.get("scale")) is int
        and type(value.get("value")) in (str, bytes)
    )
