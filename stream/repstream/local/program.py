"""The life of a long-running program: start, answer, stop, and start again on the same data."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from repstream.errors import RepstreamError
from repstream.local.ports import HOST, free_port, require_free
from repstream.local.process import Tethered, describe_exit

STOP_PATIENCE_S = 30
_FULL_BELOW_BYTES = 1 << 20
_LOG_LIMIT_BYTES = 10_000_000
_TAIL_BYTES = 64_000


class Program(ABC):
    """A server or worker that runs as a child process."""

    name: str
    environment: Mapping[str, str] | None = None
    start_patience_s: float = 180

    def __init__(self, log: Path) -> None:
        self.log = log
        self._log_start = 0
        self._launched_at = 0.0
        self._answered = False
        self._process: Tethered | None = None

    @abstractmethod
    def _prepare(self) -> Sequence[str | Path]:
        """Lay out what it needs, and return the command that runs it."""

    @abstractmethod
    def answers(self) -> bool:
        """Whether it serves clients now. Blocks for a second or two at most."""

    @property
    def pid(self) -> int:
        if self._process is None:
            raise RepstreamError(f"{self.name} is not running")
        return self._process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> Self:
        """Return once it answers. Raises RepstreamError, and then leaves nothing running."""
        self.launch()
        self.wait_until_ready()
        return self

    def launch(self) -> None:
        """Start it, unless it is running, without waiting for it to answer."""
        if self.running:
            return
        self.kill()
        self.log.parent.mkdir(parents=True, exist_ok=True)
        if self.log.exists() and self.log.stat().st_size > _LOG_LIMIT_BYTES:
            self.log.replace(self.log.with_suffix(".log.old"))
        self._spawn(self._prepare())

    def has_started(self) -> bool:
        """Whether it has answered since its launch. Raises RepstreamError if that is overdue."""
        self._answered = self._answered or self.answers()
        if not self._answered and time.monotonic() > self._launched_at + self.start_patience_s:
            raise self.failure(f"did not answer within {self.start_patience_s:g} s")
        return self._answered

    def wait_until_ready(self) -> None:
        try:
            while not self.has_started():
                if (status := self.exit_status()) is not None:
                    raise self.failure(describe_exit(status))
                time.sleep(0.05)
        except BaseException:
            self.kill()
            raise

    def exit_status(self) -> int | None:
        """Its status if it has ended by itself, and has not been stopped or killed since."""
        return self._process.poll() if self._process else None

    def ask_to_stop(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def wait_until_stopped(self, patience_s: float = STOP_PATIENCE_S) -> None:
        self._finish(patience_s)

    def stop(self) -> None:
        """Shut it down in good order, and kill it if that takes too long."""
        self.ask_to_stop()
        self.wait_until_stopped()

    def kill(self) -> None:
        """End it as a crash would."""
        self._finish(0)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def last_words(self) -> str:
        """The last line that it wrote since its launch, less the indented frames of a trace."""
        lines = read_from(self.log, self._log_start)[0]
        return next((line[:2000] for line in reversed(lines) if line[:1].strip()), "")

    def failure(self, what: str) -> RepstreamError:
        said = f" after saying: {words}" if (words := self.last_words()) else ""
        # On a full disk its last words may never have been written.
        where = f"; {full}" if (full := self.full_disk()) else f" (see {self.log})"
        return RepstreamError(f"{self.name} {what}{said}{where}")

    def full_disk(self) -> str | None:
        """What to tell its user, if the disk of its log has no room."""
        try:
            disk = os.statvfs(self.log.parent)
        except OSError:
            return None
        if disk.f_bavail * disk.f_frsize < _FULL_BELOW_BYTES or disk.f_favail == 0 < disk.f_files:
            return f"the disk that holds {self.log.parent.parent} is full, so free some space"
        return None

    def _run_to_end(self, command: Sequence[str | Path]) -> None:
        self._spawn(command)
        if status := self._finish(self.start_patience_s):
            raise self.failure(describe_exit(status))

    def _spawn(self, command: Sequence[str | Path]) -> None:
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._launched_at = time.monotonic()
            self._answered = False
            self._process = Tethered(command, output=log, environment=self.environment)

    def _finish(self, patience_s: float) -> int | None:
        process, self._process = self._process, None
        return process.finish(patience_s) if process else None


class Server(Program):
    """A program with a folder of its own and a port on loopback."""

    def __init__(self, folder: Path | str, port: int | None = None) -> None:
        self.folder = Path(folder).absolute()
        self.port = port or free_port()
        self.address = f"{HOST}:{self.port}"
        super().__init__(self.folder / "server.log")

    def launch(self) -> None:
        if not self.running:
            require_free(self.port, self.name)
        super().launch()


def read_from(log: Path, start: int) -> tuple[list[str], int]:
    """The newest whole lines after the byte `start`, and the byte where they end."""
    try:
        with log.open("rb") as file:
            size = log.stat().st_size
            start = file.seek(max(start if start <= size else 0, size - _TAIL_BYTES))
            written = file.read(_TAIL_BYTES)
    except FileNotFoundError:
        return [], 0
    whole = written[: written.rfind(b"\n") + 1]
    return whole.decode(errors="replace").splitlines(), start + len(whole)
