"""The parts of a seller's JSON, and the whole record that `replay` and `export` print."""

from typing import Any

import orjson

_HEAD = ("seller", "as_of")
_UNPUBLISHED = {"score": None, "ratings_at_least": 0}


def whole_record(
    public: dict[str, Any] | None,
    hidden: dict[str, Any] | None,
    summary: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """At least one part must be there. A seller has no public part before their first tick."""
    head = hidden or public or summary
    assert head is not None
    record = {name: head[name] for name in _HEAD}
    record["public"] = _body(public or _UNPUBLISHED)
    if hidden is not None:
        record["hidden"] = _body(hidden)
    if summary is not None:
        record["summary"] = _body(summary)
    return record


def as_json(parts: list[dict[str, Any]]) -> list[bytes]:
    """In one call, as each result takes kilobytes. A string cannot hold the seam's bare quotes."""
    start = b'{"item":' if parts and "item" in parts[0] else b'{"seller":'
    values = orjson.dumps(parts)[1:-1].replace(b"}," + start, b"}\n" + start).split(b"\n")
    # A method's own fields might nest the seam.
    return values if len(values) == len(parts) > 0 else list(map(orjson.dumps, parts))


def _body(part: dict[str, Any]) -> dict[str, Any]:
    body = part.copy()
    for name in _HEAD:
        body.pop(name, None)
    return body
