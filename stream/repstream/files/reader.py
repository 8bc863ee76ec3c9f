"""Tells a file's format from its content, and reads it as records."""

import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import orjson

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.events.records import TOPIC_OF_TYPE, Records, Source
from repstream.files.base.grid import Grid
from repstream.files.base.options import ReadOptions, Report, Warn
from repstream.files.base.reading_progress import ReadingProgress
from repstream.files.base.tally import RowTally
from repstream.files.formats import binary
from repstream.files.formats.delimited import delimited_grid
from repstream.files.formats.dump import is_dump_header, read_dump
from repstream.files.formats.opening import (
    STANDARD_INPUT,
    ZIP_MARK,
    HeldTable,
    Input,
    Readable,
    open_input,
)
from repstream.files.formats.text import Text
from repstream.files.layouts.columns import find_layout
from repstream.files.layouts.guessing import MissingColumnsError
from repstream.files.layouts.layout import Layout
from repstream.files.rows.overlaps import reconciled
from repstream.files.rows.table import Table
from repstream.files.suggestion import checked
from repstream.settings import Settings

Path = str | os.PathLike[str]
_OLD_WORKBOOK_MARK = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"SQLite format": "a database",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}
_EVENT_TYPES = (*TOPIC_OF_TYPE, "watermark")
_SAMPLE_LINES = 1000
_SAMPLE_LINE_BYTES = 1 << 20
_LOG_NAME = re.compile(r"\.(jsonl|ndjson)(\.\w+)?$", re.I)
_DOCUMENT_START = re.compile(rb'\s*(\[\s*(\{|\]|$)|\{\s*("|$))')


@dataclass(frozen=True)
class OpenFile:
    """A file whose format and conventions are settled."""

    name: str
    format: str
    records: Callable[[], Iterator[Records]]
    share_read: Callable[[], float]
    encoding: str | None = None
    table: Table | None = None
    decisions: dict[str, bytes] | None = None  # a dump's, by key, once its records have been read

    def check(self) -> None:
        """Raises UsageError for a table that must not be scored as it is."""
        if self.table and self.table.survey.problem:
            raise UsageError(f"{self.name}: {self.table.survey.problem.text}")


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
    paths, tally, options = list(paths), tally or RowTally(), options or ReadOptions()
    progress = ReadingProgress(len(paths), report)
    with open_files(paths, settings, options, warn, now_us, until_us, progress) as files:
        for file in files:
            file.check()
        for done, file in enumerate(files):
            for records in tallied(file, tally):
                yield records
                progress.gave(done + file.share_read())
            if after_file:
                after_file(file.name)


def tallied(file: OpenFile, tally: RowTally) -> Iterator[Records]:
    if file.table:
        tally.add_table(file.name, file.table.fates)
    for records in file.records():
        tally.events += 0 if file.table else len(records.values)
        yield records
    tally.decisions |= file.decisions or {}


@contextmanager
def open_files(
    paths: Iterable[Readable],
    settings: Settings,
    options: ReadOptions,
    warn: Warn | None = None,
    now_us: int | None = None,
    until_us: int | None = None,
    progress: ReadingProgress | None = None,
) -> Iterator[list[OpenFile]]:
    """The files are opened together, since a row in one may repeat or replace one in another."""
    paths = list(paths)
    names = [os.fspath(path) for path in paths if isinstance(path, str | os.PathLike)]
    if names.count(STANDARD_INPUT) > 1:
        raise UsageError("standard input can be read only once")
    now_us = time.time_ns() // 1000 if now_us is None else now_us
    with ExitStack() as stack:
        files = []
        for path in paths:
            file = (
                path
                if isinstance(path, Input | HeldTable)
                else stack.enter_context(open_input(path))
            )
            tell = _once_each(file.name, warn)
            watch = _watcher(file, progress)
            opener = _Opener(file.name, settings, options, now_us, tell, until_us, watch)
            files.append(opener.open(file))
        with reconciled([each.table for each in files if each.table], settings):
            yield files


def _watcher(file: Input | HeldTable, progress: ReadingProgress | None) -> Callable[[Grid], Grid]:
    if progress and isinstance(file, Input):
        return lambda grid: progress.watched(grid, lambda: file.share_read)
    return lambda grid: grid


def _once_each(name: str, warn: Warn | None) -> Warn:
    said: set[str] = set()

    def warn_once(text: str) -> None:
        if warn and text not in said and len(said) < 20:
            said.add(text)
            warn(f"{name}: {text}")

    return warn_once


@dataclass(frozen=True)
class _Opener:
    name: str
    settings: Settings
    options: ReadOptions
    now_us: int
    warn: Warn
    until_us: int | None
    watch: Callable[[Grid], Grid]

    def open(self, file: Input | HeldTable) -> OpenFile:
        if isinstance(file, HeldTable):
            return self._table([file.grid])
        opened = self._bytes(file)
        file.rest()
        return opened

    def _bytes(self, file: Input) -> OpenFile:
        head = file.head()
        if head.startswith((ZIP_MARK, _OLD_WORKBOOK_MARK)):
            return self._table(binary.workbook_grids(file, self.options.sheet is not None))
        if head.startswith(b"PAR1\x15"):
            return self._table([binary.parquet_grid(file)])
        for mark, format in _OTHER_FORMATS.items():
            if head.lstrip().lower().startswith(mark.lower()):
                raise UsageError(f"{self.name} is {format}; save it as CSV, JSON or xlsx")
        text = Text(file, self.options.encoding, self.warn)
        opened = self._text(text)
        share_read = opened.share_read if opened.table else lambda: file.share_read
        return replace(opened, encoding=text.encoding, share_read=share_read)

    def _text(self, text: Text) -> OpenFile:
        lines = _first_lines(text)
        if not lines:
            raise UsageError(f"{text.name} is empty")
        values = [_parsed(line) for line in lines]
        objects = [value for value in values if isinstance(value, dict) and value]
        if is_dump_header(values[0]):
            decisions: dict[str, bytes] = {}
            file = self._events("dump", lambda: read_dump(text, decisions))
            return replace(file, decisions=decisions)
        starts_document = _DOCUMENT_START.match(lines[0])
        # An array may keep one item on each line, and then only its last looks like a log's.
        array = starts_document and lines[0].lstrip().startswith(b"[") and len(objects) <= 1
        if self._are_events(objects) and not (array and _ends_array(lines, values)):
            return self._event_lines(text)
        if _LOG_NAME.search(text.name) and not objects and not _is_spread(lines):
            return self._event_lines(text)
        if starts_document or len(objects) * 2 > len(lines):
            return self._json(text, by_line=len(objects) > 1 and len(objects) * 2 > len(lines))
        if lines[0].startswith((b"```", b"//")) and any(map(_DOCUMENT_START.match, lines[1:4])):
            raise UsageError(f"{text.name} has a comment or a code fence above its JSON; remove it")
        if len(re.findall(rb"[\0-\x08]", lines[0])) > 8 and re.search(rb"[\x01-\x08]", lines[0]):
            raise UsageError(f"{text.name} is not text, a workbook or Parquet")
        return self._table([delimited_grid(text, self.options)])

    def _json(self, text: Text, *, by_line: bool) -> OpenFile:
        from repstream.files.formats import json_rows  # ijson takes a while to load

        if by_line:
            return self._table([json_rows.json_grid(json_rows.line_items(text), "JSON Lines")])
        items = json_rows.document_items(text)
        if self._are_events([item for _, item in islice(items(), _SAMPLE_LINES)]):
            source, limit = Source(text.name), self.settings.max_event_bytes
            return self._events(
                "JSON events", lambda: json_rows.read_event_items(items, source, limit)
            )
        return self._table([json_rows.json_grid(items, "JSON")])

    def _are_events(self, items: list[Any]) -> bool:
        return any(
            isinstance(item, dict)
            and item.get("type") in _EVENT_TYPES
            and ("time" in item or self.options.columns is None)
            for item in items
        )

    def _event_lines(self, text: Text) -> OpenFile:
        limit = self.settings.max_event_bytes
        return self._events("JSON Lines events", lambda: text.events(limit))

    def _events(self, format: str, records: Callable[[], Iterator[Records]]) -> OpenFile:
        if replace(self.options, encoding=None, extra_column=None) != ReadOptions():
            self.warn("it holds events, so the flags for tables do not apply to it")
        return OpenFile(self.name, format, records, lambda: 1.0)

    def _table(self, grids: list[Grid]) -> OpenFile:
        name = self.name
        try:
            grid, layout = self._choose(grids)
            grid = self.watch(grid)
            table = Table(
                grid, layout, self.settings, self.options, self.now_us, self.warn, self.until_us
            )
        except UsageError as error:
            named = str(error).startswith((name + ":", name + " ", f"cannot read {name}"))
            raise UsageError(str(error) if named else f"{name}: {error}") from None
        return OpenFile(
            name,
            grid.format,
            lambda: table.records(Source(name)),
            lambda: table.rows_read / table.survey.rows,
            table=table,
        )

    def _choose(self, grids: list[Grid]) -> tuple[Grid, Layout]:
        """The one sheet that holds ratings."""
        found, errors, sheet = [], [], self.options.sheet
        names = [grid.sheet.lower() for grid in grids if grid.sheet]
        if sheet is not None and names and sheet.lower() not in names:
            raise UsageError(f"it has no sheet {sheet!r}{suggestion(sheet, names)}")
        for grid in grids:
            if sheet is not None and grid.sheet and grid.sheet.lower() != sheet.lower():
                continue
            try:
                found.append((grid, find_layout(grid, self.options, self.settings)))
            except MissingColumnsError as error:
                errors.append(checked(error.advice, grid, self.settings, self.options, self.now_us))
            except UsageError as error:
                errors.append(str(error))
        if len(found) > 1:
            sheets = ", ".join(repr(grid.sheet) for grid, _ in found)
            raise UsageError(f"the sheets {sheets} all hold ratings; choose one with --sheet")
        if not found:
            raise UsageError(
                max(errors, key=lambda e: ("; try " in e, len(e)), default="it is empty")
            )
        return found[0]


def _first_lines(text: Text) -> list[bytes]:
    found: list[bytes] = []
    for _, lines in text.line_batches(_SAMPLE_LINE_BYTES):
        found += islice(filter(bytes.strip, lines), _SAMPLE_LINES - len(found))
        if len(found) == _SAMPLE_LINES or sum(map(len, found)) > 8 * _SAMPLE_LINE_BYTES:
            break
    return found


def _parsed(line: bytes) -> Any:
    try:
        return orjson.loads(line.decode(errors="replace"))
    except orjson.JSONDecodeError:
        return None


def _ends_array(lines: list[bytes], values: list[Any]) -> bool:
    return values[0] is None and lines[-1].rstrip().endswith(b"]")


def _is_spread(lines: list[bytes]) -> bool:
    """Whether a file that is named as a log holds an array, or objects over several lines."""
    return lines[0].strip() in (b"{", b"[") or re.match(rb"\s*\[\s*\{", lines[0]) is not None
