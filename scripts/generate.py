"""Writes what follows from the declarations: the JSON Schemas, and tables in the manual.

python -m scripts.generate
"""

import json
import re
from pathlib import Path
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from repstream import shapes
from repstream.events.types import EVENT_TYPES, FIELDS, NOTES, EventType
from repstream.settings import CORE_SETTINGS
from repstream.times import LAST_TIME_US

ROOT = Path(__file__).resolve().parent.parent
SCHEMAS = ROOT / "stream" / "repstream" / "schemas"
_SHARED = {
    "id": {
        "description": f'Up to {shapes.MAX_ID_BYTES} bytes. 42 and "42" are one id. '
        "Write an integer without a fraction or exponent.",
        "type": ["string", "integer"],
        "minLength": 1,
        "maxLength": shapes.MAX_ID_BYTES,
    },
    "absent": {"enum": [None, ""]},
    "time": {
        "description": "ISO 8601, in UTC if it has no zone; or a Unix time, in seconds, "
        "or in milliseconds from 1e11 up.",
        "anyOf": [
            {"type": "string", "pattern": "^[0-9]+[-.0-9Ww]"},
            {"type": "number", "minimum": 0, "exclusiveMaximum": LAST_TIME_US // 1000},
        ],
    },
}
_RECORDS = {  # by their names under $defs
    "score": shapes.Score,
    "public": shapes.Public,
    "hidden": shapes.Hidden,
    "summary": shapes.SellerFigures,
    "tally": shapes.Tally,
    "public_value": shapes.PublicScore,
    "hidden_value": shapes.HiddenScore,
    "summary_value": shapes.Summary,
    "item_value": shapes.Item,
}


class _Schemas(GenerateJsonSchema):
    """Keeps the declared order, and refers to ids and times, whose rules are the decoder's."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: Any, parent_key: str | None = None) -> Any:
        return value

    def union_schema(self, schema: Any) -> Any:
        members = tuple(each["type"] for each in schema["choices"])
        name = {("str", "int"): "id", ("datetime", "str", "float"): "time"}.get(members)
        return {"x-shared": name} if name else super().union_schema(schema)


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _event(kind: EventType) -> dict[str, Any]:
    properties: dict[str, Any] = {"type": {"const": kind.name}}
    for name in kind.fields:
        field = TypeAdapter(FIELDS[name]).json_schema(schema_generator=_Schemas)
        about = {"description": field.pop("description")} if "description" in field else {}
        if name in NOTES:  # nothing in them is refused
            field = {"type": ["string", "number", "boolean", "object", "array", "null"]}
        elif name in kind.optional:
            field = {"anyOf": [field, _ref("absent")]}
        properties[name] = field | about
    head = {"title": kind.name.title(), "type": "object", "required": ["type", *kind.required]}
    return head | {"properties": properties}


def event_schema() -> str:
    about = (
        "One Kafka record, or one line of a .jsonl file. Unknown fields are ignored. A worker "
        "also checks what a schema cannot: the length of ids in bytes, that a time in text is "
        "real and not in the future, that a hold does not end before it starts, the scale, "
        "self-ratings, and that a rating has the transaction and item that it needs."
    )
    head = {"type": "object", "required": ["type", "time"]}
    types = {"properties": {"type": {"enum": [*EVENT_TYPES]}}, "oneOf": [*map(_ref, EVENT_TYPES)]}
    parts = {name: _event(kind) for name, kind in EVENT_TYPES.items()} | _SHARED
    text = _written("event", about, head | types, parts)
    return text.replace('"x-shared": "', '"$ref": "#/$defs/')


def score_schema() -> str:
    about = (
        "One line of `replay` or `export` with --format jsonl. Redis, the topics and HTTP hold "
        "one part each: see the names under $defs that end in _value. "
        "Later releases may add fields."
    )
    wanted = [(name, "validation", TypeAdapter(shape)) for name, shape in _RECORDS.items()]
    found = TypeAdapter.json_schemas(wanted, schema_generator=_Schemas)[1]["$defs"]
    parts = {name: found[shape.__name__] for name, shape in _RECORDS.items()}
    whole = {k: v for k, v in parts.pop("score").items() if k not in ("title", "description")}
    text = _written("score", about, whole, parts)
    for name, shape in _RECORDS.items():
        text = text.replace(f'"#/$defs/{shape.__name__}"', f'"#/$defs/{name}"')
    return text


def _written(name: str, about: str, whole: dict[str, Any], parts: dict[str, Any]) -> str:
    """With a line for each field, so that a change to one shows as one line."""

    def lines(fields: dict[str, Any], indent: str) -> str:
        rows = (f"{indent}{json.dumps(key)}: {json.dumps(each)}" for key, each in fields.items())
        return ",\n".join(rows)

    def part(key: str, schema: dict[str, Any]) -> str:
        if "properties" not in schema:
            return lines({key: schema}, "  ")
        head = lines({key: {k: v for k, v in schema.items() if k != "properties"}}, "  ")
        return f'{head[:-1]}, "properties": {{\n{lines(schema["properties"], "    ")}}}}}'

    draft = "https://json-schema.org/draft/2020-12/schema"
    head = {"$schema": draft, "title": f"repstream {name}", "description": about, **whole}
    body = ",\n".join(part(*each) for each in parts.items())
    return f'{{\n{lines(head, " ")},\n "$defs": {{\n{body}}}\n}}\n'


def _table(headings: str, rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (headings.split(", "), *rows)]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def _names(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


def events_table() -> str:
    """Types with the same fields share a row."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for kind in EVENT_TYPES.values():
        optional = [name for name in kind.optional if name not in NOTES]
        topic = f"`repstream.{kind.topic}`" if kind.topic else "any"
        rows.setdefault((_names(kind.required), _names(optional), topic), []).append(kind.name)
    return _table("`type`, Required, Optional, Topic", [[_names(v), *k] for k, v in rows.items()])


def fields_table() -> str:
    about = {name: get_args(hint)[-1] for name, hint in FIELDS.items() if get_args(hint)}
    told = {name: getattr(each, "description", "") for name, each in about.items()}
    rows = [[f"`{name}`", text[:-1]] for name, text in told.items() if text and name not in NOTES]
    return _table("Field, Meaning", rows)


def settings_table(*, scoring: bool) -> str:
    rows = []
    for each in CORE_SETTINGS.values():
        default = each.kind.show(each.default)
        others = _names(option for option in each.kind.options if option != default)
        meaning = f"{each.meaning} Also {others}" if others else each.meaning[:-1]
        if each.scoring == scoring:
            rows.append([f"`{each.name}={default}`", meaning])
    return _table("Name and default, Meaning", rows)


def _page(name: str, **tables: str) -> tuple[Path, str]:
    """Each table goes between the comments `<!-- its name -->` and `<!-- end -->`."""
    path = ROOT / "docs" / name
    text = path.read_text()
    for mark, table in tables.items():
        before, after = re.split(
            rf"(?s)(?<=<!-- {mark} -->\n).*?(?=<!-- end -->)", text, maxsplit=1
        )
        text = f"{before}{table}\n{after}"
    return path, text


def generated() -> dict[Path, str]:
    settings = {"scoring": settings_table(scoring=True), "running": settings_table(scoring=False)}
    pages = [
        _page("events.md", events=events_table(), fields=fields_table()),
        _page("settings.md", **settings),
    ]
    return dict(pages) | {
        SCHEMAS / "event.schema.json": event_schema(),
        SCHEMAS / "score.schema.json": score_schema(),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
