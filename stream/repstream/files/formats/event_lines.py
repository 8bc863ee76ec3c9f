"""Events that are events already. Lines are split, and never parsed."""

from collections.abc import Iterator, Sequence

from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.files.base.options import CHUNK_EVENTS, Warn
from repstream.files.formats.text import Text


def read_event_lines(text: Text, max_event_bytes: int, warn: Warn) -> Iterator[Records]:
    source = Source(text.name)
    for first, lines in text.line_batches(max_event_bytes, packing=True):
        positions: Sequence[int] = range(first, first + len(lines))
        packed = lines.buffer if isinstance(lines, Packed) else None
        if not packed and (not all(lines) or any(map(bytes.isspace, lines))):
            # A line that was cut may hold an event behind its spaces.
            positions = [
                number
                for number, line in enumerate(lines, first)
                if line.strip() or len(line) > max_event_bytes
            ]
            lines = [lines[number - first] for number in positions]
        if not all(map(bytes.isascii, [packed] if packed else lines)):
            _check_encoding(lines, max_event_bytes, warn)
        for start in range(0, len(lines), CHUNK_EVENTS):
            part = slice(start, start + CHUNK_EVENTS)
            yield Records(source, lines[part], positions[part])


def _check_encoding(lines: Sequence[bytes], max_event_bytes: int, warn: Warn) -> None:
    try:
        b"\n".join([line for line in lines if len(line) <= max_event_bytes]).decode()
    except UnicodeDecodeError:
        warn("some lines are not UTF-8; if Windows saved the file, give --encoding cp1252")
