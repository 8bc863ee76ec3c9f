"""Recognises the framings that only the bridge reads, so that a rejection can name them."""


def framing_of(value: bytes, document: object) -> str | None:
    """`document` is the value parsed as JSON, if it could be."""
    # The id's first byte is zero up to 16 million schemas, and tells this from text in UTF-16.
    if value[:2] == b"\0\0" and len(value) > 5:
        return f"a Schema Registry's framing (schema {int.from_bytes(value[1:5])})"
    if not isinstance(document, dict):
        return None
    if "specversion" in document and ("data" in document or "data_base64" in document):
        return "a CloudEvents envelope"
    if _is_change(document):
        return "a Debezium envelope"
    if "schema" in document and "payload" in document:
        inner = " around a Debezium change" if _is_change(document["payload"]) else ""
        return f"a Kafka Connect envelope{inner}"
    return None


def _is_change(document: object) -> bool:
    return isinstance(document, dict) and "op" in document and "after" in document
