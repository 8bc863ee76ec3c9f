"""JSON that is not a log of events: an array, an array inside an object, or a row a line."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from typing import Any

import ijson
import orjson

from repstream.errors import UsageError
from repstream.events.records import Records, Source
from repstream.files.base.grid import Grid, Row, cell_text, flatten, json_or_text
from repstream.files.base.options import CHUNK_EVENTS
from repstream.files.cells.vocabulary import likely_places
from repstream.files.formats.text import MAX_ROW_BYTES, Text

Items = Callable[[], Iterator[tuple[int, Any]]]  # numbered values, from the top each time
_MAX_FIELDS = 2000
_MAX_DEPTH = 64
# ijson 3.6 crashes the process on an integer that is too long for Python, whose least limit is 640.
_MAX_DIGITS = 640
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"000000000")
_STEP_BYTES = 1 << 16


def line_grids(text: Text, sample: list[dict[str, Any]]) -> list[Grid]:
    """Give the lines as a table, and then each list in the sampled ones that may hold ratings."""

    def items() -> Iterator[tuple[int, Any]]:
        return ((number, json_or_text(line)) for number, line in text.lines() if line.strip())

    def within(inner: str) -> Iterator[tuple[int, Any]]:
        return enumerate((row for _, each in items() for row in _rows_in(each, "item", inner)), 1)

    firsts = {k: v[0] for each in sample for k, v in each.items() if v and isinstance(v, list)}
    rated = [k for k, v in firsts.items() if type(v) is dict and likely_places("value", [*v])]
    inner = [json_grid(partial(within, name), "JSON Lines", name) for name in rated]
    return [json_grid(items, "JSON Lines", "item" if inner else None), *inner]


def document_lists(text: Text) -> dict[str, Items]:
    """Give the document's longest list and any other that may hold ratings, by name, as streams."""

    def items(path: str, inner: str) -> Iterator[tuple[int, Any]]:
        with _parsing(text):
            values = ijson.items(_Stream(text), path, multiple_values=True)
            if inner or not path:
                values = (row for each in values for row in _rows_in(each, name_of(path), inner))
            yield from enumerate(values, 1)

    def name_of(*path: str) -> str:
        return re.sub(r"\.item\b|^item\.", "", ".".join(path)).strip(".")

    with _parsing(text):
        return {name_of(*path): partial(items, *path) for path in _list_paths(text)}


def _rows_in(value: Any, name: str, inner: str) -> Iterable[Any]:
    """Give the objects of an inner list, each with its owner's fields, or a data frame's rows."""
    if not isinstance(value, dict) or not value:
        return [] if inner else [value]
    if inner:
        rows = value[inner] if isinstance(value.get(inner), list) else []
        return ({name: value, **row} if isinstance(row, dict) else row for row in rows)
    kinds, parts = set(map(type, value.values())), value.values()
    if kinds == {list} and {"columns", "data"} <= value.keys():
        names = list(map(str, value["columns"]))
        return (dict(zip(names, r, strict=False)) if type(r) is list else r for r in value["data"])
    if kinds == {list} and len(set(map(len, parts))) == 1:
        return (dict(zip(value, row, strict=True)) for row in zip(*parts, strict=True))
    if kinds == {dict} and len(value) > 2 and likely_places("value", list(value)[:_MAX_FIELDS]):
        keys = dict.fromkeys(chain.from_iterable(parts))
        return ({column: cells.get(key) for column, cells in value.items()} for key in keys)
    return parts if kinds == {dict} and len(set(map(frozenset, parts))) < len(parts) else [value]


def json_grid(items: Items, format: str, name: str | None = None) -> Grid:
    places: dict[str, int] = {}

    def rows() -> Iterator[Row]:
        for _, item in () if places else items():
            for field in flatten(item) if isinstance(item, dict) else ():
                if len(places) < _MAX_FIELDS:
                    places.setdefault(field, len(places))
        yield 0, list(places)
        for number, item in items():
            cells = [""] * len(places)
            for field, value in flatten(item).items() if isinstance(item, dict) else ():
                if field in places:
                    cells[places[field]] = cell_text(value)
            # One cell too many marks the row as broken.
            yield number, cells if isinstance(item, dict) else [*cells, str(item)[:1000] or "''"]

    return Grid(format, rows, named=True, sheet=name)


def events(items: Items, name: str, max_bytes: int) -> Iterator[Records]:
    numbered = items()
    while batch := {at: _event(item, max_bytes) for at, item in islice(numbered, CHUNK_EVENTS)}:
        yield Records(Source(name), list(batch.values()), list(batch))


def _event(item: Any, max_bytes: int) -> bytes:
    try:
        return bytes(memoryview(orjson.dumps(item, default=float))[: max_bytes + 1])
    except orjson.JSONEncodeError:  # a number of over 64 bits, which only json writes
        return json.dumps(item, default=float).encode()[: max_bytes + 1]


def _list_paths(text: Text) -> list[tuple[str, str]]:
    """Find the outermost arrays of objects, longest first, or else the top; then lists in them."""
    objects: Counter[str] = Counter()
    arrays: list[str] = []
    fields: defaultdict[str, set[str]] = defaultdict(set)  # of each array's first object
    depth, inner = 0, dict[str, tuple[str, str]]()
    for path, event, name in ijson.parse(_Stream(text), multiple_values=True):
        if event in ("start_map", "start_array"):
            if (depth := depth + 1) > _MAX_DEPTH:
                raise UsageError(f"{text.name}: its JSON is nested more than {_MAX_DEPTH} deep")
            if event == "start_array":
                arrays.append(f"{path}.item" if path else "item")
            elif depth == 1 or arrays == [path]:
                objects[path] += 1
            elif arrays[1:] == [path] and path not in inner and len(inner) < _MAX_FIELDS:
                inner[path] = arrays[0], path[len(arrays[0]) + 1 : -len(".item")]
        elif event in ("end_map", "end_array"):
            depth -= 1
            if event == "end_array":
                arrays.pop()
        elif event == "map_key" and arrays and ((at := arrays[-1]) in inner or objects[at] == 1):
            fields[at].update([name] * (len(fields[at]) < _MAX_FIELDS))
    tops = objects.pop("", 0)
    longest, *others = [path for path, _ in objects.most_common()] or [""]
    if tops > 1 and objects[longest] <= 5 * tops:
        return [("", "")]
    rest = {path: (path, "") for path in others} | inner
    return [(longest, ""), *(rest[at] for at in rest if likely_places("value", list(fields[at])))]


@contextmanager
def _parsing(text: Text) -> Iterator[None]:
    try:
        yield
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        detail = error.args[0] if error.args else ""
        lines = detail.decode(errors="replace") if isinstance(detail, bytes) else str(detail)
        cause, _, rest = lines.partition("\n")
        place = " ".join(rest.partition("\n")[0].split())
        near = f" near {place!r}" if place else ""
        raise UsageError(f"{text.name} is not valid JSON{near}: {cause}") from None


class _Stream:
    """The text as the file that ijson wants."""

    def __init__(self, text: Text) -> None:
        self._name = text.name
        self._unbroken = 0
        self._tail = b""
        self._pieces = (
            block[start : start + _STEP_BYTES]
            for block in text.blocks(checked=True)
            for start in range(0, len(block), _STEP_BYTES)
        )

    def read(self, size: int) -> bytes:
        piece = next(self._pieces, b"") if size else b""
        self._unbroken = 0 if b"}" in piece else self._unbroken + len(piece)
        if self._unbroken > MAX_ROW_BYTES:
            raise UsageError(f"{self._name}: an item is over {MAX_ROW_BYTES >> 20} MB, the limit")
        shape = self._tail + piece.translate(_DIGITS_AS_ZERO)
        if b"0" * (_MAX_DIGITS + 1) in shape:
            raise UsageError(f"{self._name}: a number has over {_MAX_DIGITS} digits, the limit")
        self._tail = shape[-_MAX_DIGITS:]
        return piece
