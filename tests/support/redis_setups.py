"""Real Redis servers on loopback, set up to fail over as teams have them."""

import contextlib
import socket
import threading

import redis

from repstream.local.redis import RedisServer
from tests.support.servers import wait_for

_QUICK_SYNC = ["--repl-diskless-sync-delay", "0"]


def tell(server, *words):
    with redis.Redis.from_url(server.url, protocol=2, socket_timeout=30) as client:
        return client.execute_command(*words)


def is_in_sync(replica):
    return tell(replica, "INFO", "replication").get("master_link_status") == "up"


class BehindOneAddress(contextlib.ExitStack):
    """Two servers behind a relay. As with a DNS name, only new connections follow a failover."""

    def __init__(self, folder):
        super().__init__()
        self.primary, self.standby = (
            RedisServer(folder / name, arguments=_QUICK_SYNC) for name in ("one", "two")
        )

    def __enter__(self):
        for server in (self.primary, self.standby):
            self.callback(server.start().kill)
        self._door = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.callback(self._door.shutdown, socket.SHUT_RDWR)
        self.url = f"redis://127.0.0.1:{self._door.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def fail_over(self, *, demote):
        old, new = self.primary, self.standby
        tell(old, "REPLICAOF", "NO", "ONE")
        tell(new, "REPLICAOF", "127.0.0.1", old.port)
        wait_for(lambda: is_in_sync(new))
        tell(new, "REPLICAOF", "NO", "ONE")
        self.primary, self.standby = new, old
        if demote:
            tell(old, "REPLICAOF", "127.0.0.1", new.port)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self._door.accept()[0]
                threading.Thread(target=self._relay, args=[client], daemon=True).start()

    def _relay(self, client):
        place = "127.0.0.1", self.primary.port
        with client, contextlib.suppress(OSError), socket.create_connection(place) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_copy, args=[client, server], daemon=True).start()
            _copy(server, client)


def _copy(source, target):
    with contextlib.suppress(OSError):
        while data := source.recv(2**16):
            target.sendall(data)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)
