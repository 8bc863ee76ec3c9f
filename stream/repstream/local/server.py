"""The life of a local server: start, answer, stop, and start again on the same data."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, Self

from repstream.errors import RepstreamError
from repstream.local.ports import HOST, free_port, require_free
from repstream.local.process import Tethered, describe_exit

START_PATIENCE_S = 180
_STOP_PATIENCE_S = 30
_LOG_LIMIT_BYTES = 10_000_000


class Server(ABC):
    name: ClassVar[str]

    def __init__(self, folder: Path | str, port: int | None = None) -> None:
        self.folder = Path(folder).absolute()
        self.port = port or free_port()
        self.address = f"{HOST}:{self.port}"
        self.log = self.folder / "server.log"
        self._log_start = 0
        self._process: Tethered | None = None

    @abstractmethod
    def _prepare(self) -> Sequence[str | Path]:
        """Lay out the folder, and return the command that runs the server."""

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
        require_free(self.port, self.name)
        self.folder.mkdir(parents=True, exist_ok=True)
        if self.log.exists() and self.log.stat().st_size > _LOG_LIMIT_BYTES:
            self.log.replace(self.log.with_suffix(".log.old"))
        self._spawn(self._prepare())

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_PATIENCE_S
        try:
            while not self.answers():
                self.check()
                if time.monotonic() > deadline:
                    raise self._failure(f"did not answer within {START_PATIENCE_S} s")
                time.sleep(0.05)
        except BaseException:
            self.kill()
            raise

    def check(self) -> None:
        """Raise RepstreamError, with the cause, if it has exited by itself."""
        if self._process is not None and (status := self._process.poll()) is not None:
            raise self._failure(describe_exit(status))

    def stop(self) -> None:
        """Shut it down in good order."""
        if self._process is not None:
            self._process.terminate()
        self._finish(_STOP_PATIENCE_S)

    def kill(self) -> None:
        """End it as a crash would."""
        self._finish(0)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _run_to_end(self, command: Sequence[str | Path]) -> None:
        self._spawn(command)
        if status := self._finish(START_PATIENCE_S):
            raise self._failure(describe_exit(status))

    def _spawn(self, command: Sequence[str | Path]) -> None:
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self._process = Tethered(command, output=log)

    def _finish(self, patience_s: float) -> int | None:
        process, self._process = self._process, None
        return process.finish(patience_s) if process else None

    def _failure(self, what: str) -> RepstreamError:
        with self.log.open("rb") as log:
            log.seek(max(self._log_start, self.log.stat().st_size - 20_000))
            lines = log.read().decode(errors="replace").splitlines()
        # The frames of a Java stack trace are indented. The line above them names the cause.
        said = [line for line in lines if line[:1].strip()]
        last = f"; its last words: {said[-1][:300]}" if said else ""
        return RepstreamError(f"{self.name} {what}{last} (see {self.log})")
