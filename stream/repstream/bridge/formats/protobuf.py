"""Decodes Protobuf messages from their descriptors. It needs the extra `registry`."""

import base64
from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any

# Importing it loads the types that a registry leaves out of a schema's references.
import confluent_kafka.schema_registry.protobuf  # noqa: F401
from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.values import UNSET, Microseconds, scaled_decimal
from repstream.errors import UsageError
from repstream.times import SECOND

Read = Callable[[bytes], Any]

_ROOT = "record.proto"
_WRAPPERS = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda at: Microseconds(at.seconds * SECOND + at.nanos // 1000),
    "google.protobuf.Struct": lambda struct: {k: _plain(struct.fields[k]) for k in struct.fields},
    "google.protobuf.ListValue": lambda listed: list(map(_plain, listed.values)),
    "google.protobuf.Value": lambda value: _chosen(value),
    "google.type.Date": lambda day: date(day.year, day.month, day.day),
    "google.type.Decimal": lambda number: number.value,
    "google.type.Money": lambda money: money.units + Decimal(money.nanos).scaleb(-9),
    "confluent.type.Decimal": lambda number: scaled_decimal(number.value, number.scale),
    **{f"google.protobuf.{kind}Value": lambda wrapper: wrapper.value for kind in _WRAPPERS},
}


def registered_reader(schema: str, references: Mapping[str, str]) -> Callable[[bytes], Any]:
    """For descriptors in base64, and records that start with message indexes. Raises ValueError."""
    try:
        files = {
            name: FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
            for name, text in {**references, _ROOT: schema}.items()
        }
    except (ValueError, DecodeError):
        # Rejecting would lose every record for a fault that is the registry's.
        raise UsageError("the registry gives no descriptors for `format=serialized`") from None
    pool, root = _pool(files), files[_ROOT]

    @cache
    def reader_at(indexes: tuple[int, ...]) -> Read:
        names, messages = [root.package], root.message_type
        for index in indexes:
            if not 0 <= index < len(messages):
                raise BadRecordError("the record names a Protobuf message that its schema lacks")
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return _reader(pool.FindMessageTypeByName(".".join(filter(None, names))))

    def read(body: bytes) -> Any:
        indexes, size = _message_indexes(body)
        return reader_at(indexes)(body[size:])

    return read


def file_reader(descriptor_set: bytes, message: str) -> Read:
    """For what `protoc --include_imports --descriptor_set_out` writes. Raises ValueError."""
    try:
        files = {each.name: each for each in FileDescriptorSet.FromString(descriptor_set).file}
        return _reader(_pool(files).FindMessageTypeByName(message))
    except DecodeError:
        raise ValueError("is not a descriptor set; make one with protoc") from None
    except KeyError:
        raise ValueError(f"has no message {message!r}; give it with its package") from None


def _pool(files: Mapping[str, Any]) -> Any:
    pool, added = descriptor_pool.DescriptorPool(), set()

    def add(name: str) -> None:
        if name in added:
            return
        added.add(name)
        file = files.get(name) or FileDescriptorProto.FromString(
            descriptor_pool.Default().FindFileByName(name).serialized_pb
        )
        file.name = name
        for dependency in file.dependency:
            add(dependency)
        pool.Add(file)

    try:
        for name in files:
            add(name)
    except (KeyError, TypeError) as error:
        raise ValueError(f"is not a whole Protobuf schema: {error}") from None
    return pool


def _message_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """A count and then the indexes, as zigzag varints. A lone 0 stands for the first message."""
    numbers: list[int] = []
    bits = shift = 0
    for size, byte in enumerate(body[:256], 1):
        bits, shift = bits | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append((bits >> 1) ^ -(bits & 1))
            bits = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), size
    raise BadRecordError("the record lacks the message indexes of a registry's Protobuf")


def _reader(descriptor: Any) -> Read:
    message_class = GetMessageClass(descriptor)

    def read(body: bytes) -> Any:
        try:
            return _plain(message_class.FromString(body))
        except DecodeError as error:
            raise BadRecordError(f"the record is not Protobuf of its schema: {error}") from None

    return read


def _plain(message: Any) -> Any:
    """Protobuf does not send a zero, so a field that cannot be absent reads as its default."""
    if known := _WELL_KNOWN.get(message.DESCRIPTOR.full_name):
        try:
            return known(message)
        except (ValueError, AttributeError):
            return None
    unset: dict[str, bool] = {}
    fields: dict[str, Any] = {UNSET: unset}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if not (field.has_presence or value):
            unset[field.name] = True
        if field.has_presence and not message.HasField(field.name):
            value = None
        elif field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            value = {str(key): _value(inner, value[key]) for key in value}
        elif field.is_repeated:
            value = [_value(field, each) for each in value]
        else:
            value = _value(field, value)
        fields[field.name] = value
    return fields


def _chosen(value: Any) -> Any:
    name = value.WhichOneof("kind")
    if name in (None, "null_value"):
        return None
    return _value(value.DESCRIPTOR.fields_by_name[name], getattr(value, name))


def _value(field: Any, value: Any) -> Any:
    if field.message_type:
        return _plain(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
