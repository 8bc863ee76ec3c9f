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
FLAT_SOURCE = {  # a flattened row's columns, with their names in Debezium's `source`
    f"__{start}{name}": name
    for start in ("", "source_")
    for name in ("ts_ms", "snapshot", "db", "schema", "table")
}
_NO_HEADERS: Mapping[str, bytes] = {}


class Record(Protocol):
    """A Kafka record, as aiokafka gives it."""

    partition: int
    offset: int
    timestamp: int
    timestamp_type: int  # 1 where the broker set it
    key: bytes | None
    value: bytes | None
    headers: Any  # pairs of a name and bytes


@dataclass(slots=True)
class Change:
    """What one record says of one row."""

    after: Document | None  # None where the row is gone
    before: Document | None = None
    op: str | None = None  # Debezium's; "" where flattening dropped it, and None outside a table
    source: Document | None = None  # Debezium's account of the change
    event: Document | None = None  # a CloudEvent's attributes
    flattened: bool = False
    key: Any = None  # decoded, where the row may have to be found by it
    meant: bool | None = True  # for this source; None where the record does not tell

    @property
    def is_tombstone(self) -> bool:
        return self.after is None and self.before is None and self.op is None

    @property
    def time_us(self) -> int | None:
        """When the change was made, if its envelope says."""
        source, event = self.source or {}, self.event or {}
        try:
            return as_time(source.get("ts_us") or source.get("ts_ms") or event.get("time"))
        except ValueError:
            return None


def open_record(record: Record, decoder: Decoder, format: str | None) -> Change | None:
    """Gives None for a record that is about no row. Raises BadRecordError."""
    headers = dict(record.headers) if record.headers else _NO_HEADERS
    event = _binary_attributes(headers) if "ce_specversion" in headers else None
    document = None
    if record.value is not None and (record.value or event is None):
        document = decoder.decode(record.value, headers.get("__value_schema_id"))
    if type(document) is not dict:
        if document is None:
            source = _flat_source(_with_headers({}, headers)) if "__table" in headers else None
            return Change(None, source=source, event=event)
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
        return _flattened(document, event) if format == "flattened" else _debezium(document, event)
    if format == "debezium":
        raise BadRecordError("the record is not a Debezium change, with `op` and `after`")
    if headers:
        _with_headers(document, headers)
    if "__deleted" in document or "__op" in document or format == "flattened":
        return _flattened(document, event)
    return Change(document, None, None, None, event)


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
    """An attribute's name can hold no capital and no underscore."""
    found = {name[10:]: event[name] for name in event if name.startswith("iodebezium")}
    return found | {"ts_ms": found.get("tsms"), "txId": found.get("txid")}


def _with_headers(row: Document, headers: Mapping[str, bytes]) -> Document:
    """Flattening can put what it keeps of the envelope in the row, or in headers."""
    for name, value in headers.items():
        if name.startswith("__") and not name.startswith("__debezium"):
            row.setdefault(name, (value or b"").decode(errors="replace"))
    return row


def _flat_source(row: Document) -> Document:
    return {name: row[column] for column, name in FLAT_SOURCE.items() if column in row}


def _flattened(row: Document, event: Document | None) -> Change:
    source, operation = _flat_source(row), row.get("__op")
    if operation == "d" or row.get("__deleted") in ("true", True):
        return Change(None, row, "d", source, event, True)
    return Change(row, None, operation if operation in _ROW_OPERATIONS else "", source, event, True)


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
        operation,
        source if type(source) is dict and "ts_ms" in source else _dated(source, envelope),
        event,
    )


def _dated(source: Any, envelope: Document) -> Document:
    """The connector's own time stands in for the database's."""
    return (source if type(source) is dict else {}) | {"ts_ms": envelope.get("ts_ms")}
