import socket
import urllib.error
import urllib.request

import orjson
import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from tests.support.events import rated
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def one_line(done):
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


@pytest.mark.parametrize(
    "words", [["worker"], ["status"], ["publish", "events.jsonl"], ["ban", "x"]]
)
def test_a_wrong_broker_is_one_line(system, words):
    system.save(rated("a", "s", 5))
    address = f"127.0.0.1:{free_port()}"
    assert f"Kafka at {address}" in one_line(system.run(*words, status=1, broker=address))


@pytest.mark.parametrize("words", [["worker"], ["get", "s"], ["export"]])
def test_a_wrong_redis_is_one_line_without_its_password(system, words):
    address = f"127.0.0.1:{free_port()}"
    line = one_line(system.run(*words, status=1, redis=f"redis://user:hunter2@{address}"))
    assert f"Redis at {address}" in line
    assert "hunter2" not in line


def test_a_broker_that_never_answers_is_no_hang(system):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert address in one_line(system.run("status", status=1, broker=address, timeout=60))


def test_bad_usage_is_status_2(system):
    assert "REPSTREAM_SECRET" in one_line(system.run("worker", status=2, secret=""))
    assert "nothing.csv" in one_line(system.run("publish", "nothing.csv", status=2))
    assert "256 bytes" in one_line(system.run("erase", "x" * 300, status=2))
    assert "no worker has run" in one_line(
        system.run("status", "--wait", "--timeout=0.2", status=1)
    )


def test_a_compacted_input_is_refused(system):
    topic = NewTopic(f"{system.prefix}.ratings", 1, config={"cleanup.policy": "compact"})
    admin = AdminClient({"bootstrap.servers": system.broker})
    admin.create_topics([topic])[topic.topic].result(30)
    assert "is compacted" in one_line(system.run("worker", status=2))


def fetch(address, path):
    try:
        with urllib.request.urlopen(f"http://{address}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_a_worker_without_progress_turns_unhealthy_and_exits_with_its_reason(system, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with RedisServer(tmp_path / "redis") as cache:
        system.settings.update(redis=cache.url, metrics_address=address, log_format="json")
        (worker,) = system.start_workers(stall_timeout="8s")
        system.produce(rated("a", "s", 5))
        system.wait()
        assert fetch(address, "/readyz") == (200, "ok\n")
        assert 'repstream_events_total{topic="ratings"} 1.0' in fetch(address, "/metrics")[1]
    assert wait_for(lambda: "Redis" in fetch(address, "/healthz")[1])
    assert fetch(address, "/healthz")[0] == 503
    assert worker.wait(60) == 1
    lines = [orjson.loads(line) for line in worker.log.read_text().splitlines()]
    assert lines[-1]["level"] == "error"
    assert "no progress" in lines[-1]["message"]
    assert "cannot reach Redis" in lines[-1]["message"]


@pytest.mark.slow
def test_a_worker_that_gets_no_partition_is_ready_and_stands_by(system):
    system.settings.update(shards=1, partitions=1, session_timeout="3s")
    workers = system.start_workers(2)

    def is_spare(worker):
        return worker.log.read_text().endswith("working on shards [] and 0 input partitions\n")

    (spare,) = wait_for(lambda: list(filter(is_spare, workers)))
    workers[workers[0] is spare].kill()
    system.produce(rated("a", "s", 5))
    system.wait_for_hidden("s", seconds=60, ratings=1)
