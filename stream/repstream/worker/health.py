"""Tells a worker that makes progress from one that is merely alive, and serves the answer."""

import socket
import threading
import time
from collections.abc import Hashable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from repstream.errors import RepstreamError
from repstream.worker import metrics

_UNHEALTHY_AFTER_S = 60.0
_USUAL_TURN_S = 1.0  # between reviews. What the worker takes beyond it is no server's fault
_BUSY = "the event loop is blocked by this worker's own work"


class _Wait(NamedTuple):
    since: float
    reason: str
    mark: Hashable


class Health:
    """Each wait has a reason, and a mark that changes whenever there is progress.

    What follows a colon in a reason is its present cause. Another cause is the same wait.
    """

    def __init__(self, limit_s: float) -> None:
        self.limit_s = limit_s
        self.has_kernels = self.ready = False
        self._waits: dict[str, _Wait] = {}
        self._beat = time.monotonic()

    def review(self, waits: Mapping[str, Hashable]) -> None:
        now, current = time.monotonic(), {}
        self.excuse(self._blocked_s(now))
        for reason, mark in waits.items():
            before = self._waits.get(name := reason.partition(": ")[0])
            since = before.since if before and before.mark == mark else now
            current[name] = _Wait(since, reason, mark)
        self._waits, self._beat = current, now

    def excuse(self, seconds: float) -> None:
        """The worker stood still, so nothing had a chance to move."""
        self._beat += seconds
        self._waits = {
            name: wait._replace(since=wait.since + seconds) for name, wait in self._waits.items()
        }

    def worst(self) -> tuple[float, str]:
        """The longest wait in seconds, and its reason."""
        now = time.monotonic()
        until = now - self._blocked_s(now)
        waits = [(until - wait.since, wait.reason) for wait in self._waits.values()]
        return max([*waits, (now - self._beat, _BUSY)], key=lambda wait: wait[0])

    def answer(self, path: str) -> tuple[HTTPStatus, str]:
        if not self.has_kernels:
            return HTTPStatus.SERVICE_UNAVAILABLE, "compiling or loading the kernels"
        seconds, reason = self.worst()
        if seconds > min(_UNHEALTHY_AFTER_S, self.limit_s / 2):
            return HTTPStatus.SERVICE_UNAVAILABLE, f"no progress for {seconds:.0f} s: {reason}"
        if path == "/readyz" and not self.ready:
            return HTTPStatus.SERVICE_UNAVAILABLE, "joining the group or restoring state"
        return HTTPStatus.OK, "ok"

    def _blocked_s(self, now: float) -> float:
        return max(0.0, now - self._beat - _USUAL_TURN_S)


def serve(address: str, health: Health) -> None:
    """In threads of its own, so that it still answers when the event loop does not."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, kind = self.path.partition("?")[0], "text/plain; charset=utf-8"
            status, body = HTTPStatus.NOT_FOUND, b"try /metrics, /healthz or /readyz\n"
            if path == "/metrics":
                metrics.STALLED_SECONDS.set(health.worst()[0])
                status, body = HTTPStatus.OK, generate_latest(metrics.REGISTRY)
                kind = CONTENT_TYPE_LATEST
            elif path in ("/healthz", "/readyz"):
                status, text = health.answer(path)
                body = f"{text}\n".encode()
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and would drown the log."""

    class Server(ThreadingHTTPServer):
        def handle_error(self, request: object, client_address: object) -> None:
            """A client that hangs up is its own affair."""

    host, _, port = address.rpartition(":")
    if host.startswith("["):
        Server.address_family = socket.AF_INET6
    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except OSError as error:
        raise RepstreamError(f"cannot serve metrics at {address}: {error.strerror}") from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
