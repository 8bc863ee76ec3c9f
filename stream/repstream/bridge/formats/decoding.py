"""Turns a record's bytes into a document: JSON, Connect's JSON, Avro or Protobuf."""

import codecs
import contextlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any
from uuid import UUID

import orjson

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.formats.logical_types import Convert, connect_converter
from repstream.errors import UsageError, require

if TYPE_CHECKING:
    from repstream.bridge.formats.registry import Registry

_BY_ID, _BY_GUID = b"\0", b"\1"
_ID_END, _GUID_END = 5, 17
_SCHEMA_FIRST, _PAYLOAD_NEXT = b'{"schema":', b',"payload":'
_BINARY = ("avro", "protobuf")


class Decoder:
    """One for each source. `decode` raises BadRecordError, and what the registry raises."""

    def __init__(
        self,
        format: str | None,
        registry: "Registry | None",
        from_file: Callable[[bytes], Any] | None = None,
    ) -> None:
        self._format, self._registry, self._from_file = format, registry, from_file
        # Connect repeats the schema in every record, where it is most of the bytes.
        self._connect_start: bytes | None = None
        self._connect_convert: Convert | None = None

    def decode(self, raw: bytes, schema_header: bytes | None = None) -> Any:
        if self._from_file:
            return self._from_file(raw)
        if schema_header:
            return self._registered(schema_header + raw)
        if raw[:1] in (_BY_ID, _BY_GUID):
            return self._registered(raw)
        if self._format in _BINARY:
            raise BadRecordError(f"the record lacks a registry's framing for {self._format}")
        if self._connect_start and raw.startswith(self._connect_start) and raw[-1:] == b"}":
            try:
                payload = orjson.loads(raw[len(self._connect_start) : -1])
                return self._connect_convert(payload) if self._connect_convert else payload
            except orjson.JSONDecodeError:
                pass
        try:
            document = orjson.loads(raw)
        except orjson.JSONDecodeError:
            document = parse_json(raw)
        may_wrap = type(document) is dict and "payload" in document and self._format != "json"
        if may_wrap and _is_connect(document):
            self._remember_schema(raw, document["schema"])
            return self._payload(document)
        if self._format == "connect":
            raise BadRecordError("the record is not a Connect envelope of `schema` and `payload`")
        return document

    def unwrap(self, document: Any) -> Any:
        """The payload of a Connect envelope, and any other document as it is."""
        return self._payload(document) if _is_connect(document) else document

    def _registered(self, raw: bytes) -> Any:
        end = _ID_END if raw[:1] == _BY_ID else _GUID_END
        if len(raw) < end:
            raise BadRecordError("the record is too short for a registry's framing")
        name = int.from_bytes(raw[1:end]) if end == _ID_END else UUID(bytes=raw[1:end])
        if self._registry is None:
            try:  # JSON needs no schema
                if type(document := orjson.loads(raw[end:])) is dict:
                    return document
            except orjson.JSONDecodeError:
                pass
            raise BadRecordError(
                f"the record names the schema {name} of a registry; give its url under [registry]"
            )
        if isinstance(name, int) and not 0 < name < 2**31:
            raise BadRecordError(f"the registry has no schema with the id {name}")
        kind, read = self._registry.find(name)
        if self._format in (*_BINARY, "json") and kind != self._format:
            raise BadRecordError(f"the record is {kind}, and `format` says {self._format}")
        return read(raw[end:]) if read else parse_json(raw[end:])

    def _remember_schema(self, raw: bytes, schema: Any) -> None:
        with contextlib.suppress(orjson.JSONEncodeError):  # it reads deeper than it writes
            if raw.startswith(start := _SCHEMA_FIRST + orjson.dumps(schema) + _PAYLOAD_NEXT):
                self._connect_start, self._connect_convert = start, _converter(schema)

    def _payload(self, envelope: dict[str, Any]) -> Any:
        convert = _converter(envelope["schema"])
        return convert(envelope["payload"]) if convert else envelope["payload"]


def parse_json(raw: bytes | str) -> Any:
    try:
        return orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        if isinstance(raw, bytes) and raw.startswith(codecs.BOM_UTF8):
            return parse_json(raw.lstrip(codecs.BOM_UTF8))
        raise BadRecordError(f"the record is not valid JSON: {error}") from None


def file_reader(path: Path, message: str | None) -> Callable[[bytes], Any]:
    """For records with no registry's framing. Raises UsageError."""
    try:
        if message:
            read: Callable[[bytes], Any] = with_extra("protobuf").file_reader(
                path.read_bytes(), message
            )
        else:
            read = with_extra("avro").reader(path.read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(f"{path} {error}") from None
    return read


def with_extra(module: str) -> ModuleType:
    message = (
        "Avro, Protobuf and a registry need the package {package}: install repstream with its "
        "extra `registry`, as in pip install '.[registry]'"
    )
    return require(f"repstream.bridge.formats.{module}", message)


def _is_connect(document: Any) -> bool:
    return (
        type(document) is dict
        and len(document) == 2
        and "payload" in document
        and type(document.get("schema", "")) in (dict, type(None))
    )


def _converter(schema: dict[str, Any] | None) -> Convert | None:
    try:
        return connect_converter(schema) if schema else None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise BadRecordError(f"the record's Connect schema is faulty: {error!r}") from None
