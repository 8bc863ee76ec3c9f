"""Gives a path's bytes, unpacked, as often as asked: a table is read more than once."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import sqlite3
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple, cast

from repstream.errors import RepstreamError, UsageError
from repstream.files.base.grid import Grid

STANDARD_INPUT = "-"
ZIP_MARK = b"PK\x03\x04"
_BLOCK_BYTES = 1 << 21
_BZIP2_MARK = re.compile(rb"BZh\d1AY&SY")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Input:
    """One file. Only one reading of it may be under way at a time."""

    def __init__(self, name: str, file: IO[bytes], path: Path | None = None) -> None:
        self.name = name
        self._file = file
        self._path = path
        self._size = os.fstat(file.fileno()).st_size

    @property
    def share_read(self) -> float:
        return 1.0 if self._file.closed else min(1.0, self._file.tell() / max(self._size, 1))

    def rest(self) -> None:
        """Close the file until its next reading, as a command may name thousands."""
        if self._path:
            self._file.close()

    @contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        try:
            yield self._unpacked()
            self.rest()
        except _DAMAGE as error:
            detail = repr(str(error).partition("\n")[0])
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({detail})"
            raise UsageError(f"cannot read {self.name}: {cause}") from None

    def head(self) -> bytes:
        with self.stream() as stream:
            return stream.read(4096)

    def blocks(self) -> Iterator[bytes]:
        with self.stream() as stream:
            while block := stream.read(_BLOCK_BYTES):
                yield block

    def _unpacked(self) -> IO[bytes]:
        if self._path and self._file.closed:
            self._file = self._path.open("rb")
        self._file.seek(0)
        mark = self._file.read(10)
        self._file.seek(0)
        if mark.startswith(b"\x1f\x8b"):
            return cast(IO[bytes], gzip.GzipFile(fileobj=self._file, mode="rb"))
        if mark.startswith(b"\xfd7zXZ"):
            return lzma.LZMAFile(self._file)
        if _BZIP2_MARK.match(mark):
            return bz2.BZ2File(self._file)
        return self._zip_member() if mark.startswith(ZIP_MARK) else self._file

    def _zip_member(self) -> IO[bytes]:
        archive = zipfile.ZipFile(self._file)
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            self._file.seek(0)
            return self._file
        names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
        if len(names) != 1:
            raise UsageError(f"{self.name} holds {len(names)} files; unpack it and name them")
        try:
            return archive.open(names[0])
        except RuntimeError:
            raise UsageError(f"{self.name} is locked or oddly packed; unpack it first") from None


class HeldTable(NamedTuple):
    """A table that is in memory already."""

    name: str
    grid: Grid


Readable = str | os.PathLike[str] | Input | HeldTable


@contextmanager
def open_input(path: str | os.PathLike[str]) -> Iterator[Input]:
    """Open a file, or copy a pipe to a temporary one. Raises UsageError."""
    name = display_name(path)
    with ExitStack() as stack:
        piped = os.fspath(path) == STANDARD_INPUT
        try:
            file: IO[bytes] = (
                sys.stdin.buffer if piped else stack.enter_context(Path(path).open("rb"))
            )
        except OSError as error:
            raise UsageError(f"cannot read {name}: {error.strerror}") from None
        reopens = not piped and file.seekable()
        if not reopens:
            copy = stack.enter_context(tempfile.TemporaryFile())
            with temporary_space():
                shutil.copyfileobj(file, copy, _BLOCK_BYTES)
                copy.flush()
            file = copy
        opened = Input(name, file, Path(path) if reopens else None)
        stack.callback(opened.rest)
        yield opened


@contextmanager
def temporary_space() -> Iterator[None]:
    """Say where the disk is full, since a temporary file has no name."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        raise RepstreamError(
            f"cannot write to {tempfile.gettempdir()}: {getattr(error, 'strerror', error)}; "
            "set TMPDIR to another folder"
        ) from None


def display_name(path: str | os.PathLike[str]) -> str:
    """The path as valid Unicode, which JSON needs and a file system does not."""
    if os.fspath(path) == STANDARD_INPUT:
        return "standard input"
    return os.fsencode(path).decode(errors="backslashreplace")
