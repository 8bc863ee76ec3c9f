"""Takes a record out of its CloudEvents and Debezium envelopes, and says what it changes."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from repstream.bridge.base.errors import BadRecordError
from repstream.bridge.base.values import as_time
from repstream.bridge.formats.decoding import Decoder, parse_json

Document = dict[str, Any]

_ROW_OPERATIONS = ("c", "r", "u", "d")
_NO_HEADERS: Mapping[str, bytes] = {}


class Record(Protocol):
    """A Kafka record, as aiokafka gives it."""

    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Any  # pairs of a name and bytes


@dataclass(slots=True)
class Change:
    """What one record says of one row."""

    after: Document | None  # None where the row is gone
    before: Document | None = None
    source: Document | None = None  # Debezium's account of the change; None outside its envelope
    event: Document | None = None  # a CloudEvent's attributes
    id_in_key: str | None = None  # for a delete

    @property
    def time_us(self) -> int | None:
        """When the change was made, if its envelope says."""
        source, event = self.source or {}, self.event or {}
        try:
            return as_time(source.get("ts_us") or source.get("ts_ms") or event.get("time"))
        except ValueError:
            return None


def open_record(record: Record, decoder: Decoder, format: str | None) -> Change | None:
    """None for a record that is about no row. Raises BadRecordError."""
    headers = dict(record.headers) if record.headers else _NO_HEADERS
    event = _binary_attributes(headers) if "ce_specversion" in headers else None
    if record.value is None:
        return Change(None, event=event)
    document = decoder.decode(record.value, headers.get("__value_schema_id"))
    if type(document) is not dict:
        if document is None:
            return Change(None, event=event)
        document = _as_object(document)
    if format == "json":
        return Change(document, event=event)
    if event is None and "specversion" in document:
        event, document = document, _structured_data(document, decoder)
    if event is not None and "iodebeziumop" in event:
        document = document | {"op": event["iodebeziumop"], "source": _source_of(event)}
    if format == "cloudevents" and event is None:
        raise BadRecordError("the record is not a CloudEvent")
    if "op" in document and ("after" in document or "before" in document or "source" in document):
        return _debezium(document, event)
    if format == "debezium":
        raise BadRecordError("the record is not a Debezium change, with `op` and `after`")
    if document.get("__deleted") in ("true", True):  # Debezium's flattened form
        return Change(None, document, event=event)
    return Change(document, None, None, event)


def _as_object(document: Any) -> Document:
    if type(document) is str:  # an outbox's payload, or a document from MongoDB
        document = parse_json(document)
    if type(document) is not dict:
        raise BadRecordError("the record must hold an object")
    return document


def _binary_attributes(headers: Mapping[str, bytes]) -> Document:
    return {
        name.removeprefix("ce_"): (value or b"").decode(errors="replace")
        for name, value in headers.items()
        if name.startswith("ce_")
    }


def _structured_data(event: Document, decoder: Decoder) -> Document:
    if type(encoded := event.get("data_base64")) is str:
        try:
            raw = base64.b64decode(encoded, validate=True)
        except ValueError:
            raise BadRecordError("the CloudEvent's `data_base64` is not base64") from None
        return _as_object(decoder.decode(raw))
    data = event.get("data")
    return {} if data is None else _as_object(decoder.unwrap(data))


def _source_of(event: Document) -> Document:
    return {"ts_ms": event.get("iodebeziumtsms"), "snapshot": event.get("iodebeziumsnapshot")}


def _debezium(envelope: Document, event: Document | None) -> Change | None:
    operation, source = envelope["op"], envelope.get("source")
    if operation not in _ROW_OPERATIONS:
        if operation == "m":  # a message written to the database's log
            return None
        if operation == "t":
            raise BadRecordError("the table was truncated, which takes no row out; delete them")
        if "after" in envelope:
            raise BadRecordError(f"Debezium has no operation {str(operation)[:20]!r}")
        return Change(envelope, event=event)  # a row that happens to have these columns
    before, after = envelope.get("before"), envelope.get("after")
    if after is None and operation != "d":
        raise BadRecordError("the change has no `after`")
    return Change(
        None if operation == "d" else _as_object(after),
        None if before is None else _as_object(before),
        source if type(source) is dict and "ts_ms" in source else _dated(source, envelope),
        event,
    )


def _dated(source: Any, envelope: Document) -> Document:
    """The connector's own time stands in for the database's."""
    return (source if type(source) is dict else {}) | {"ts_ms": envelope.get("ts_ms")}
