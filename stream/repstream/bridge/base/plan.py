"""Reads and checks the bridge's file. Every fault is a UsageError that says where it is."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

from repstream.bridge.base.values import root_of
from repstream.config import read_toml
from repstream.errors import UsageError
from repstream.events.types import EVENT_TYPES, INPUT_TOPICS, TOPIC_OF_TYPE
from repstream.files.cells.dates import find_zone
from repstream.settings import Settings

FORMATS = ("json", "avro", "protobuf", "connect", "debezium", "flattened", "cloudevents")
SNAPSHOTS = ("whole", "partial")
_SOURCE_KEYS = {
    **dict.fromkeys(("topic", "type", "format", "schema", "message"), str),
    **dict.fromkeys(("timezone", "snapshots"), str),
    **dict.fromkeys(("fields", "constants", "where", "unless", "deleted"), dict),
    "append_only": bool,
}
_FILE_KEYS = {"name": str, "registry": dict, "source": list}
_KIND_WORDS = {str: "text", dict: "a table", bool: "true or false", list: "written [[source]]"}
_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_LONGEST_NAME = 40
_OWN_TOPICS = (*INPUT_TOPICS, "rejected")

Conditions = Mapping[str, tuple[str | int | float, ...]]  # the values that match, by path


@dataclass(frozen=True)
class Source:
    """One topic, read as one type of event."""

    name: str  # its rows and offsets are stored under this
    topic: str
    type: str
    fields: Mapping[str, tuple[str, ...]]  # several paths make one id
    constants: Mapping[str, Any] = field(default_factory=dict)
    where: Conditions = field(default_factory=dict)
    unless: Conditions = field(default_factory=dict)
    deleted: Conditions = field(default_factory=dict)
    format: str | None = None
    schema: Path | None = None
    message: str | None = None
    append_only: bool = False
    timezone: tzinfo = UTC
    snapshots: str | None = None

    @property
    def paths(self) -> list[str]:
        """All that it reads of a record."""
        of_fields = (path for each in self.fields.values() for path in each)
        return [*of_fields, *self.where, *self.unless, *self.deleted]

    @property
    def given(self) -> list[str]:
        """The fields that its events have, with `id` first and `time` last."""
        names = set(map(root_of, (*self.fields, *self.constants)))
        return sorted(filter(names.__contains__, EVENT_TYPES[self.type].fields), key="time".__eq__)


@dataclass(frozen=True)
class Plan:
    name: str
    sources: tuple[Source, ...]
    registry: Mapping[str, Any] = field(repr=False)  # the client's properties; empty for none

    @property
    def topics(self) -> list[str]:
        return sorted({source.topic for source in self.sources})


def load_plan(path: Path) -> Plan:
    table = read_toml(path)
    if isinstance(table.get("registry"), str):
        table["registry"] = {"url": table["registry"]}
    try:
        _check_keys(table, _FILE_KEYS)
        name = table.get("name", re.sub(r"[^A-Za-z0-9._-]", "-", path.stem)[:_LONGEST_NAME])
        if not _NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"`name` takes up to {_LONGEST_NAME} letters, digits, '.', '_' and '-'"
            )
        registry = _registry(table["registry"]) if "registry" in table else {}
        return Plan(name, tuple(_sources(table.get("source"), path, bool(registry))), registry)
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None


def check_against(plan: Plan, settings: Settings) -> list[str]:
    """Raises UsageError for what cannot work under these settings, and gives warnings."""
    for source in plan.sources:
        if source.topic in [f"{settings.prefix}.{name}" for name in _OWN_TOPICS]:
            raise UsageError(f"{source.topic} is a topic that the bridge writes to")
    ratings = [s for s in plan.sources if s.type == "rating" and settings.require_transaction]
    if settings.allow_imported:
        ratings = [source for source in ratings if "imported" not in source.given]
    for source in ratings:
        if "transaction" not in source.given:
            raise UsageError(
                f"the ratings of {source.topic} have no `transaction`; add it to `fields`, or run "
                "the workers with require_transaction=false, or with allow_imported for `imported`"
            )
    warnings = []
    if ratings and all(source.type != "transaction" for source in plan.sources):
        warnings.append(
            "no source gives transactions, and a rating counts only once its own has come"
        )
    for source in plan.sources:
        if not settings.items and {"item", "items"} & set(source.given):
            warnings.append(f"the items of {source.topic} are read only under items=true")
        for name in source.fields:
            field_name, _, aspect = name.partition(".")
            if field_name == "aspects" and not (
                aspect in settings.aspects if aspect else settings.aspects
            ):
                warnings.append(f"`{name}` of {source.topic} is not in the setting `aspects`")
    return warnings


def _registry(table: dict[str, Any]) -> dict[str, Any]:
    def variable(found: re.Match[str]) -> str:
        if found[1] not in os.environ:
            raise ValueError(f"[registry] needs the variable {found[1]}, which is not set")
        return os.environ[found[1]]

    properties = {
        name: re.sub(r"\$\{(\w+)\}", variable, value) if isinstance(value, str) else value
        for name, value in _flat(table)
    }
    if not re.match(r"https?://", str(properties.get("url"))):
        raise ValueError("[registry] needs a `url` that starts with http:// or https://")
    return properties


def _sources(tables: list[Any] | None, path: Path, registry: bool) -> Iterator[Source]:
    if not tables:
        raise ValueError("there is no [[source]]")
    seen: Counter[str] = Counter()
    for number, table in enumerate(tables, 1):
        try:
            if not isinstance(table, dict):
                raise ValueError("it must be a table")
            _check_source(table, registry)
            name = f"{table['topic']}:{table['type']}"
            seen[name] += 1
            yield _source(f"{name}:{seen[name]}", table, path.parent)
        except ValueError as error:
            raise ValueError(f"source {number}: {error}") from None


def _check_source(table: dict[str, Any], registry: bool) -> None:
    _check_keys(table, _SOURCE_KEYS)
    for name in ("topic", "type", "fields"):
        if name not in table:
            raise ValueError(f"`{name}` is missing")
    if not _NAME.fullmatch(table["topic"]):
        raise ValueError(f"{table['topic']!r} cannot be a topic's name")
    _check_choice("type", table["type"], TOPIC_OF_TYPE)
    _check_choice("format", table.get("format", FORMATS[0]), FORMATS)
    _check_choice("kind of `snapshots`", table.get("snapshots", SNAPSHOTS[0]), SNAPSHOTS)
    if table.get("format") in ("avro", "protobuf") and not (registry or "schema" in table):
        raise ValueError(f"{table['format']} needs a [registry], or a file in `schema`")
    if "message" in table and "schema" not in table:
        raise ValueError("`message` needs a descriptor set in `schema`")
    if table.get("format") == "protobuf" and "schema" in table and "message" not in table:
        raise ValueError("a Protobuf `schema` needs the name of its `message`")


def _source(name: str, table: dict[str, Any], folder: Path) -> Source:
    event_type, constants = EVENT_TYPES[table["type"]], table.get("constants", {})
    fields = {re.sub(r"^aspect\.", "aspects.", n): paths for n, paths in _flat(table["fields"])}
    given = [*{"aspects" if n.startswith("aspects.") else n: None for n in fields}, *constants]
    for each in given:
        _check_choice(f"field of a {table['type']}", each, event_type.fields)
        if given.count(each) > 1:
            raise ValueError(f"`{each}` is both in `fields` and in `constants`")
    if missing := [each for each in event_type.required if each not in given]:
        raise ValueError(f"a {table['type']} needs `{missing[0]}` in `fields`")
    if "parent" in given and "item" not in given:
        raise ValueError("`parent` needs `item`")
    if "aspects" in fields and sum(each.startswith("aspects") for each in fields) > 1:
        raise ValueError("give `aspects` one path, or a path for each aspect, but not both")
    if "id" in constants:
        raise ValueError("`id` must come from the record")
    return Source(
        name,
        table["topic"],
        table["type"],
        {each: _paths(each, paths) for each, paths in fields.items()},
        constants,
        where=_conditions("where", table),
        unless=_conditions("unless", table),
        deleted=_conditions("deleted", table),
        format=table.get("format"),
        schema=folder / table["schema"] if "schema" in table else None,
        message=table.get("message"),
        append_only=table.get("append_only", False),
        timezone=_timezone(table.get("timezone")),
        snapshots=table.get("snapshots"),
    )


def _timezone(name: str | None) -> tzinfo:
    try:
        return find_zone(name)
    except UsageError as error:
        raise ValueError(str(error).replace("--timezone", "`timezone`")) from None


def _paths(name: str, given: Any) -> tuple[str, ...]:
    paths = tuple(given) if isinstance(given, list) else (given,)
    if not paths or not all(isinstance(path, str) and path for path in paths):
        raise ValueError(f"the field `{name}` must be a path; a fixed value goes in `constants`")
    return paths


def _conditions(name: str, table: dict[str, Any]) -> Conditions:
    conditions = {}
    for path, given in _flat(table.get(name, {})):
        values = given if isinstance(given, list) else [given]
        if not values or not all(isinstance(each, str | int | float) for each in values):
            raise ValueError(f"`{path}` in `{name}` must be text, a number or a flag, or a list")
        conditions[path] = tuple(values)
    return conditions


def _flat(table: dict[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `a.b = 1` as a table in a table."""
    for name, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{start}{name}.")
        else:
            yield f"{start}{name}", value


def _check_keys(table: dict[str, Any], known: Mapping[str, type]) -> None:
    for name, value in table.items():
        _check_choice("key", name, known)
        if not isinstance(value, known[name]):
            raise ValueError(f"`{name}` must be {_KIND_WORDS[known[name]]}")


def _check_choice(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise ValueError(f"{name!r} is no {what}; there are {', '.join(known)}")
