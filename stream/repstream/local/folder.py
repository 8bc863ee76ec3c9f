"""The folder in which `up` keeps its secret, its tokens, its logs and the servers' data."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from repstream.errors import RepstreamError, UsageError

_FORMAT = "repstream folder 1\n"
_PARTS = ("kafka", "redis", "logs", "secret", "read_token", "write_token")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    def part(self, name: str) -> Path:
        """A subfolder that only its owner can enter."""
        (self.path / name).mkdir(mode=0o700, exist_ok=True)
        return self.path / name

    def key(self, name: str) -> str:
        """A random key, made on first use and the same ever after."""
        path = self.path / name
        if not path.exists():
            _write_private(path, secrets.token_hex(24) + "\n")
        key = path.read_text(errors="replace").strip()
        if not key or not key.isprintable():
            raise UsageError(f"{path} is damaged: restore it, or delete it to get a new {name}")
        return key


@contextmanager
def open_folder(path: Path) -> Iterator[Folder]:
    """Create or check the folder, and keep any other `up` out of it while the block runs."""
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(path, os.O_RDONLY)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise UsageError(f"cannot use {path} as a folder: {cause}") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RepstreamError(
                f"another `repstream up` is using {path}; stop it, or choose another --dir"
            ) from None
        _claim(path)
        yield Folder(path)
    finally:
        os.close(lock)


def _claim(path: Path) -> None:
    marker = path / "format"
    if marker.is_file():
        if marker.read_text(errors="replace") != _FORMAT:
            raise UsageError(
                f"{path} was not written by this version of repstream; upgrade, or choose "
                "another --dir"
            )
        return
    for name in ("format", *_PARTS):
        if (path / name).exists():
            raise UsageError(f"{path} holds another program's {name!r}; choose another --dir")
    if not any(path.iterdir()):
        _write_private(path / ".gitignore", "*\n")  # keeps the secret out of a commit
    _write_private(marker, _FORMAT)


def _write_private(path: Path, text: str) -> None:
    """All of it or nothing, even across a power cut."""
    draft = path.with_name(f"{path.name}.new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
