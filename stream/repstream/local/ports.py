"""Ports on the loopback address."""

import errno
import random
import socket

from repstream.errors import RepstreamError

HOST = "127.0.0.1"
# Below the range of outgoing connections, one of which could take a port while its server restarts.
_CANDIDATES = range(15_000, 32_000)
_handed_out: set[int] = set()


def free_port() -> int:
    """A port that nothing listens on, and that this process has not been given before."""
    for port in random.SystemRandom().sample(_CANDIDATES, 500):
        if port not in _handed_out and _bind_error(port) is None:
            _handed_out.add(port)
            return port
    raise RepstreamError(f"found no free port on {HOST}")


def require_free(port: int, user: str, advice: str = "") -> None:
    error = _bind_error(port)
    if error is not None:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise RepstreamError(f"{user} cannot listen on port {port}: {cause}{advice}")


def _bind_error(port: int) -> OSError | None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            return error
    return None
