"""A broker as providers run it: SCRAM sessions that expire, ACLs, and a policy on new topics."""

import subprocess
import time
from unittest import mock

import orjson
import pytest

from repstream.client import Client
from repstream.errors import UsageError
from repstream.local import jars
from repstream.local.kafka import KafkaServer
from repstream.local.ports import free_port
from repstream.transport.kafka import checks
from repstream.transport.kafka.topics import topics
from tests.support.admin import Admin, on_cluster
from tests.support.events import DAY, MARCH_1, rated
from tests.support.kafka_cluster import KafkaCluster
from tests.support.servers import require_program, wait_for
from tests.support.system import System

pytestmark = [pytest.mark.servers, pytest.mark.slow]
SESSION_S = 3
FORBIDDEN = ("segment.ms", "max.message.bytes")
POLICY = """
public class Policy implements org.apache.kafka.server.policy.CreateTopicPolicy {
  public void configure(java.util.Map<String, ?> settings) {}
  public void close() {}
  public void validate(RequestMetadata topic) {
    for (String name : topic.configs().keySet()) {
      boolean fixed = name.equals("segment.ms") || name.equals("max.message.bytes");
      if (fixed && topic.topic().startsWith("fixed"))
        throw new org.apache.kafka.common.errors.PolicyViolationException("Not on this plan.");
    }
  }
}
"""


@pytest.fixture(scope="module")
def managed(tmp_path_factory):
    """Gives the broker, and the address at which the user `worker` signs in."""
    folder, port, kafka_jars = tmp_path_factory.mktemp("managed"), free_port(), jars.pinned_jars()
    (folder / "Policy.java").write_text(POLICY)
    classpath = jars.fetch(kafka_jars)
    compiler = [require_program("javac"), "-proc:none", "-cp", ":".join(map(str, classpath))]
    subprocess.run([*compiler, folder / "Policy.java"], check=True)
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "auto.create.topics.enable": True,
        "connections.max.reauth.ms": SESSION_S * 1000,
        "create.topic.policy.class.name": "Policy",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_plaintext.scram-sha-512.sasl.jaas.config": (
            "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        ),
    }
    kafka = KafkaServer(
        folder / "kafka",
        properties=properties,
        listeners={"SASL_PLAINTEXT": port},
        format_arguments=["--add-scram", "SCRAM-SHA-512=[name=worker,password=for-tests]"],
    )
    with mock.patch.object(jars, "fetch", return_value=[*classpath, folder]):
        kafka.start()
    yield kafka, f"127.0.0.1:{port}"
    kafka.kill()


@pytest.fixture
def system(managed, redis_server, tmp_path, prefix):
    """The product signs in and may do anything under its prefix. The test is the superuser."""
    kafka, address = managed
    with System(kafka.address, redis_server.url, tmp_path, f"fixed-{prefix}") as made:
        made.settings.update(broker=address, kafka_protocol="SASL_PLAINTEXT")
        made.settings.update(kafka_mechanism="SCRAM-SHA-512", kafka_username="worker")
        made.settings.update(kafka_password="for-tests")
        for kind in ("TOPIC", "GROUP"):
            Admin(made).grant("worker", "", "ALL", kind=kind)
        yield made


def test_all_goes_on_under_a_policy_with_small_messages_and_short_sessions(system):
    warnings = on_cluster(system, checks.examine).warnings
    assert any("forbid setting max.message.bytes, segment.ms" in cause for cause, _ in warnings)
    (worker,) = system.start_workers(checkpoint_bytes=1)
    config = Admin(system).config(Admin(system).state_topic("changelog"))
    assert (config["max.message.bytes"], config["cleanup.policy"]) == ("1048588", "compact,delete")
    events = [each for n in range(30_000) for each in rated(f"b{n}", "giant", 5, MARCH_1 + n)]
    path = system.save(events)
    system.run("publish", path, "--watermarks")
    system.wait()
    system.run("rebuild", "--set=window=90d")
    assert system.wait()["problems"] == []
    assert system.export() == system.replay(path, window="90d")
    assert len([name for name in system.topics() if "state-" in name]) == 2  # none came back

    assert system.stop_worker(worker) == 0
    assert "ERROR" not in worker.log.read_text()
    system.produce(rated("a", "s", 5, MARCH_1 + DAY))
    stalled = system.run("status", "--wait", f"--timeout={3 * SESSION_S}s", status=1)
    assert "no progress" in stalled.stderr


def test_a_session_is_renewed_on_its_own_connection(system):
    async def look_twice(cluster):
        await cluster.admin.list_topics()
        before = set(cluster.admin._client._conns.values())
        for _ in range(2):
            time.sleep(SESSION_S + 0.5)
            await cluster.admin.list_topics()
        return before, set(cluster.admin._client._conns.values())

    before, after = on_cluster(system, look_twice)
    assert before == after


def test_a_user_who_may_write_only_ratings_can_publish_them(system):
    on_cluster(system, topics.create_inputs)
    for name in ("transactions", "moderation", "control"):
        Admin(system).grant("worker", name, "ALL", "DENY")
    sale, rating = rated("a", "shop", 5)
    with Client(**system.settings) as client:
        assert client.publish([rating]) == 1
        with pytest.raises(UsageError, match="may not see it"):
            client.publish([sale])


def test_topics_made_from_the_printed_list_serve_a_user_who_may_not_create_or_delete(system):
    admin = Admin(system)

    def create_listed(*flags):
        for row in map(orjson.loads, system.run("topics", *flags).stdout.splitlines()):
            name = row["topic"].removeprefix(f"{system.prefix}.")
            config = {k: v for k, v in row["config"].items() if k not in FORBIDDEN}
            admin.create(name, row["partitions"], row["replicas"], config)

    system.settings.update(replicas=1)
    admin.grant("worker", "", "CREATE", "DENY")
    allow_delete = admin.grant("worker", "", "DELETE", "DENY")
    assert "`repstream topics`" in system.run("worker", status=2).stderr
    create_listed("--format=jsonl")
    (worker,) = system.start_workers()
    assert "grant this Kafka user Delete" in worker.log.read_text()
    system.produce(rated("a", "forget-me", 5) + rated("a", "stays", 5))
    system.produce([{"type": "erase", "id": "e", "user": "forget-me", "time": MARCH_1}])
    system.watermark(MARCH_1 + DAY)
    wait_for(lambda: any("TopicAuthorizationFailed" in each for each in system.wait()["problems"]))
    assert len(system.wait()["pending_erasures"]) == 4

    assert "`repstream topics`" in system.run("rebuild", "--set=shards=2", status=2).stderr
    create_listed("--format=jsonl", "--rebuild", "--set=shards=2")
    assert "cannot delete" in system.run("rebuild", "--set=shards=2").stderr
    old = [name for name in system.topics() if "state-1" in name]
    assert sum("erasures do not reach" in each for each in system.wait()["problems"]) == 2
    admin.delete(*old)
    allow_delete()
    wait_for(lambda: not system.wait()["pending_erasures"])
    assert system.wait()["problems"] == []
    assert system.hidden("stays")["ratings"] == 1


def test_missing_permissions_are_named_at_the_start_with_their_cure(system):
    admin = Admin(system)
    on_cluster(system, topics.create_inputs)
    admin.grant("worker", "ratings", "WRITE", "DENY")
    refusal = system.run("worker", status=2, clock="wall").stderr
    assert "ratings, where watermarks" in refusal
    assert "--clock events" in refusal
    for start, operation, kind, words in (
        ("state-", "ALL", "GROUP", "may not join the group"),
        ("control", "ALL", "TOPIC", "may not see the topic"),
        ("alerts", "READ", "TOPIC", "may not read"),
        ("scores", "WRITE", "TOPIC", "may not write"),
    ):
        revoke = admin.grant("worker", start, operation, "DENY", kind)
        ((cause, _),) = on_cluster(system, checks.examine).errors
        assert words in cause
        revoke()
    system.start_workers()  # under --clock events it writes to no input
    system.produce(rated("a", "s", 5))
    system.wait_for_hidden("s", ratings=1)


def test_an_input_that_refuses_watermarks_is_named_with_the_cure(system):
    """As under schema validation, which no check at the start can see."""
    (worker,) = system.start_workers(clock="wall")
    Admin(system).configure("moderation", {"max.message.bytes": "20"})
    system.produce(rated("a", "s", 5, time.time()))
    assert worker.wait(60) == 2
    last_words = worker.log.read_text().splitlines()[-1]
    assert "moderation refused a watermark" in last_words
    assert "--clock events" in last_words


def test_a_broker_that_is_down_costs_no_replica(tmp_path, redis_server):
    with KafkaCluster(tmp_path) as kafka:
        system = System(kafka.address, redis_server.url, tmp_path, "replicas")
        kafka.brokers[2].stop()

        async def are_two(cluster):
            return len(await cluster.brokers()) == 2

        wait_for(lambda: on_cluster(system, are_two))
        on_cluster(system, topics.create_inputs, replicas=5)
        assert Admin(system).replicas("ratings") == {3}
        assert Admin(system).config("ratings")["min.insync.replicas"] == "2"
