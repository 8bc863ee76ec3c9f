"""Prints records as a table, JSON Lines or CSV. Users' text stays text in each."""

import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import islice
from types import NoneType
from typing import Any

import orjson

from repstream.cli.shared import score_table
from repstream.encoding import csv_cell
from repstream.errors import terminal_safe as terminal_safe
from repstream.scores.columns import flat_columns

_Record = Mapping[str, Any]
_BATCH_ROWS = 2000
_SPOOL_BYTES = 32 << 20
_WIDEST_COLUMN = 48  # a longer cell is shown whole, and pushes only its own row aside


def print_scores(records: Iterable[_Record], format: str, wanted: str | None = None) -> None:
    """Prints sellers' or items' records. A table has their main fields, and the column `wanted`."""
    if format != "table":
        print_rows(records, format)
        return
    table = score_table.ScoreTable(wanted)
    _print_table(map(table.row, records), table.heading, table.fitted, cut=score_table.CUT_TO)


def print_rows(rows: Iterable[_Record], format: str) -> None:
    """Any dicts. Columns are their keys as first seen, with a nested dict's as `outer.inner`."""
    if format == "jsonl":
        for batch in _batches(rows):
            _write(b"".join([_json(record) + b"\n" for record in batch]))
    elif format == "csv":
        _print_csv(rows)
    else:
        _print_table(rows, str, dict)


def print_fields(fields: Iterable[tuple[str, str]]) -> None:
    """A line for each label and its text."""
    print_text("".join(f"{label:<12} {terminal_safe(text)}\n" for label, text in fields))


def print_text(text: str) -> None:
    """Write to standard output, escaping what its encoding cannot hold."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def _print_csv(records: Iterable[_Record]) -> None:
    for number, columns in enumerate(
        _spooled(records, lambda name, values: _csv_cells(values), "")
    ):
        lines = list(map(",".join, zip(*columns.values(), strict=True)))
        if number == 0:
            lines.insert(0, ",".join(map(csv_cell, columns)))
        if sys.stdout.isatty():
            lines = list(map(terminal_safe, lines))
        _write("\n".join([*lines, ""]).encode())


def _print_table(
    records: Iterable[_Record],
    heading: Callable[[str], str],
    choose: Callable[[dict[str, int]], dict[str, int]],
    cut: Collection[str] = (),
) -> None:
    """`choose` gets every column's width, and gives those to show. Cells of `cut` keep to it."""
    widths: dict[str, int] = {}
    worded: set[str] = set()  # these stand left, and numbers right

    def measured(name: str, values: list[Any]) -> list[str]:
        cells = _table_cells(values)
        widest = max(map(len if "".join(cells).isascii() else _width, cells))
        least = widths.get(name) or _width(terminal_safe(heading(name)))
        widths[name] = max(least, min(widest, _WIDEST_COLUMN))
        if any(issubclass(kind, str) for kind in set(map(type, values))):
            worded.add(name)
        return cells

    for number, columns in enumerate(_spooled(records, measured, "-")):
        padded = []
        for name, width in choose(widths).items():
            cells = [terminal_safe(heading(name)), *columns[name]] if number == 0 else columns[name]
            if name in cut:
                keep_end = name != "hidden.alerts"
                cells = [_shortened(cell, width, keep_end=keep_end) for cell in cells]
            padded.append(_padded(cells, width, name in worded))
        print_text("".join(["  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True)]))


def _spooled(
    records: Iterable[_Record], show: Callable[[str, list[Any]], list[str]], absent: str
) -> Iterator[dict[str, list[str]]]:
    """Runs of cells by column, held back on disk until the last record has shown every column."""
    names: dict[str, None] = {}
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        for batch in _batches(records):
            columns = {name: show(name, values) for name, values in flat_columns(batch)}
            names.update(dict.fromkeys(columns))
            spool.write(orjson.dumps([len(batch), columns]) + b"\n")
        spool.seek(0)
        for count, columns in map(orjson.loads, spool):
            yield {name: columns.get(name) or [absent] * count for name in names}


def _batches(records: Iterable[_Record]) -> Iterator[list[_Record]]:
    remaining = iter(records)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        yield batch


def _csv_cells(values: list[Any]) -> list[str]:
    if set(map(type, values)) <= {int, float, NoneType}:
        return _json(values)[1:-1].decode().replace("null", "").split(",")
    return list(map(csv_cell, values))


def _table_cells(values: list[Any]) -> list[str]:
    kinds = set(map(type, values))
    if kinds <= {float, NoneType}:
        return ["-" if value is None or value != value else f"{value:.4f}" for value in values]
    if kinds <= {int, str}:
        return list(map(terminal_safe, map(str, values)))
    return list(map(_table_cell, values))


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


def _shortened(cell: str, width: int, keep_end: bool) -> str:
    """Ids often differ only at the end."""
    if (len(cell) if cell.isascii() else _width(cell)) <= width:
        return cell
    end = cell[-(width // 4) :] if keep_end else ""
    start = cell[: width - len(end)]
    while _width(shortened := f"{start}...{end}") > width:
        start = start[:-1]
    return shortened


def _padded(cells: list[str], width: int, left: bool) -> list[str]:
    pad = str.ljust if left else str.rjust
    if "".join(cells).isascii():
        return [pad(cell, width) for cell in cells]
    return [pad(cell, width + len(cell) - _width(cell)) for cell in cells]


def _width(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def _json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _write(data: bytes) -> None:
    """UTF-8 whatever the locale, since a program reads it."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
    else:
        sys.stdout.write(data.decode())
