"""Turns a file's bytes into UTF-8 lines of bounded length."""

import codecs
from collections.abc import Iterator, Sequence

import numpy as np

from repstream.encoding import decode_mixed, decode_text, marked_encoding
from repstream.errors import UsageError
from repstream.events.packed import Packed
from repstream.files.base.options import Warn
from repstream.files.formats.opening import Input

__all__ = ["MAX_ROW_BYTES", "Text", "decode_text"]

MAX_ROW_BYTES = 1 << 24


class Text:
    """A text file. Every reading starts at its top."""

    def __init__(self, file: Input, encoding: str | None, warn: Warn) -> None:
        self.name = file.name
        self.encoding = marked_encoding(file.head()) or _known(encoding) or "utf-8"
        self._file = file
        self._warn = warn

    @property
    def share_read(self) -> float:
        return self._file.share_read

    def blocks(self) -> Iterator[bytes]:
        """The text without a byte-order mark. Bytes that should be UTF-8 pass unchecked."""
        blocks = self._file.blocks() if self.encoding == "utf-8" else self._recoded()
        yield next(blocks, b"").removeprefix(codecs.BOM_UTF8)
        yield from blocks

    def line_batches(
        self, max_bytes: int, *, packing: bool = False
    ) -> Iterator[tuple[int, Sequence[bytes]]]:
        """Runs of lines, with the number of the first. A long line is cut to `max_bytes` + 1.

        With `packing`, a run after the first is `Packed` if each of its lines opens an object.
        """
        number, rest, after_return = 1, b"", False
        for block in self.blocks():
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
        """Numbered lines of a table. What is not UTF-8 is read as Windows-1252, with a warning."""
        for first, lines in self.line_batches(MAX_ROW_BYTES):
            if len(longest := max(lines, key=len)) > MAX_ROW_BYTES:
                raise UsageError(
                    f"{self.name}: line {first + lines.index(longest)} is longer than "
                    f"{MAX_ROW_BYTES >> 20} MB, the limit for a table's row"
                )
            yield from enumerate(self._decoded(b"\n".join(lines)).split("\n"), first)

    def repaired_blocks(self) -> Iterator[bytes]:
        """Like `blocks`, but certain to be UTF-8."""
        rest = b""
        for block in self.blocks():
            data = rest + block
            # The last character may be unfinished: hold it back.
            starts = [at for at in range(max(len(data) - 3, 0), len(data)) if data[at] >= 0xC0]
            end = starts[-1] if starts else len(data)
            rest = data[end:]
            yield self._decoded(data[:end]).encode()
        yield self._decoded(rest).encode()

    def _decoded(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:
            self._warn(
                "it is not all UTF-8, so the rest is read as Windows-1252; "
                "if names look wrong, give --encoding (such as cp1251 or gbk)"
            )
            return decode_mixed(data)

    def _recoded(self) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            for block in self._file.blocks():
                yield decoder.decode(block).encode()
            yield decoder.decode(b"", final=True).encode()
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


def _known(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)  # refuses codecs that are not for text, such as zlib
    except (LookupError, ValueError):
        raise UsageError(f"unknown --encoding {encoding!r}; try cp1252, gbk or utf-16") from None
    return codecs.lookup(encoding).name
