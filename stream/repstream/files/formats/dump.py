"""The dump format: the input topics as a log, with every record's place and exact bytes.

JSON Lines. The first line names the format and its version, and each other line is a record
or a moderator's decision. A dump has the lowest version that can hold it.
"""

import base64
from collections import defaultdict
from collections.abc import Iterator, Mapping
from operator import index
from typing import IO, Any

import orjson

from repstream.errors import UsageError
from repstream.events.records import Records, Source
from repstream.files.base.options import CHUNK_EVENTS
from repstream.files.formats.text import Text

FORMAT = "repstream-dump"
VERSION = 3  # 2 added `on_time_before`, and 3 decisions
_MAX_LINE_BYTES = 1 << 27  # far above what a broker takes, even with every byte escaped
_FAULT = "{}: line {} of the dump is {}"
_Place = tuple[str, int]  # a topic and a partition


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


def is_dump_header(first: object) -> bool:
    return isinstance(first, dict) and first.get("format") == FORMAT


def read_dump(text: Text, decisions: dict[str, bytes]) -> Iterator[Records]:
    """Gives each partition's records in order, and fills `decisions`. Raises UsageError."""
    last_offsets, on_time_before = dict[_Place, int](), defaultdict[_Place, int](int)
    for first, lines in text.line_batches(_MAX_LINE_BYTES):
        runs: defaultdict[_Place, list[tuple[bytes, int, int]]] = defaultdict(list)
        for number, line in (each for each in enumerate(lines, first) if each[1].strip()):
            try:
                if is_dump_header(stored := orjson.loads(line)):
                    _check_version(text.name, stored.get("version"))
                    for topic, ends in stored.get("on_time_before", {}).items():
                        on_time_before |= {(topic, n): index(e) for n, e in enumerate(ends)}
                elif isinstance(stored.get("decision"), str):
                    decisions[stored["decision"]] = _value(stored)
                else:
                    place, offset, appended_us = _place(stored)
                    if offset <= last_offsets.get(place, -1):
                        raise UsageError(_FAULT.format(text.name, number, "out of offset order"))
                    last_offsets[place] = offset
                    runs[place].append((_value(stored), offset, appended_us))
            except (ValueError, KeyError, TypeError, AttributeError):
                raise UsageError(_FAULT.format(text.name, number, "damaged or cut short")) from None
        for place in sorted(runs):
            for start in range(0, len(runs[place]), CHUNK_EVENTS):
                columns = zip(*runs[place][start : start + CHUNK_EVENTS], strict=True)
                values, offsets, times_us = map(list, columns)
                yield Records(Source(*place), values, offsets, times_us, on_time_before[place])


def _place(stored: dict[str, Any]) -> tuple[_Place, int, int]:
    topic, partition = stored["topic"], stored["partition"]
    offset, appended_us = stored["offset"], stored["appended_us"]
    typed = type(topic) is str and type(partition) is type(offset) is type(appended_us) is int
    if not (typed and 0 <= partition < 2**31 and max(offset, abs(appended_us)) < 2**62):
        raise ValueError
    return (topic, partition), offset, appended_us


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
