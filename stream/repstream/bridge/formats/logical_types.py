"""Turns a Connect or Avro schema into a function that gives times and decimals their meaning.

The functions never raise. A value that does not fit its type stays as it is, and matters only if
the mapping reads it.
"""

from collections.abc import Callable
from typing import Any
from uuid import UUID

from repstream.bridge.base.values import Microseconds, scaled_decimal
from repstream.times import DAY

Convert = Callable[[Any], Any]

_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_NANOSECONDS_IN_UNIT = {
    "org.apache.kafka.connect.data.Date": DAY * 1000,
    "org.apache.kafka.connect.data.Timestamp": 1_000_000,
    "io.debezium.time.Date": DAY * 1000,
    "io.debezium.time.Timestamp": 1_000_000,
    "io.debezium.time.MicroTimestamp": 1000,
    "io.debezium.time.NanoTimestamp": 1,
    "date": DAY * 1000,
    "timestamp-millis": 1_000_000,
    "timestamp-micros": 1000,
    "timestamp-nanos": 1,
    "local-timestamp-millis": 1_000_000,
    "local-timestamp-micros": 1000,
    "local-timestamp-nanos": 1,
}


def connect_converter(schema: dict[str, Any]) -> Convert | None:
    """None where there is nothing to convert."""
    name, kind = schema.get("name"), schema.get("type")
    if name == _CONNECT_DECIMAL:
        return _decimal(int(schema["parameters"]["scale"]))
    if name in _NANOSECONDS_IN_UNIT:
        return _time(_NANOSECONDS_IN_UNIT[name])
    if kind == "struct":
        return _record({each["field"]: connect_converter(each) for each in schema["fields"]})
    if kind in ("array", "map"):
        return _each(connect_converter(schema["items" if kind == "array" else "values"]))
    return None


def avro_converter(
    schema: Any, named: dict[str, Convert | None], space: str = ""
) -> Convert | None:
    """Also takes each `logicalType` out of the schema.

    The decoder would otherwise fail on a column that nobody reads, such as a date of infinity.
    """
    if isinstance(schema, str):
        return named.get(f"{space}.{schema}") or named.get(schema)
    if isinstance(schema, list):
        return _union([avro_converter(each, named, space) for each in schema])
    kind, name = schema["type"], None
    if kind in ("record", "fixed"):
        own_space, _, name = schema["name"].rpartition(".")
        space = own_space or schema.get("namespace", space)
        name = f"{space}.{name}" if space else name
    logical = schema.pop("logicalType", None) or schema.get("connect.name")
    convert: Convert | None
    if logical == "decimal":
        convert = _decimal(int(schema.get("scale", 0)))
    elif logical == "uuid":
        convert = _uuid
    elif logical in _NANOSECONDS_IN_UNIT:
        convert = _time(_NANOSECONDS_IN_UNIT[logical])
    elif kind == "record":
        fields = schema["fields"]
        convert = _record({f["name"]: avro_converter(f["type"], named, space) for f in fields})
    elif kind in ("array", "map"):
        inner = schema["items" if kind == "array" else "values"]
        convert = _each(avro_converter(inner, named, space))
    else:
        convert = avro_converter(kind, named, space)
    if name:
        named[name] = convert
    return convert


def _time(unit_ns: int) -> Convert:
    return lambda value: Microseconds(value * unit_ns // 1000) if type(value) is int else value


def _decimal(scale: int) -> Convert:
    def convert(value: Any) -> Any:
        try:
            return scaled_decimal(value, scale) if type(value) in (str, bytes) else value
        except ValueError:
            return value

    return convert


def _uuid(value: Any) -> Any:
    return str(UUID(bytes=value)) if type(value) is bytes and len(value) == 16 else value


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


def _union(branches: list[Convert | None]) -> Convert | None:
    """The decoder does not say which branch it read, so the value's own type must."""
    typed = [each for each in branches if each]
    if len(typed) < 2:
        return typed[0] if typed else None

    def convert(value: Any) -> Any:
        for each in typed:
            value = each(value)
        return value

    return convert
