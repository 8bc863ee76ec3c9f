"""Tells a file's format from its content, and reads it as records."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

from repstream.errors import UsageError
from repstream.events.decode import decode
from repstream.events.records import Records, Source
from repstream.events.types import EVENT_TYPES
from repstream.files.base.grid import Grid, json_or_text
from repstream.files.base.options import Reading, ReadOptions, Report, Warn
from repstream.files.base.tally import RowTally
from repstream.files.formats import binary, opening
from repstream.files.formats.delimited import delimited_grid
from repstream.files.formats.dump import is_dump_header, read_dump
from repstream.files.formats.opening import HeldTable, Input, Readable
from repstream.files.formats.text import Text
from repstream.files.rows.overlaps import reconciled
from repstream.files.rows.table import Table
from repstream.files.rows.writing import NO_TIME, reworded
from repstream.files.suggestion import chosen_layout
from repstream.settings import Settings
from repstream.times import format_time

_OLD_WORKBOOK_MARK = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"SQLite format": "a database",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}
_EVENT_TYPES = tuple(EVENT_TYPES)
_FOR_EVENTS_TOO: dict[str, Any] = {"encoding": None, "extra_column": None, "keep_ids": False}
_SAMPLE_LINES = 1000
_SAMPLE_LINE_BYTES = 1 << 20
_LOG_NAME = re.compile(r"\.(jsonl|ndjson)(\.\w+)?$", re.I)
_SPREAD = re.compile(rb"\s*([{\[]\s*$|\[\s*\{)")  # an array, or an object over several lines
_DOCUMENT_START = re.compile(rb'\s*(\[\s*(\{|\]|$)|\{\s*("|$))')


@dataclass(frozen=True)
class OpenFile:
    """A file whose format and conventions are settled."""

    name: str
    format: str
    records: Callable[[], Iterator[Records]]
    share_read: Callable[[], float] = lambda: 1
    encoding: str | None = None
    table: Table | None = None
    decisions: dict[str, bytes] | None = None  # a dump's, by key, once its records have been read

    def check(self) -> None:
        """Raises UsageError for a table that must not be scored as it is."""
        if self.table and self.table.survey.problem:
            raise UsageError(f"{self.name}: {self.table.survey.problem.text}")

    def tallied(self, tally: RowTally) -> Iterator[Records]:
        if self.table:
            tally.tables[self.name].append(self.table.fates)
            tally.id_roles |= {"order", "review"} & self.table.layout.places.keys()
        for records in self.records():
            tally.events += 0 if self.table else len(records.values)
            yield records
        tally.decisions |= self.decisions or {}


def read_records(
    paths: Iterable[Readable],
    settings: Settings,
    options: ReadOptions | None = None,
    *,
    report: Report | None = None,
    warn: Warn | None = None,
    now_us: int | None = None,
    after_file: Callable[[str], None] | None = None,
    tally: RowTally | None = None,
    until_us: int | None = None,
) -> Iterator[Records]:
    """The files' events, undecoded, in file order. `-` is standard input.

    `after_file` gets each file's name once its last chunk has been taken. `tally` hears what
    becomes of each row. Rows from `until_us` on are still given, but bear on no other row.
    Raises UsageError for a file that is unreadable, empty or ambiguous.
    """
    now_us = time.time_ns() // 1000 if now_us is None else now_us
    reading = Reading(settings, options or ReadOptions(), now_us, warn or Reading.warn, until_us)
    yield from usable_records(paths, reading, tally or RowTally(), report, after_file, sure=False)


def usable_records(
    paths: Iterable[Readable],
    reading: Reading,
    tally: RowTally,
    report: Report | None = None,
    after_file: Callable[[str], None] | None = None,
    sure: bool = True,
) -> Iterator[Records]:
    """As `read_records`. If `sure`, it raises UsageError too for a file with no usable event."""
    with open_files(list(paths), reading, report) as files:
        tables = sum(file.table is not None for file in files)
        for file in files:
            file.check()
        for number, file in enumerate(files):
            is_usable, cause = not sure, ""
            for records in file.tallied(tally):
                if not is_usable:  # as a rule, only a file's first chunk is decoded twice
                    decoded = decode(records, reading.settings, reading.now_us)
                    is_usable = bool(decoded.kind.any())
                    for first in decoded.rejections[: not cause]:
                        cause = f"; the first: {reworded(first).message}"
                yield records
                if report:
                    report(tables + number + file.share_read(), tables + len(files))
            if not is_usable:
                if file.table and NO_TIME in cause:
                    flags = file.table.layout.columns_flag("time", None)
                    today = format_time(reading.now_us)[:10]
                    cause += f"; to give every row one time, use {flags} --date {today}"
                raise UsageError(f"{file.name} has no usable row{cause}")
            if after_file:
                after_file(file.name)


@contextmanager
def open_files(
    paths: list[Readable], reading: Reading, report: Report | None = None
) -> Iterator[list[OpenFile]]:
    """Open the files together, since a row in one may repeat or replace one in another."""
    if sum(str(path) == opening.STANDARD_INPUT for path in paths) > 1:
        raise UsageError("standard input can be read only once")
    files: list[OpenFile] = []
    checked = 0

    def progress() -> None:  # checking a table counts for as much as giving its events
        if report and isinstance(file, Input):
            report(checked + file.share_read, 2 * len(paths))

    with ExitStack() as stack:
        for file in paths:
            if not isinstance(file, Input | HeldTable):
                file = stack.enter_context(opening.open_input(file))
            own = replace(reading, warn=_once_each(file.name, reading.warn), progress=progress)
            files.append(_opened(file, own))
            checked += files[-1].table is not None
        with reconciled([each.table for each in files if each.table]):
            yield files


def _once_each(name: str, warn: Warn) -> Warn:
    said: set[str] = set()

    def warn_once(text: str) -> None:
        if text not in said and len(said) < 50:
            said.add(text)
            warn(f"{name}: {text}")

    return warn_once


def _opened(file: Input | HeldTable, reading: Reading) -> OpenFile:
    if isinstance(file, HeldTable):
        return _table(file.name, [file.grid], reading)
    found, encoding = contents_of(file, reading)
    if isinstance(found, list):
        found = _table(file.name, found, reading)
    elif replace(reading.options, **_FOR_EVENTS_TOO) != ReadOptions():
        reading.warn("it holds events, so the flags for tables do not apply to it")
    file.rest()
    share_read = found.share_read if found.table else lambda: file.share_read
    return replace(found, encoding=encoding, share_read=share_read)


def contents_of(file: Input, reading: Reading) -> tuple[OpenFile | list[Grid], str | None]:
    """Gives a file's events, or else its tables; and its encoding, if it is text."""
    head, options = file.head(), reading.options
    for mark, format in _OTHER_FORMATS.items():
        if head.lstrip().lower().startswith(mark.lower()):
            raise UsageError(f"{file.name} is {format}; save it as CSV, JSON or xlsx")
    if head.startswith((opening.ZIP_MARK, _OLD_WORKBOOK_MARK)):
        return binary.workbook_grids(file, options.sheet is not None), None
    if head.startswith(b"PAR1\x15"):
        return [binary.parquet_grid(file)], None
    text = Text(file, options.encoding, reading.warn)
    return _text(text, reading), text.encoding


def _text(text: Text, reading: Reading) -> OpenFile | list[Grid]:
    name, limit = text.name, reading.settings.max_event_bytes
    if not (lines := _first_lines(text)):
        raise UsageError(f"{name} is empty")
    values = [json_or_text(line.decode(errors="replace")) for line in lines]
    objects = [value for value in values if isinstance(value, dict) and value]
    if is_dump_header(values[0]):
        decisions: dict[str, bytes] = {}
        return OpenFile(name, "dump", lambda: read_dump(text, decisions), decisions=decisions)
    starts_document, mostly = _DOCUMENT_START.match(lines[0]), len(objects) * 2 > len(lines)
    # An array may keep one item on each line, and then only its last looks like a log's.
    array = starts_document and lines[0].lstrip().startswith(b"[") and len(objects) <= 1
    array = array and isinstance(values[0], str) and lines[-1].rstrip().endswith(b"]")
    is_named_log = _LOG_NAME.search(name) and not objects and not _SPREAD.match(lines[0])
    if is_named_log or (_are_events(objects, reading.options) and not array):
        return OpenFile(name, "JSON Lines events", lambda: text.events(limit))
    if starts_document or mostly:
        from repstream.files.formats import json_rows  # ijson takes a while to load

        if mostly and len(objects) > 1:
            return json_rows.line_grids(text, objects)
        lists = json_rows.document_lists(text)
        items = next(iter(lists.values()))
        if _are_events([item for _, item in islice(items(), _SAMPLE_LINES)], reading.options):
            return OpenFile(name, "JSON events", lambda: json_rows.events(items, name, limit))
        return [json_rows.json_grid(lists[each], "JSON", each) for each in lists]
    if lines[0].startswith((b"```", b"//")) and any(map(_DOCUMENT_START.match, lines[1:4])):
        raise UsageError(f"{name} has a comment or a code fence above its JSON; remove it")
    if len(re.findall(rb"[\0-\x08]", lines[0])) > 8 and re.search(rb"[\x01-\x08]", lines[0]):
        raise UsageError(f"{name} is not text, a workbook or Parquet")
    return [delimited_grid(text, reading.options)]


def _are_events(items: list[Any], options: ReadOptions) -> bool:
    events = (item for item in items if isinstance(item, dict) and item.get("type") in _EVENT_TYPES)
    return any("time" in item or options.columns is None for item in events)


def _table(name: str, grids: list[Grid], reading: Reading) -> OpenFile:
    try:
        table = Table(*chosen_layout(grids, reading), reading)
    except UsageError as error:
        named = str(error).startswith((name + ":", name + " ", f"cannot read {name}"))
        raise UsageError(str(error) if named else f"{name}: {error}") from None
    records, rows = partial(table.records, Source(name)), table.survey.rows
    return OpenFile(name, table.grid.format, records, lambda: table.rows_read / rows, table=table)


def _first_lines(text: Text) -> list[bytes]:
    found: list[bytes] = []
    for _, lines in text.line_batches(_SAMPLE_LINE_BYTES):
        found += islice(filter(bytes.strip, lines), _SAMPLE_LINES - len(found))
        if len(found) == _SAMPLE_LINES or sum(map(len, found)) > 8 * _SAMPLE_LINE_BYTES:
            break
    return found
