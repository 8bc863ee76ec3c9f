"""Gives times and decimals the meaning that a Connect or Avro schema says they have.

A converter never raises. A value that does not fit its type stays as it is, and matters only if
the mapping reads it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from repstream.bridge.base.values import LocalMicroseconds, Microseconds, scaled_decimal
from repstream.times import DAY

Convert = Callable[[Any], Any]

_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"


def _time(kind: type[Microseconds], unit_ns: int) -> Convert:
    return lambda value: kind(value * unit_ns // 1000) if type(value) is int else value


TIMES = {
    "org.apache.kafka.connect.data.Date": _time(LocalMicroseconds, DAY * 1000),
    "org.apache.kafka.connect.data.Timestamp": _time(Microseconds, 1_000_000),
    "io.debezium.time.Date": _time(LocalMicroseconds, DAY * 1000),
    "io.debezium.time.Timestamp": _time(LocalMicroseconds, 1_000_000),
    "io.debezium.time.MicroTimestamp": _time(LocalMicroseconds, 1000),
    "io.debezium.time.NanoTimestamp": _time(LocalMicroseconds, 1),
    "date": _time(LocalMicroseconds, DAY * 1000),
    "timestamp-millis": _time(Microseconds, 1_000_000),
    "timestamp-micros": _time(Microseconds, 1000),
    "timestamp-nanos": _time(Microseconds, 1),
    "local-timestamp-millis": _time(LocalMicroseconds, 1_000_000),
    "local-timestamp-micros": _time(LocalMicroseconds, 1000),
    "local-timestamp-nanos": _time(LocalMicroseconds, 1),
}


def decimal(value: Any, scale: int) -> Any:
    try:
        return scaled_decimal(value, scale) if type(value) in (str, bytes) else value
    except ValueError:
        return value


def connect_converter(schema: dict[str, Any]) -> Convert | None:
    """Gives None where there is nothing to convert."""
    name, kind = schema.get("name"), schema.get("type")
    if name == _CONNECT_DECIMAL:
        return partial(decimal, scale=int(schema["parameters"]["scale"]))
    if name in TIMES:
        return TIMES[name]
    if kind == "struct":
        return _record({each["field"]: connect_converter(each) for each in schema["fields"]})
    if kind in ("array", "map"):
        return _each(connect_converter(schema["items" if kind == "array" else "values"]))
    return None


def _record(fields: dict[str, Convert | None]) -> Convert | None:
    typed = [(name, each) for name, each in fields.items() if each]

    def convert(value: Any) -> Any:
        if type(value) is dict:
            for name, each in typed:
                if name in value:
                    value[name] = each(value[name])
        return value

    return convert if typed else None


def _each(inner: Convert | None) -> Convert | None:
    if inner is None:
        return None

    def convert(value: Any) -> Any:
        if type(value) is dict:
            return {name: inner(each) for name, each in value.items()}
        return list(map(inner, value)) if type(value) is list else value

    return convert
