"""Turns a file's bytes into lines of bounded length, for a table or as events."""

import codecs
import json
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from repstream.encoding import OR_WINDOWS
from repstream.errors import UsageError
from repstream.events.packed import Packed
from repstream.events.records import Records, Source
from repstream.files.base.options import CHUNK_EVENTS, Warn
from repstream.files.formats.opening import Input

MAX_ROW_BYTES = 1 << 24
_NOT_UTF_8 = "some lines are not UTF-8; if Windows saved the file, give --encoding cp1252"
_MENDED = (
    "it is not all UTF-8, so the rest is read as Windows-1252; "
    "if names look wrong, name its code page, as in --encoding cp1251"
)


class Text:
    """A text file. Every reading starts at its top."""

    def __init__(self, file: Input, encoding: str | None, warn: Warn) -> None:
        marked = json.detect_encoding(file.head())
        self.encoding = _known(encoding or marked) if marked == "utf-8" else marked
        self.encoding = self.encoding.removesuffix("-sig")
        self.name, self.warn, self._file = file.name, warn, file

    def blocks(self, *, checked: bool) -> Iterator[bytes]:
        """Give the text as UTF-8, with no byte-order mark. Events need no check, but speed."""
        blocks = self._recoded() if checked or self.encoding != "utf-8" else self._file.blocks()
        yield next(blocks, b"").removeprefix(codecs.BOM_UTF8)
        yield from blocks

    def line_batches(
        self, max_bytes: int, *, packing: bool = False, checked: bool = False
    ) -> Iterator[tuple[int, Sequence[bytes]]]:
        """Runs of lines, with the number of the first. A long line is cut to `max_bytes` + 1.

        With `packing`, a run after the first is `Packed` if each of its lines opens an object.
        """
        number, rest, after_return = 1, b"", False
        for block in self.blocks(checked=checked):
            if after_return:
                block = block.removeprefix(b"\n")
            after_return = block.endswith(b"\r")
            if len(rest) > max_bytes and b"\n" not in block and b"\r" not in block:
                continue
            data = rest + block
            if not data.isascii():  # joined files keep their marks
                data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
            packed = _packed_objects(data, max_bytes) if packing and number > 1 else None
            lines, rest = packed or _split(data, max_bytes)
            if lines:
                yield number, lines
                number += len(lines)
        if rest:
            yield number, [rest]

    def lines(self) -> Iterator[tuple[int, str]]:
        """Give a table's lines, with their numbers."""
        for first, lines in self.line_batches(MAX_ROW_BYTES, checked=True):
            if len(longest := max(lines, key=len)) > MAX_ROW_BYTES:
                raise UsageError(
                    f"{self.name}: line {first + lines.index(longest)} is longer than "
                    f"{MAX_ROW_BYTES >> 20} MB, the limit for a table's row"
                )
            yield from enumerate(b"\n".join(lines).decode().split("\n"), first)

    def events(self, max_bytes: int) -> Iterator[Records]:
        """Give each line that is not blank as an event. They are neither parsed nor mended."""
        for first, lines in self.line_batches(max_bytes, packing=True):
            positions: Sequence[int] = range(first, first + len(lines))
            packed = lines.buffer if isinstance(lines, Packed) else None
            if not packed and (not all(lines) or any(map(bytes.isspace, lines))):
                # A line that was cut may hold an event behind its spaces.
                numbered = enumerate(lines, first)
                positions = [at for at, line in numbered if line.strip() or len(line) > max_bytes]
                lines = [lines[number - first] for number in positions]
            if not all(map(bytes.isascii, [packed] if packed else lines)):
                whole = b"\n".join([line for line in lines if len(line) <= max_bytes])
                if whole.decode(errors="ignore").encode() != whole:
                    self.warn(_NOT_UTF_8)
            for start in range(0, len(lines), CHUNK_EVENTS):
                part = slice(start, start + CHUNK_EVENTS)
                yield Records(Source(self.name), lines[part], positions[part])

    def _recoded(self) -> Iterator[bytes]:
        decoder, grown = codecs.getincrementaldecoder(self.encoding)(OR_WINDOWS), 0
        try:
            for block in chain(self._file.blocks(), [b""]):
                recoded = decoder.decode(block, final=not block).encode()
                if (grown := grown + len(recoded) - len(block)) > 0 and self.encoding == "utf-8":
                    self.warn(_MENDED)
                yield recoded
        except UnicodeError as error:
            raise UsageError(
                f"{self.name} is not valid {self.encoding}: {getattr(error, 'reason', error)}"
            ) from None


def _split(data: bytes, max_bytes: int) -> tuple[Sequence[bytes], bytes]:
    """The whole lines, and the unfinished one."""
    lines = data.splitlines()
    if lines and max(map(len, lines)) > max_bytes:
        lines = [line[: max_bytes + 1] for line in lines]
    return lines, lines.pop() if lines and not data.endswith((b"\n", b"\r")) else b""


def _packed_objects(data: bytes, max_bytes: int) -> tuple[Sequence[bytes], bytes] | None:
    array = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(array == ord("\n"))
    if not len(ends) or b"\r" in data:
        return None
    starts = np.concatenate(([0], ends[:-1] + 1))
    lines, rest = Packed(data, starts, ends - starts), data[ends[-1] + 1 :]
    longest = max(int(lines.sizes.max()), len(rest))
    plain = longest <= max_bytes and np.all(array[starts] == ord("{"))
    return (lines, rest) if plain else None


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)  # refuses codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        raise UsageError(f"unknown --encoding {encoding!r}; try cp1252, gbk or utf-16") from None
    return codecs.lookup(encoding).name
