"""Output that appears whole or not at all. A dump cut between two lines would look complete."""

import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from repstream.errors import UsageError


@contextmanager
def whole_output(name: str) -> Iterator[IO[bytes]]:
    """`-` is standard output. A name that ends in .gz is compressed."""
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
