"""JSON that is not a log of events: an array, an array inside an object, or a row a line."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import ijson
import orjson

from repstream.errors import UsageError
from repstream.events.records import Records, Source
from repstream.files.base.grid import Grid, Row, cell_text, flatten
from repstream.files.base.options import CHUNK_EVENTS
from repstream.files.formats.text import MAX_ROW_BYTES, Text

Items = Callable[[], Iterator[tuple[int, Any]]]  # numbered values, from the top each time
_MAX_FIELDS = 2000
_MAX_DEPTH = 64
# ijson 3.6 crashes the process on an integer that is too long for Python, whose least limit is 640.
_MAX_DIGITS = 640
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"000000000")
_STEP_BYTES = 1 << 16


def line_items(text: Text) -> Items:
    def items() -> Iterator[tuple[int, Any]]:
        for number, line in text.lines():
            if line.strip():
                try:
                    yield number, orjson.loads(line)
                except orjson.JSONDecodeError:
                    yield number, line

    return items


def document_items(text: Text) -> Items:
    """The items of the document's main array, numbered from 1, and read as a stream."""
    with _parsing(text):
        path = _main_path(text)

    def items() -> Iterator[tuple[int, Any]]:
        with _parsing(text):
            yield from enumerate(ijson.items(_Stream(text), path, multiple_values=True), 1)

    return items


def json_grid(items: Items, format: str) -> Grid:
    fields: dict[str, None] = {}
    for _, item in items():
        if isinstance(item, dict) and len(fields) < _MAX_FIELDS:
            fields.update(dict.fromkeys(flatten(item)))
    header = list(fields)[:_MAX_FIELDS]

    def rows() -> Iterator[Row]:
        yield 0, header
        for number, item in items():
            if isinstance(item, dict):
                flat = flatten(item)
                yield number, [cell_text(flat.get(name)) for name in header]
            else:  # one cell too many marks the row as broken
                yield number, [""] * len(header) + [str(item)[:1000] or "''"]

    return Grid(format, rows, named=True)


def read_event_items(items: Items, source: Source, max_event_bytes: int) -> Iterator[Records]:
    numbered = items()
    while batch := [
        (at, _event(item, max_event_bytes)) for at, item in islice(numbered, CHUNK_EVENTS)
    ]:
        yield Records(source, [event for _, event in batch], [at for at, _ in batch])


def _event(item: Any, max_bytes: int) -> bytes:
    try:
        return bytes(memoryview(orjson.dumps(item, default=float))[: max_bytes + 1])
    except orjson.JSONEncodeError:  # a number of over 64 bits, which only json writes
        return json.dumps(item, default=float).encode()[: max_bytes + 1]


def _main_path(text: Text) -> str:
    """Where the rows are: the outermost array with the most objects, or else the top."""
    objects: Counter[str] = Counter()
    arrays: list[str] = []
    fields: defaultdict[str, set[str]] = defaultdict(set)  # of each array's first object
    depth = 0
    for path, event, name in ijson.parse(_Stream(text), multiple_values=True):
        if event in ("start_map", "start_array"):
            if (depth := depth + 1) > _MAX_DEPTH:
                raise UsageError(f"{text.name}: its JSON is nested more than {_MAX_DEPTH} deep")
            if event == "start_array":
                arrays.append(f"{path}.item" if path else "item")
            elif depth == 1 or arrays == [path]:
                objects[path] += 1
        elif event in ("end_map", "end_array"):
            depth -= 1
            if event == "end_array":
                arrays.pop()
        elif event == "map_key" and objects[path] == 1 and len(fields[path]) < _MAX_FIELDS:
            fields[path].add(name)
    tops = objects.pop("", 0)
    path, count = max(objects.items(), key=lambda pair: pair[1], default=("", 0))
    if tops > 1 and count <= 5 * tops:
        return ""
    alike = [
        other
        for other in objects
        if other != path and len(fields[other] & fields[path]) * 2 > len(fields[path])
    ]
    if alike:
        text.warn(
            f"only the list {path.removesuffix('.item')[:60]!r} is read, and not "
            f"{sum(objects[other] for other in alike):,} like items in others, such as "
            f"{alike[0].removesuffix('.item')[:60]!r}; save them as one list"
        )
    return path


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
