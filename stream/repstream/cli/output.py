"""Prints records as a table, JSON Lines or CSV. Users' text stays text in each."""

import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, zip_longest
from typing import Any

import orjson

_Record = Mapping[str, Any]
_BATCH_ROWS = 2000
_SPOOL_BYTES = 32 << 20
_WIDEST_COLUMN = 48  # a longer cell is shown whole, and pushes only its own row aside
_FORMULA = re.compile(r"^[\t\r\n]|^\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Where the list separator is a semicolon, a spreadsheet starts a cell there, quoted or not.
_INNER_FORMULA = re.compile(r"([;\t\r\n])(?=[ \"]*[=+\-@])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def print_scores(records: Iterable[_Record], format: str) -> None:
    """Score records. The table's headings drop `hidden.` from all but the score."""
    _print(records, format, _score_heading)


def print_rows(rows: Iterable[_Record], format: str) -> None:
    """Any dicts. Columns are their keys as first seen, with a nested dict's as `outer.inner`."""
    _print(rows, format, str)


def print_text(text: str) -> None:
    """Write to standard output, escaping what its encoding cannot hold."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def terminal_safe(text: str) -> str:
    """One line that cannot move the cursor, change colours or reverse what follows it."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _print(records: Iterable[_Record], format: str, heading: Callable[[str], str]) -> None:
    if format == "jsonl":
        for batch in _batches(records):
            _write(b"".join([_json(record) + b"\n" for record in batch]))
    elif format == "csv":
        _print_csv(records)
    else:
        _print_table(records, heading)


def _print_csv(records: Iterable[_Record]) -> None:
    columns: dict[str, int] = {}
    for number, rows in enumerate(_spooled(records, columns, _csv_cell)):
        if number == 0:
            rows.insert(0, [_csv_cell(name) for name in columns])
        lines = list(map(",".join, rows))
        if sys.stdout.isatty():
            lines = list(map(terminal_safe, lines))
        _write("\n".join([*lines, ""]).encode())


def _print_table(records: Iterable[_Record], heading: Callable[[str], str]) -> None:
    columns: dict[str, int] = {}
    widths: dict[int, int] = {}
    worded: set[str] = set()

    def noting_words() -> Iterator[_Record]:
        for record in map(_flat, records):
            worded.update([name for name, value in record.items() if isinstance(value, str)])
            yield record

    def measure(rows: list[list[str]]) -> None:
        for at, cells in enumerate(zip_longest(*rows, fillvalue="")):
            widest = max(map(len if all(map(str.isascii, cells)) else _width, cells))
            widths[at] = max(widths.get(at, 0), min(widest, _WIDEST_COLUMN))

    batches = _spooled(noting_words(), columns, _table_cell, measure, flat=True)
    for number, rows in enumerate(batches):
        if number == 0:
            rows.insert(0, [terminal_safe(heading(name)) for name in columns])
            measure(rows[:1])
        cells = zip(columns, zip(*rows, strict=True), strict=True)
        padded = [_padded(each, widths[columns[name]], name in worded) for name, each in cells]
        print_text("".join(["  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True)]))


def _spooled(
    records: Iterable[_Record],
    columns: dict[str, int],
    show: Callable[[Any], str],
    measure: Callable[[list[list[str]]], None] | None = None,
    *,
    flat: bool = False,
) -> Iterator[list[list[str]]]:
    """Rows of cells, held back on disk until the last record has shown every column."""
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        for batch in _batches(records if flat else map(_flat, records)):
            rows = []
            for record in batch:
                if not record.keys() <= columns.keys():
                    for name in record:
                        columns.setdefault(name, len(columns))
                rows.append(list(map(show, map(record.get, columns))))
            if measure:
                measure(rows)
            spool.write(orjson.dumps(rows) + b"\n")
        spool.seek(0)
        for rows in map(orjson.loads, spool):
            yield [row + [show(None)] * (len(columns) - len(row)) for row in rows]


def _batches(records: Iterable[_Record]) -> Iterator[list[_Record]]:
    remaining = iter(records)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        yield batch


def _flat(record: _Record) -> _Record:
    """One level only: deeper keys may be users' text, and would make a column each."""
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat.update({f"{name}.{inner}": each for inner, each in value.items()})
        else:
            flat[name] = value
    return flat


def _score_heading(name: str) -> str:
    return name.removesuffix(".score").removeprefix("hidden.").removeprefix("public.")


def _csv_cell(value: Any) -> str:
    if type(value) in (int, float):
        return repr(value) if value == value else ""
    if value is None:
        return ""
    if isinstance(value, str):
        text = _encodable("'" + value if _FORMULA.match(value) else value)
    else:
        text = _json(value).decode()
    if not _NEEDS_QUOTES.search(text):
        return text
    return '"' + _INNER_FORMULA.sub(r"\1'", text).replace('"', '""') + '"'


def _table_cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4f}" if value == value else "-"
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_table_cell, value)) + "]"
    if isinstance(value, dict):
        pairs = (f"{_table_cell(key)}: {_table_cell(each)}" for key, each in value.items())
        return "{" + ", ".join(pairs) + "}"
    return terminal_safe(str(value))


def _padded(cells: tuple[str, ...], width: int, left: bool) -> list[str]:
    pad = str.ljust if left else str.rjust
    return [
        pad(cell, width if cell.isascii() else width + len(cell) - _width(cell)) for cell in cells
    ]


def _width(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def _encodable(text: str) -> str:
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _write(data: bytes) -> None:
    """UTF-8 whatever the locale, since a program reads it."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
    else:
        sys.stdout.write(data.decode())
