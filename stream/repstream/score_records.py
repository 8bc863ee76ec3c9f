"""Joins a seller's public and hidden JSON into the record that `replay` and `export` print."""

from typing import Any

_HEAD = ("seller", "as_of")
_UNPUBLISHED = {"score": None, "ratings_at_least": 0}


def whole_record(public: dict[str, Any] | None, hidden: dict[str, Any] | None) -> dict[str, Any]:
    """At least one part must be there. A seller has no public part before their first tick."""
    head = hidden or public
    assert head is not None
    record = {name: head[name] for name in _HEAD}
    record["public"] = _body(public or _UNPUBLISHED)
    if hidden is not None:
        record["hidden"] = _body(hidden)
    return record


def _body(part: dict[str, Any]) -> dict[str, Any]:
    body = part.copy()
    for name in _HEAD:
        body.pop(name, None)
    return body
