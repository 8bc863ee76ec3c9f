"""Files that commands write: checked beforehand, and whole or absent afterwards."""

import argparse
import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from repstream.errors import UsageError


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        default="-",
        metavar="FILE",
        help="compressed if it ends in .gz (default: standard output)",
    )


@contextmanager
def whole_output(name: str) -> Iterator[IO[bytes]]:
    """`-` is standard output. A name that ends in .gz is compressed.

    A dump that was cut between two lines would look complete, so nothing appears until the end.
    """
    path = Path(name)
    with ExitStack() as stack:
        try:
            if name == "-":
                file = stack.enter_context(_held_back(sys.stdout.buffer))
            elif path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                file = stack.enter_context(_held_back(stack.enter_context(path.open("wb"))))
            else:
                file = stack.enter_context(_replacing(Path(os.path.realpath(path))))
        except OSError as error:
            raise UsageError(f"cannot write {name}: {error.strerror}") from None
        if path.suffix == ".gz":
            packed = gzip.GzipFile("", "wb", compresslevel=3, fileobj=file)
            file = cast(IO[bytes], stack.enter_context(packed))
        yield file


@contextmanager
def _held_back(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, stream)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    handle, partial = tempfile.mkstemp(".partial", ".repstream-", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            yield file
            file.flush()
            os.fsync(handle)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)


def check_output(path: Path, flag: str, others: Iterable[str | Path | None]) -> None:
    """Call before long work. Raises UsageError if `path` is unwritable, or among `others`."""
    for other in map(Path, filter(None, others)):
        both_exist = path.exists() and other.exists()
        if path.resolve() == other.resolve() or (both_exist and path.samefile(other)):
            raise UsageError(f"{flag} would overwrite {path}, which this command also uses")
    if path.is_dir():
        raise UsageError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise UsageError(f"cannot write {path}: its folder is missing, or not writable")
