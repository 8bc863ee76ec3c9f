"""The dump format: the input topics as a log, with every record's place and exact bytes.

JSON Lines. The first line names the format and its version, and each other line is a record
or a moderator's decision. A dump has the lowest version that can hold it.
"""

import base64
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import index
from typing import IO, Any, NamedTuple

import orjson

from repstream.errors import UsageError
from repstream.events.records import Records, Source
from repstream.files.base.options import CHUNK_EVENTS
from repstream.files.formats.text import Text

FORMAT = "repstream-dump"
VERSION = 3  # 2 added `on_time_before`, and 3 decisions
_MAX_LINE_BYTES = 1 << 27  # far above what a broker takes, even with every byte escaped


class DumpWriter:
    """Writes a dump. Partitions may take turns, but each must come in offset order."""

    def __init__(
        self,
        file: IO[bytes],
        on_time_before: Mapping[str, list[int]] | None = None,
        decisions: Mapping[str, bytes] | None = None,
    ) -> None:
        """`on_time_before` is as the workers' generation has it, and `decisions` as their topic."""
        self._file = file
        version = 3 if decisions else 2 if on_time_before else 1
        later = {"on_time_before": on_time_before} if on_time_before else {}
        file.write(_line({"format": FORMAT, "version": version, **later}))
        for key, value in (decisions or {}).items():
            file.write(_line({"decision": key, **_stored(value)}))

    def write(self, records: Records) -> None:
        """`records` must come from a topic: with a partition and append times."""
        source = records.source
        if source.partition is None or records.appended_us is None:
            raise ValueError("a dump holds records from topics, with their append times")
        place = {"topic": source.name, "partition": source.partition}
        rows = zip(records.positions, records.appended_us, records.values, strict=True)
        self._file.writelines(
            _line({**place, "offset": int(offset), "appended_us": int(appended), **_stored(value)})
            for offset, appended, value in rows
        )


class _Entry(NamedTuple):
    place: tuple[str, int]
    offset: int
    appended_us: int
    value: bytes


def is_dump_header(first: object) -> bool:
    return isinstance(first, dict) and first.get("format") == FORMAT


def read_dump(text: Text, decisions: dict[str, bytes]) -> Iterator[Records]:
    """A dump's records, in offset order within each partition. Raises UsageError.

    Its decisions go into `decisions`.
    """
    last_offsets: dict[tuple[str, int], int] = {}
    on_time_before: dict[tuple[str, int], int] = {}
    for first, lines in text.line_batches(_MAX_LINE_BYTES):
        entries = list(_entries(text.name, first, lines, last_offsets, on_time_before, decisions))
        entries.sort(key=lambda entry: entry.place)
        for place, group in groupby(entries, key=lambda entry: entry.place):
            run = list(group)
            for start in range(0, len(run), CHUNK_EVENTS):
                _, offsets, appended_us, values = zip(
                    *run[start : start + CHUNK_EVENTS], strict=True
                )
                columns = list(values), list(offsets), list(appended_us)
                yield Records(Source(*place), *columns, on_time_before.get(place, 0))


def _entries(
    name: str,
    first: int,
    lines: Sequence[bytes],
    last_offsets: dict[tuple[str, int], int],
    on_time_before: dict[tuple[str, int], int],
    decisions: dict[str, bytes],
) -> Iterator[_Entry]:
    """The dictionaries are filled in on the way."""
    for number, line in enumerate(lines, first):
        if not line.strip():
            continue
        try:
            stored = orjson.loads(line)
            if is_dump_header(stored):
                _check_version(name, stored.get("version"))
                for topic, ends in stored.get("on_time_before", {}).items():
                    on_time_before |= {(topic, at): index(end) for at, end in enumerate(ends)}
                continue
            if isinstance(stored.get("decision"), str):
                decisions[stored["decision"]] = _value(stored)
                continue
            entry = _entry(stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise UsageError(f"{name}: line {number} of the dump is damaged or cut short") from None
        if entry.offset <= last_offsets.get(entry.place, -1):
            raise UsageError(f"{name}: line {number} of the dump is out of offset order")
        last_offsets[entry.place] = entry.offset
        yield entry


def _entry(stored: dict[str, Any]) -> _Entry:
    topic, partition = stored["topic"], stored["partition"]
    offset, appended_us = stored["offset"], stored["appended_us"]
    whole = type(partition) is type(offset) is type(appended_us) is int
    if not (whole and type(topic) is str and 0 <= partition < 2**31):
        raise TypeError
    if max(offset, abs(appended_us)) >= 2**62:
        raise ValueError
    return _Entry((topic, partition), offset, appended_us, _value(stored))


def _value(stored: dict[str, Any]) -> bytes:
    if "value" in stored:
        return str.encode(stored["value"])
    return base64.b64decode(stored["base64"], validate=True)


def _check_version(name: str, version: object) -> None:
    if version not in range(1, VERSION + 1):
        raise UsageError(
            f"{name} is a dump of version {version!r:.20}, and this repstream reads "
            f"versions up to {VERSION}; upgrade it"
        )


def _stored(value: bytes) -> dict[str, str]:
    try:
        return {"value": value.decode()}
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(value).decode()}


def _line(record: dict[str, Any]) -> bytes:
    return orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE)
