"""A worker, the commands, the console and the client, through failovers of real servers."""

import contextlib
import signal
import time
from pathlib import Path

import httpx
import psutil
import pytest
import trustme
from redis.asyncio.sentinel import MasterNotFoundError

from repstream.client import Client
from repstream.config import make_settings
from repstream.errors import RepstreamError
from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from repstream.transport.redis import renewal
from repstream.transport.redis.connections import connect_async
from tests.support.console import READ, running_console
from tests.support.events import DAY, MARCH_1, rated
from tests.support.redis_setups import (
    SENTINEL_LOGIN,
    RedisCluster,
    Sentinel,
    Sentinels,
    is_in_sync,
    is_primary,
    tell,
)
from tests.support.servers import require_program, wait_for

pytestmark = [pytest.mark.servers, pytest.mark.slow]
SELLERS = [*(f"s{number}" for number in range(40)), "{tag}"]
ACLS = Path(__file__).parents[3] / "deploy" / "acls" / "redis.conf"


class Day:
    """Each day adds a rating for every seller, and must then show in every way of reading."""

    def __init__(self, system, client, console):
        self._system, self._client, self._console = system, client, console
        self._events, self._days = [], 0

    def passes(self, *more, once=lambda: True):
        system, start = self._system, MARCH_1 + self._days * DAY
        self._days += 1
        events = [each for name in SELLERS for each in rated(f"b{start}", name, 4, start)]
        self._events += [*events, *more]
        system.produce([*events, *more])
        system.watermark(start + DAY)
        wait_for(once)
        wait_for(self._shows, 30, pause=0.3)
        assert system.wait()["problems"] == []
        assert system.export() == system.replay(system.save(self._events))
        assert dict(self._client.ranking(100)).keys() >= set(SELLERS)
        assert '"s7"' in system.run("get", "s7", "--format=jsonl").stdout
        for path in ("v1/status", "v1/sellers", "v1/ranking"):
            # An idle reader finds a frozen node out only by waiting for it once.
            reply = httpx.get(
                self._console + path, headers={"Authorization": f"Bearer {READ}"}, timeout=10
            )
            assert reply.status_code == 200, reply.text

    def _shows(self):
        with contextlib.suppress(RepstreamError):
            scores = self._client.hidden_scores(SELLERS).values()
            whole = all(each and each["ratings"] == self._days for each in scores)
            return whole and self._client.explain("s1")
        return False


@contextlib.contextmanager
def running(system, url, reader_url=None):
    system.settings.update(redis=url, read_token=READ, ranking_minimum=1)
    (worker,) = system.start_workers()
    reader_url = reader_url or url
    with (
        running_console(system.environment(redis=reader_url), system.folder) as console,
        Client(redis=reader_url, prefix=system.prefix) as client,
    ):
        yield Day(system, client, console)
    assert worker.poll() is None
    assert "Traceback" not in worker.log.read_text()


def test_sentinel_through_a_planned_failover_and_a_crash(system, tmp_path):
    with Sentinels(tmp_path) as setup, running(system, setup.url) as day:
        day.passes()
        tell(setup.sentinels[0], "SENTINEL", "FAILOVER", "scores")
        wait_for(lambda: is_primary(setup.replica))
        # Until the old primary steps down, two commands may each read another server.
        day.passes(once=lambda: is_in_sync(setup.primary))
        setup.replica.kill()
        setup.sentinels[0].kill()
        wait_for(lambda: is_primary(setup.primary))
        day.passes()
        for wrong, named in (("%2Fword", "sentinel_password"), ("/scores", "no sentinel names")):
            said = system.run(
                "export", status=1, redis=setup.url.replace(wrong, wrong + "x")
            ).stderr
            assert (said.count("\n"), named in said, "watch" in said) == (1, True, False), said
        for sentinel in setup.sentinels[1:]:
            sentinel.kill()
        time.sleep(renewal.LIFETIME_S + 1)
        system.produce(rated("a", "unwatched", 5))
        key = f"{system.prefix}:hidden:seller:unwatched"
        wait_for(lambda: tell(setup.primary, "GET", key), 20)


async def test_with_no_sentinel_the_last_primary_serves_only_while_it_is_one(tmp_path, monkeypatch):
    monkeypatch.setattr(renewal, "LIFETIME_S", 0)
    with RedisServer(tmp_path / "one") as one, Sentinel(tmp_path / "watch", one.port) as watch:
        url = f"redis+sentinel://{watch.address}/scores?{SENTINEL_LOGIN}"
        async with connect_async(make_settings(redis=url)) as client:
            await client.set("key", 1)
            watch.kill()
            assert [await client.get("key"), await client.get("key")] == [b"1", b"1"]
            tell(one, "REPLICAOF", "127.0.0.1", watch.port)
            with pytest.raises(MasterNotFoundError):
                await client.get("key")


def test_the_sample_acl_lets_a_replica_follow_and_sentinel_promote_it(tmp_path):
    included = ["--include", str(ACLS), "--repl-diskless-sync-delay", "0"]
    with contextlib.ExitStack() as stack:
        one = stack.enter_context(RedisServer(tmp_path / "one", arguments=included))
        follows = [*included, "--replicaof", "127.0.0.1", str(one.port)]
        two = stack.enter_context(RedisServer(tmp_path / "two", arguments=follows))
        for server in (one, two):
            server.url = f"redis://worker:change-worker@{server.address}"
        tell(one, "SET", "repstream:key", 1)
        wait_for(lambda: tell(two, "GET", "repstream:key"), 20)
        watch = stack.enter_context(Sentinel(tmp_path / "watch", one.port))
        login = "auth-user", "sentinel", "auth-pass", "change-sentinel"
        tell(watch, "SENTINEL", "SET", "scores", *login, "quorum", 1)
        wait_for(lambda: tell(watch, "SENTINEL MASTER", "scores")["num-slaves"], 30)
        one.kill()
        two.url = f"redis://sentinel:change-sentinel@{two.address}"
        wait_for(lambda: is_primary(two), 40)


def test_cluster_through_a_failover_that_loses_writes_and_a_crash(system, tmp_path):
    with RedisCluster(tmp_path, replicas=True) as setup:
        users = [line.split() for line in ACLS.read_text().splitlines() if "~repstream" in line]
        for node in setup.nodes:
            for _, *rules in (each for each in users if each[0] == "user"):
                ours = [rule.replace("repstream", system.prefix) for rule in rules]
                tell(node, "ACL", "SETUSER", *ours, "+cluster|slots", "+command", "+asking")
        worker, console, reader = (
            setup.url.replace("//", f"//{name}:change-{name}@")
            for name in ("worker", "console", "reader")
        )
        with running(system, worker, console) as day:
            day.passes(*rated("b", "leaver", 5))
            with Client(redis=reader, prefix=system.prefix) as client:
                assert all(client.scores(SELLERS).values())
            # The replicas miss a day and an erasure, and then one of them takes over.
            key = f"{system.prefix}:hidden:seller:leaver"
            at = [bool(tell(node, "KEYS", key)) for node in setup.primaries].index(True)
            replica = setup.replicas[at]
            tell(replica, "CONFIG", "SET", "masteruser", "nobody", "masterauth", "wrong")
            tell(setup.primaries[at], "CLIENT", "KILL", "TYPE", "replica")
            day.passes({"type": "erase", "id": "e", "user": "leaver", "time": MARCH_1 + DAY})
            assert tell(replica, "KEYS", key)
            tell(replica, "CLUSTER", "FAILOVER", "TAKEOVER")
            wait_for(lambda: is_primary(replica))
            wait_for(lambda: not tell(replica, "KEYS", key), 15)
            day.passes()
            for other in (each for each in range(3) if each != at):
                server = psutil.Process(tell(setup.primaries[other], "INFO")["process_id"])
                server.send_signal(signal.SIGKILL if other == (at + 1) % 3 else signal.SIGSTOP)
                wait_for(lambda other=other: is_primary(setup.replicas[other]))
                day.passes()


def test_both_over_tls_with_a_client_certificate(system, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        own := tmp_path / "own.pem"
    )
    system.settings.update(redis_ca_file=ca, redis_cert_file=own)
    tls = ["--tls-cert-file", own, "--tls-key-file", own, "--tls-ca-cert-file", ca]
    tls += ["--tls-replication", "yes", "--tls-cluster", "yes"]
    node_port, sentinel_port, program = free_port(), free_port(), require_program("redis-server")
    clustered = ["--cluster-enabled", "yes", "--cluster-port", str(free_port())]
    clustered += ["--cluster-announce-ip", "127.0.0.1"]
    for kind, extra in (("cluster", clustered), ("sentinel", [])):
        with contextlib.ExitStack() as stack:
            arguments = [*tls, "--tls-port", str(node_port), *extra]
            node = RedisServer(tmp_path / kind, arguments=arguments, binary=program)
            stack.enter_context(node)
            url = f"rediss+cluster://127.0.0.1:{node_port}"
            if kind == "cluster":
                tell(node, "CLUSTER", "ADDSLOTSRANGE", 0, 16383)
                wait_for(lambda node=node: b"state:ok" in tell(node, "CLUSTER", "INFO"))
            else:
                arguments = [*tls[:-2], "--tls-port", str(sentinel_port)]
                stack.enter_context(Sentinel(tmp_path / "watch", node_port, arguments, program))
                url = f"rediss+sentinel://127.0.0.1:{sentinel_port}/scores?{SENTINEL_LOGIN}"
            (worker,) = system.start_workers(redis=url)
            system.produce(rated(kind, "shop", 5))
            system.run("status", "--wait", redis=url)
            assert "shop" in system.run("explain", "shop", redis=url).stdout
            assert "shop" in system.run("export", redis=url).stdout
            for name in ("redis_ca_file", "redis_cert_file"):
                assert name in system.run("get", "shop", status=1, redis=url, **{name: ""}).stderr
            system.stop_worker(worker)
