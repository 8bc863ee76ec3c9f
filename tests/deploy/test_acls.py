"""The sample ACLs on real servers: each role can do its job, and cannot do another's."""

import os
import shlex
import subprocess
from pathlib import Path

import orjson
import pytest
import redis
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.errors import TopicAuthorizationFailedError
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from repstream.config import make_settings
from repstream.local import binaries, jars
from repstream.local.commands import Command, environment_for
from repstream.local.kafka import KafkaServer
from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from repstream.transport.kafka.cluster.connections import connection
from tests.support.bridging import ORDERS, order
from tests.support.servers import repstream, require_program, wait_for

pytestmark = [pytest.mark.servers, pytest.mark.slow]
ACLS = Path(__file__).parents[2] / "deploy" / "acls"
ROLES = ("worker", "console", "marketplace", "moderator", "reader", "insider", "automod", "bridge")
CHANGES = {"preset": "open", "items": True, "hidden_topic": True}
KAFKA_TOOLS = jars.Jar(
    "4eb9a7fbfd63badfd8d1a677aa2d54b47b2b2d442ff7d68fd223972afea1954c",
    *("org.apache.kafka", "kafka-tools", "4.4.0"),
)


def grant(kafka, folder, **variables):
    classpath = os.pathsep.join(map(str, jars.fetch([*jars.pinned_jars(), KAFKA_TOOLS])))
    java = [str(binaries.java()), "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", classpath]
    tool = folder / "kafka-acls.sh"
    tool.write_text(f'#!/bin/sh\nexec {shlex.join(java)} org.apache.kafka.tools.AclCommand "$@"\n')
    tool.chmod(0o700)
    command = [ACLS / "kafka.sh", "--bootstrap-server", kafka.address]
    subprocess.run(command, env={"KAFKA_ACLS": str(tool), **variables}, check=True)


@pytest.fixture(scope="module")
def as_role(tmp_path_factory):
    """Gives a role's settings, in a system where the worker has scored one rating."""
    folder, port = tmp_path_factory.mktemp("acls"), free_port()
    users = " ".join(f'user_{role}="change-{role}"' for role in ROLES)
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",  # the plaintext listener, for the broker and for `grant`
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
            f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        ),
    }
    kafka = KafkaServer(folder / "kafka", properties=properties, listeners={"SASL_PLAINTEXT": port})
    cache = RedisServer(
        folder / "redis",
        arguments=["--include", str(ACLS / "redis.conf")],
        binary=require_program("redis-server"),
    )

    def settings(role, **more):
        return make_settings(
            broker=f"127.0.0.1:{port}",
            kafka_protocol="SASL_PLAINTEXT",
            kafka_username=role,
            kafka_password=f"change-{role}",
            redis=f"redis://{role}:change-{role}@{cache.address}",
            secret="s" * 32,
            **more,
        )

    settings.kafka = kafka
    with kafka, cache:
        grant(kafka, folder)
        address = f"127.0.0.1:{free_port()}"
        own = settings("worker", metrics_address=address, **CHANGES)
        with Command("worker", ["worker"], own, folder, health=(address, "/readyz")):
            (folder / "one.csv").write_text("rater,ratee,value,time\nann,shop,4,2024-03-01\n")
            operator = environment_for(settings("worker"))
            repstream("publish", "one.csv", "--watermarks", cwd=folder, env=operator)
            repstream("status", "--wait", cwd=folder, env=operator)
            yield settings


def test_a_reader_of_redis_sees_public_scores_and_nothing_else(as_role):
    with redis.Redis.from_url(as_role("reader").redis, protocol=2) as client:
        assert b'"score"' in wait_for(lambda: client.mget("repstream:public:seller:shop")[0])
        assert b'"count":1' in client.get("repstream:public:summary:shop")
        for words in (
            ["GET", "repstream:hidden:seller:shop"],
            ["SCAN", "0"],
            ["PSYNC", "?", "-1"],
            ["SET", "repstream:public:seller:shop", "{}"],
            ["PUBLISH", "repstream:hidden:questions", "[]"],
        ):
            with pytest.raises(redis.exceptions.NoPermissionError):
                client.execute_command(*words)


def test_the_console_role_reads_everything_and_writes_no_score(as_role, tmp_path):
    console = environment_for(as_role("console"))
    assert '"mean":4.0' in repstream("export", "--format=jsonl", cwd=tmp_path, env=console).stdout
    repstream("status", cwd=tmp_path, env=console)
    client = redis.Redis.from_url(as_role("console").redis, protocol=2)
    with client, pytest.raises(redis.exceptions.NoPermissionError):
        client.set("repstream:public:seller:shop", "{}")


@pytest.mark.parametrize(
    ("role", "allowed", "denied"),
    [
        ("marketplace", "ratings", "moderation"),
        ("moderator", "moderation", "ratings"),
        ("console", "moderation", "scores"),
    ],
)
async def test_a_producer_writes_to_its_own_topics_alone(as_role, role, allowed, denied):
    event = b'{"type":"watermark","time":0}'
    async with AIOKafkaProducer(**connection(as_role(role))) as producer:
        await producer.send_and_wait(f"repstream.{allowed}", event)
        with pytest.raises(TopicAuthorizationFailedError):
            await producer.send_and_wait(f"repstream.{denied}", event)


@pytest.mark.parametrize(("role", "topic"), [("reader", "summaries"), ("insider", "hidden")])
async def test_a_reader_of_kafka_follows_its_topics_and_sees_no_other(as_role, role, topic):
    arguments = {"group_id": f"reader-{role}", "auto_offset_reset": "earliest"}
    arguments |= connection(as_role(role))
    async with AIOKafkaConsumer(f"repstream.{topic}", **arguments) as consumer:
        batches = await consumer.getmany(timeout_ms=30_000)
        assert {record.key for batch in batches.values() for record in batch} == {b"shop"}
        assert await consumer.topics() == {
            f"repstream.{name}" for name in ("scores", "summaries", "items", topic)
        }


def test_the_automod_role_can_look(as_role, tmp_path):
    repstream("automod", "--once", cwd=tmp_path, env=environment_for(as_role("automod")))


async def test_the_bridge_role_works_and_cannot_write_to_the_marketplaces_topics(as_role, tmp_path):
    owner = {"bootstrap.servers": as_role.kafka.address}
    admin, producer = AdminClient(owner), Producer(owner)
    admin.create_topics([NewTopic("shop.orders", 1)])["shop.orders"].result()
    producer.produce("shop.orders", orjson.dumps(order(shop="bridged")))
    assert producer.flush(60) == 0
    (tmp_path / "shop.toml").write_text(ORDERS)
    words, bridge = ("bridge", "shop.toml", "--once"), environment_for(as_role("bridge"))
    assert "may not read" in repstream(*words, cwd=tmp_path, env=bridge, status=2).stderr
    grant(as_role.kafka, tmp_path, SOURCES="shop.orders")
    assert "sent 1 events" in repstream(*words, cwd=tmp_path, env=bridge).stderr
    async with AIOKafkaProducer(**connection(as_role("bridge"))) as writer:
        with pytest.raises(TopicAuthorizationFailedError):
            await writer.send_and_wait("shop.orders", b"{}")


def test_the_worker_role_can_rebuild(as_role, tmp_path):
    """Last, because it changes a setting of the running system."""
    operator = environment_for(as_role("worker"))
    repstream("rebuild", "--set=scores=net", cwd=tmp_path, env=operator)
    assert '"net":1' in repstream("export", "--format=jsonl", cwd=tmp_path, env=operator).stdout
