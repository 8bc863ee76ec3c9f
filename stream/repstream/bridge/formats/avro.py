"""Decodes Avro's binary encoding. It needs the extra `registry`."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import orjson
from fastavro import parse_schema, schemaless_reader

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.formats.logical_types import Convert, avro_converter


def reader(schema: str, references: Sequence[str] = ()) -> Callable[[bytes], Any]:
    """`references` are the schemas that it names, each after its own. Raises ValueError."""
    converters: dict[str, Convert | None] = {}
    named: dict[str, Any] = {}
    try:
        for text in (*references, schema):
            definition = orjson.loads(text)
            convert = avro_converter(definition, converters)
            parsed = parse_schema(definition, named, _ignore_default_error=True)
    except Exception as error:  # fastavro has no base class for a schema's faults
        raise ValueError(f"is not an Avro schema: {error!r}") from None

    def read(body: bytes) -> Any:
        stream = io.BytesIO(body)
        try:
            document = schemaless_reader(stream, parsed, None)
        except Exception as error:  # nor for a record's
            raise BadRecordError(f"the record is not Avro of its schema: {error!r}") from None
        if stream.tell() != len(body):
            raise BadRecordError("the record is not Avro of its schema: bytes are left over")
        return convert(document) if convert else document

    return read
