"""Real Redis servers on loopback, set up to fail over as teams have them."""

import contextlib
import socket
import threading

import redis

from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from tests.support.servers import wait_for

SENTINEL_LOGIN = "sentinel_password=watch%2Fword"
_QUICK_SYNC = ["--repl-diskless-sync-delay", "0"]


def tell(server, *words):
    with redis.Redis.from_url(server.url, protocol=2, socket_timeout=30) as client:
        return client.execute_command(*words)


def _replication(server):
    """Sentinel cuts every client's connection as it changes a server's role."""
    with contextlib.suppress(redis.ConnectionError):
        return tell(server, "INFO", "replication")
    return {}


def is_in_sync(replica):
    return _replication(replica).get("master_link_status") == "up"


def is_primary(server):
    return _replication(server).get("role") == "master"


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

    def leaders(self):
        return [self.primary]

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


class Sentinels(contextlib.ExitStack):
    """A primary, its replica and three sentinels, which have a password of their own."""

    def __init__(self, folder):
        super().__init__()
        self._folder = folder

    def __enter__(self):
        self.primary = self._start(RedisServer(self._folder / "one", arguments=_QUICK_SYNC))
        follow = ["--replicaof", "127.0.0.1", str(self.primary.port)]
        self.replica = self._start(
            RedisServer(self._folder / "two", arguments=[*follow, *_QUICK_SYNC])
        )
        wait_for(lambda: is_in_sync(self.replica))
        self.sentinels = [
            self._start(Sentinel(self._folder / f"sentinel{number}", self.primary.port))
            for number in range(3)
        ]
        for sentinel in self.sentinels:
            wait_for(sentinel.knows_everyone)
        places = ",".join(each.address for each in self.sentinels)
        self.url = f"redis+sentinel://{places}/scores?{SENTINEL_LOGIN}"
        return self

    def leaders(self):
        """Once the sentinels have made one server follow the other."""
        servers = self.primary, self.replica
        wait_for(lambda: any(map(is_in_sync, servers)), 120)
        return list(filter(is_primary, servers))

    def fail_over(self, **_):
        def has_begun():
            with contextlib.suppress(redis.ResponseError):  # the last one has not ended
                return tell(self.sentinels[0], "SENTINEL", "FAILOVER", "scores")

        self.leaders()
        wait_for(has_begun, 120)

    def _start(self, server):
        self.callback(server.start().kill)
        return server


class Sentinel(RedisServer):
    def __init__(self, folder, primary_port, arguments=(), binary=None):
        super().__init__(folder, arguments=arguments, binary=binary)
        self.url = f"redis://:watch%2Fword@{self.address}"
        self._lines = [
            *("bind 127.0.0.1", f"port {self.port}", "requirepass watch/word"),
            f"sentinel monitor scores 127.0.0.1 {primary_port} 2",
            "sentinel down-after-milliseconds scores 2000",
            "sentinel failover-timeout scores 5000",
        ]

    def knows_everyone(self):
        state = tell(self, "SENTINEL MASTER", "scores")
        return (state["num-slaves"], state["num-other-sentinels"]) == (1, 2)

    def _prepare(self):
        (self.folder / "sentinel.conf").write_text("\n".join(self._lines))
        return [self._binary, self.folder / "sentinel.conf", "--sentinel", *self._arguments]


class RedisCluster(contextlib.ExitStack):
    """Three primaries, and with `replicas` one for each."""

    def __init__(self, folder, *, replicas):
        super().__init__()
        self._buses = [free_port() for _ in range(6 if replicas else 3)]
        clustered = [*_QUICK_SYNC, "--cluster-enabled", "yes", "--cluster-node-timeout", "2000"]
        self.nodes = [
            RedisServer(folder / f"node{at}", arguments=[*clustered, "--cluster-port", str(bus)])
            for at, bus in enumerate(self._buses)
        ]
        self.primaries, self.replicas = self.nodes[:3], self.nodes[3:]
        self.url = "redis+cluster://" + ",".join(each.address for each in self.primaries)

    def __enter__(self):
        for number, node in enumerate(self.nodes):
            self.callback(node.start().kill)
            tell(node, "CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for number, node in enumerate(self.primaries):
            first, end = (16384 * at // 3 for at in (number, number + 1))
            tell(node, "CLUSTER", "ADDSLOTSRANGE", first, end - 1)
        for at, node in enumerate(self.nodes):
            for other, bus in zip(self.nodes[:at], self._buses, strict=False):
                tell(node, "CLUSTER", "MEET", "127.0.0.1", other.port, bus)
        for node in self.nodes:
            wait_for(lambda node=node: b"cluster_state:ok" in tell(node, "CLUSTER", "INFO"))
        for primary, replica in zip(self.primaries, self.replicas, strict=False):
            tell(replica, "CLUSTER", "REPLICATE", tell(primary, "CLUSTER", "MYID"))
        for replica in self.replicas:
            wait_for(lambda replica=replica: is_in_sync(replica))
        for node in self.nodes:
            wait_for(lambda node=node: self._replicas_known_to(node) == len(self.replicas))
        return self

    def leaders(self):
        """Once each has a replica again."""
        wait_for(lambda: sum(map(is_in_sync, self.nodes)) == len(self.replicas), 120)
        return list(filter(is_primary, self.nodes))

    def fail_over(self, **_):
        leaders = self.leaders()
        tell(next(each for each in self.nodes if each not in leaders), "CLUSTER", "FAILOVER")

    @staticmethod
    def _replicas_known_to(node):
        return tell(node, "CLUSTER", "NODES").count(b"slave")
