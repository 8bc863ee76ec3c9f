"""A child process that cannot outlive its parent."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from repstream.errors import RepstreamError


class Guard:
    """Leads a process group, and kills all of it when this process ends, however it ends.

    It reads a pipe that only this process holds. Linux's parent-death signal would not do: it
    fires when the starting thread ends, and macOS lacks it.
    """

    def __init__(self) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", "trap '' HUP INT TERM; read line; kill -s KILL 0"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self.group = self._shell.pid

    def kill_group(self) -> None:
        # Until the shell is reaped, its id cannot pass to another group.
        if self._shell.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.group, signal.SIGKILL)
            self._shell.communicate()


class Tethered:
    """Runs `command` in a process group of its own, out of reach of the terminal's Ctrl-C."""

    def __init__(
        self,
        command: Sequence[str | Path],
        *,
        output: IO[bytes],
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._guard = Guard()
        try:
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
                process_group=self._guard.group,
            )
        except OSError as error:
            self._guard.kill_group()
            raise RepstreamError(f"cannot run {command[0]}: {error.strerror}") from None
        self.pid = self._child.pid

    def poll(self) -> int | None:
        """The exit status, negative for a signal, or None while it runs."""
        return self._child.poll()

    def terminate(self) -> None:
        """Ask it to stop, without waiting."""
        self._child.terminate()
        self._child.send_signal(signal.SIGCONT)  # a frozen process would not see the request

    def finish(self, patience_s: float) -> int:
        """Wait for it to exit, kill whatever is left of its group, and return its status."""
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(patience_s)
        finally:
            self._guard.kill_group()
        return self._child.wait()


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"
