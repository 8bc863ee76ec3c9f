"""A Redis or Valkey server on loopback."""

import os
import socket
import zlib
from collections.abc import Sequence
from pathlib import Path

from repstream.local import binaries
from repstream.local.ports import HOST
from repstream.local.program import Server


class RedisServer(Server):
    """`stop` keeps the data for the next start. A crash or a full disk loses it, as a cache may.

    `arguments` follow the defaults on the command line, and so override them.
    """

    name = "Redis"

    def __init__(
        self,
        folder: Path | str,
        port: int | None = None,
        *,
        arguments: Sequence[str] = (),
        binary: Path | str | None = None,
    ) -> None:
        super().__init__(folder, port)
        self.url = f"redis://{self.address}"
        self._arguments = arguments
        self._binary = binary or binaries.redis_server()

    def _prepare(self) -> list[str | Path]:
        # One server may refuse to start on another's snapshot, and workers refill an empty cache.
        snapshot = f"{zlib.crc32(os.fsencode(self._binary)):08x}.rdb"
        return [
            self._binary,
            *("--bind", HOST, "--port", str(self.port), "--dir", self.folder),
            *("--save", "", "--shutdown-on-sigterm", "save force", "--dbfilename", snapshot),
            *self._arguments,
        ]

    def has_started(self) -> bool:
        if not self._answered and super().has_started():
            # Left in place, a snapshot would bring old scores back after a crash.
            for snapshot in self.folder.glob("*.rdb"):
                snapshot.unlink(missing_ok=True)
        return self._answered

    def answers(self) -> bool:
        try:
            with socket.create_connection((HOST, self.port), timeout=1) as connection:
                connection.sendall(b"PING\r\n")
                return connection.recv(64).startswith((b"+PONG", b"-NOAUTH", b"-NOPERM"))
        except OSError:
            return False
