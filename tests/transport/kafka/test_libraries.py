"""repstream beside a host program's own use of Faust and aiokafka, and what it takes from them."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import aiokafka
import faust
import faust.tables
import pytest
import uvloop
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.consumer import fetcher
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.protocol.metadata import MetadataRequest
from faust.assignor import PartitionAssignor
from faust.transport.drivers import aiokafka as driver

import repstream
from repstream.config import make_settings
from repstream.transport.kafka.cluster.connections import Cluster
from repstream.transport.kafka.cluster.producer import ConfirmingProducer

PRIVATE = {
    aiokafka.AIOKafkaClient: "_get_conn",
    aiokafka.AIOKafkaConsumer: "_client _coordinator",
    aiokafka.conn.AIOKafkaConnection: "_do_sasl_handshake _sasl_oauth_token_provider _writer",
    AIOKafkaAdminClient: "_client _send_request",
    BatchBuilder: "_build _set_producer_state",
    fetcher.PartitionRecords: (
        "_aborted_transactions _records _tp _unpack_records _value_deserializer"
    ),
    MetadataRequest: "_allow_auto_topic_creation",
    faust.App: "_crash_reason _create_directories _new_producer_transport _new_transport",
    PartitionAssignor: "_get_copartitioned_groups",
    driver.AIOKafkaConsumerThread: (
        "_assignor _create_worker_consumer _ensure_consumer _fetch_records"
    ),
    driver.Consumer: (
        "_active_partitions _getmany _is_changelog_tp _new_consumer_thread _read_offset _thread "
        "_to_message _wait_next_records"
    ),
    driver.Producer: "_new_producer _settings_auth _settings_extra",
    faust.tables.TableManager: "_update_channels",
}
OURS = "_bytes _names _open _reader _signed_in _with_consumer"
USERS = "**/*_internals.py", "worker/whole_fetches.py", "transport/kafka/wire/record_batches.py"

HOST = """
import logging, sys
import aiokafka, aiokafka.admin

def everything():
    modules = [each for name, each in sys.modules.items() if name.startswith("aiokafka")]
    classes = [each for at in modules for each in vars(at).values() if isinstance(each, type)]
    found = {(at, name): each for at in modules + classes for name, each in vars(at).items()}
    return found | {"handlers": len(logging.getLogger("aiokafka").handlers)}

before = everything()
from repstream.client import Client
with Client(broker=sys.argv[1], prefix=sys.argv[2]) as client:
    client.publish([{"type": "watermark", "time": 0}])
after = everything()
counter = aiokafka.AIOKafkaProducer, "_PRODUCER_CLIENT_ID_SEQUENCE"  # which aiokafka itself moves
print([name for name, each in before.items() if after[name] is not each and name != counter])
"""


def test_every_private_name_that_we_use_still_exists():
    for kind, names in PRIVATE.items():
        bases = [each for each in kind.__mro__ if re.match("faust|mode|aiokafka", each.__module__)]
        source = "".join(map(inspect.getsource, bases))
        for name in names.split():
            assert re.search(rf"def {name}\(|\b{name}(: .+)? = ", source), f"{kind}.{name} is gone"
    used, root = set(), Path(repstream.__file__).parent
    for path in (path for pattern in USERS for path in root.glob(pattern)):
        for node in ast.walk(ast.parse(path.read_text())):
            members = node.body if isinstance(node, ast.ClassDef) else ()
            used |= {getattr(node, "attr", ""), *(getattr(each, "name", "") for each in members)}
    listed = " ".join([*PRIVATE.values(), OURS]).split()
    assert {name for name in used if re.match("_[a-z]", name)} == set(listed)
    for method in (aiokafka.AIOKafkaClient.bootstrap, aiokafka.AIOKafkaClient._get_conn):
        assert "create_conn" in method.__code__.co_names


@pytest.mark.servers
def test_publishing_changes_nothing_in_the_hosts_aiokafka(kafka, prefix):
    command = [sys.executable, "-c", HOST, kafka.address, prefix]
    assert subprocess.check_output(command, text=True) == "[]\n"


@pytest.mark.servers
async def test_no_client_of_ours_has_a_broker_create_a_topic(kafka, prefix, monkeypatch):
    asked, build = [], MetadataRequest.build
    monkeypatch.setattr(MetadataRequest, "build", lambda *a: asked.append(build(*a)) or asked[-1])
    settings = make_settings(broker=kafka.address)
    async with Cluster(settings) as cluster, ConfirmingProducer(settings) as producer:
        await cluster.admin.describe_topics([prefix])
        await cluster._reader._client.add_topic(prefix)
        await producer._producer.client.add_topic(prefix)
    assert [each.allow_auto_topic_creation for each in asked if each.topics] == [False] * 3


@pytest.mark.servers
def test_a_connection_that_has_just_closed_is_a_lost_one_under_uvloop(kafka):
    async def send_after_the_loss():
        async with Cluster(make_settings(broker=kafka.address)) as cluster:
            await cluster.describe(["any"])
            connection = next(iter(cluster.admin._client._conns.values()))
            connection._writer.transport.abort()
            await connection.send(MetadataRequest([]))

    with pytest.raises(aiokafka.errors.KafkaConnectionError):
        uvloop.run(send_after_the_loss())
