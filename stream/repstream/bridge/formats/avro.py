"""Decodes Avro's binary encoding. It needs the extra `registry`."""

import io
from collections.abc import Callable, Sequence
from typing import Any
from uuid import UUID

import fastavro
import orjson
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.formats.logical_types import TIMES, decimal

# fastavro's own logical types would fail on a column that nobody reads, such as a date of infinity.
_OURS, _CONVERT = "repstream", "repstream.convert"
_CONVERTERS: dict[str, Callable[[Any, dict[str, Any]], Any]] = {
    "decimal": lambda value, schema: decimal(value, int(schema.get("scale", 0))),
    "uuid": lambda raw, _: str(UUID(bytes=raw)) if type(raw) is bytes and len(raw) == 16 else raw,
    **{name: lambda value, schema: TIMES[schema[_CONVERT]](value) for name in TIMES},
}


def _convert(value: Any, schema: Any, _: object) -> Any:
    if schema["type"] == "null":
        raise ValueError("it has a list of items that hold nothing")
    return _CONVERTERS[schema[_CONVERT]](value, schema)


for _kind in ("int", "long", "bytes", "fixed", "null"):
    LOGICAL_READERS[f"{_kind}-{_OURS}"] = _convert


def reader(schema: str, references: Sequence[str] = ()) -> Callable[[bytes], Any]:
    """`references` are the schemas that it names, each after its own. Raises ValueError."""
    named: dict[str, Any] = {}
    walk = _Walk()
    try:
        for number, text in enumerate((*references, schema)):
            # Only a record carries the types that it names, and a union at the top needs them too.
            fields = [{"name": "value", "type": walk.prepare(orjson.loads(text))}]
            wrapped = {"type": "record", "name": f"_repstream{number}", "fields": fields}
            parsed = fastavro.parse_schema(wrapped, named, _ignore_default_error=True)
    except Exception as error:  # fastavro has no base class for a schema's faults
        raise ValueError(f"is not an Avro schema: {error!r}") from None
    # A deep record would overflow the stack of the compiled reader, and end the process.
    decode: Any = _read_py.schemaless_reader if walk.recursive else fastavro.schemaless_reader

    def read(body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            document = decode(stream, parsed, None)
        except Exception as error:  # nor for a record's
            raise BadRecordError(f"the record is not Avro of its schema: {error!r}") from None
        if stream.tell() != len(body):
            raise BadRecordError("the record is not Avro of its schema: bytes are left over")
        return document["value"]

    return read


class _Walk:
    """Puts our logical types in the place of a schema's own, and notes if it contains itself."""

    def __init__(self) -> None:
        self.recursive, self._wrappers = False, 0
        self._empty = {"null"}  # the types that take no bytes

    def prepare(self, schema: Any, inside: tuple[str, ...] = ()) -> Any:
        if isinstance(schema, str):
            self.recursive |= _short(schema) in inside
        elif isinstance(schema, list):
            for branch in schema:
                self.prepare(branch, inside)
        else:
            logical = schema.pop("logicalType", None) or schema.get("connect.name")
            if logical in _CONVERTERS:
                schema |= {"logicalType": _OURS, _CONVERT: logical}
            inside += (_short(schema["name"]),) if "fields" in schema else ()
            parts = [each["type"] for each in schema.get("fields", ())]
            for inner in (*parts, *filter(None, map(schema.get, ("type", "items", "values")))):
                self.prepare(inner, inside)
            if schema.get("size") == 0 or ("fields" in schema and all(map(self._is_empty, parts))):
                self._empty.add(_short(schema["name"]))
            if "items" in schema and self._is_empty(schema["items"]):
                schema["items"] = self._refusing(schema["items"])
        return schema

    def _refusing(self, items: Any) -> dict[str, Any]:
        """A few bytes could ask for more such items than fit in memory, so the first one fails."""
        self._wrappers += 1
        parts = {"own": items, "stop": {"type": "null", "logicalType": _OURS}}
        fields = [{"name": name, "type": kind} for name, kind in parts.items()]
        return {"type": "record", "name": f"_empty{self._wrappers}", "fields": fields}

    def _is_empty(self, schema: Any) -> bool:
        if isinstance(schema, dict):
            return self._is_empty(schema.get("name", schema["type"]))
        return isinstance(schema, str) and _short(schema) in self._empty


def _short(name: str) -> str:
    return name.rpartition(".")[2]
