"""Writes a table's changes as a connector would, in each envelope and each format."""

import base64
import io
from datetime import UTC, datetime

import fastavro
import orjson
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

ENVELOPES = ("full identity", "default identity", "cloudevents", "flattened", "plain")
FORMATS = ("json", "connect", "avro", "protobuf")
_SOURCE = {"ts_ms": "long", "snapshot": "string", "table": "string"}
_FLAT = {"__deleted": "string", "__source_snapshot": "string", "__source_ts_ms": "long"}
_MICROS = "io.debezium.time.MicroTimestamp"


class Framing:
    """`columns` gives each a type: long, string, double, or micros for a time."""

    def __init__(self, envelope, format, table, columns, registry=None):
        self._envelope, self._format, self._table, self._columns = envelope, format, table, columns
        both = {"before": columns, "after": columns}
        value = {"cloudevents": both, "flattened": columns | _FLAT, "plain": columns}.get(
            envelope, both | {"op": "string", "source": _SOURCE}
        )
        writer = {"json": _json, "connect": _connect, "avro": _avro, "protobuf": _protobuf}[format]
        self._key, self._value = writer({"pk": "long"}, registry), writer(value, registry)

    def records(self, op, before, after, time_s, snapshot="false"):
        """Each is a key, a value and headers."""
        key = self._key({"pk": (after or before)["pk"]})
        if self._envelope != "full identity":  # PostgreSQL's: zeros outside the primary key
            zeros = {name: "" if kind == "string" else 0 for name, kind in self._columns.items()}
            before = zeros | {"pk": before["pk"]} if op == "d" else None
        value, headers = self._framed(op, before, after, time_s * 1000, snapshot)
        tombstone = [(key, None, ())] if op == "d" else []
        return tombstone if value is None else [(key, value, headers), *tombstone]

    def _framed(self, op, before, after, time_ms, snapshot):
        if self._envelope == "plain":
            return after and self._value(after), ()
        if self._envelope == "flattened":
            more = zip(_FLAT, (str(op == "d").lower(), snapshot, time_ms), strict=True)
            return self._value((after or before) | dict(more)), ()
        both = {"before": before, "after": after}
        if self._envelope != "cloudevents":
            source = {"ts_ms": time_ms, "snapshot": snapshot, "table": self._table}
            return self._value(both | {"op": op, "source": source}), ()
        about = {
            "specversion": "1.0",
            "time": datetime.fromtimestamp(time_ms / 1000, UTC).isoformat(),
            "iodebeziumop": op,
            "iodebeziumtsms": str(time_ms),
            "iodebeziumsnapshot": snapshot,
            "iodebeziumtable": self._table,
        }
        if self._format in ("json", "connect"):
            return orjson.dumps(about | {"data": orjson.loads(self._value(both))}), ()
        return self._value(both), tuple((f"ce_{n}", text.encode()) for n, text in about.items())


def _json(kinds, registry):
    return orjson.dumps


def _connect(kinds, registry):
    def typed(kind):
        if isinstance(kind, dict):
            fields = [{"field": name, **typed(each)} for name, each in kind.items()]
            return {"type": "struct", "fields": fields}
        named = {"name": _MICROS} if kind == "micros" else {}
        return {"type": "int64" if kind in ("long", "micros") else kind, **named}

    schema = typed(kinds)
    return lambda document: orjson.dumps({"schema": schema, "payload": document})


def _avro(kinds, registry):
    def typed(name, kind):
        if isinstance(kind, dict):
            fields = [{"name": n, "type": ["null", typed(n, each)]} for n, each in kind.items()]
            return {"type": "record", "name": name.title(), "fields": fields}
        return {"type": "long", "connect.name": _MICROS} if kind == "micros" else kind

    schema = typed("value", kinds)
    start, parsed = registry.framing("AVRO", orjson.dumps(schema)), fastavro.parse_schema(schema)

    def write(document):
        body = io.BytesIO()
        fastavro.schemaless_writer(body, parsed, document)
        return start + body.getvalue()

    return write


def _protobuf(kinds, registry):
    file = descriptor_pb2.FileDescriptorProto(name="row.proto", syntax="proto3")

    def add(name, fields):
        message = file.message_type.add(name=name)
        for number, (field, kind) in enumerate(fields.items(), 1):
            if isinstance(kind, dict):
                add(field.title(), kind)
                typed = {"type": "TYPE_MESSAGE", "type_name": f".{field.title()}"}
            else:
                typed = {"type": f"TYPE_{'INT64' if kind in ('long', 'micros') else kind.upper()}"}
            message.field.add(name=field, json_name=field, number=number, **typed)

    add("Value", kinds)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("Value"))
    start = registry.framing("PROTOBUF", base64.b64encode(file.SerializeToString())) + b"\0"
    return lambda document: start + json_format.ParseDict(document, kind()).SerializeToString()
