import orjson
import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from repstream.cli.main import main
from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from tests.support.events import rated
from tests.support.redis_setups import tell

pytestmark = pytest.mark.servers


@pytest.fixture
def doctor(system, capsys):
    def run(**settings):
        flags = [f"--set={name}={value}" for name, value in (system.settings | settings).items()]
        status = main(["doctor", "--format=jsonl", *flags])
        rows = [orjson.loads(line) for line in capsys.readouterr().out.splitlines()]
        faults = [row for row in rows if row["level"] != "ok"]
        assert all(row["cure"] for row in faults)
        errors = {row["part"]: row["finding"] for row in faults if row["level"] == "error"}
        assert status == bool(errors)
        return errors

    return run


def test_it_names_the_faults_of_every_part_at_once_and_changes_nothing(system, doctor, tmp_path):
    assert doctor() == {}
    assert (system.topics(), system.redis.keys(f"{system.prefix}*")) == ({}, [])
    system.redis.sadd(f"{system.prefix}:hidden:sellers", "shop")
    assert "holds no state for them" in doctor()["Redis"]

    topic = NewTopic(f"{system.prefix}.ratings", 1, config={"cleanup.policy": "compact"})
    admin = AdminClient({"bootstrap.servers": system.broker})
    admin.create_topics([topic])[topic.topic].result(30)
    with RedisServer(tmp_path / "full") as full:
        tell(full, "CONFIG", "SET", "maxmemory", 1)
        errors = doctor(redis=full.url, secret="")
    assert "is compacted" in errors["Kafka"]
    assert "is full" in errors["Redis"]
    assert "REPSTREAM_SECRET" in errors["settings"]

    nowhere = f"127.0.0.1:{free_port()}"
    errors = doctor(broker=nowhere, redis=f"redis://{nowhere}")
    assert errors == {part: f"cannot reach {part} at {nowhere}" for part in ("Kafka", "Redis")}


@pytest.mark.slow
def test_it_compares_settings_and_redis_with_the_stored_state(system, doctor):
    system.start_workers(window="90d")
    system.produce(rated("a", "shop", 5))
    system.wait()
    assert doctor() == {}
    assert "window=90d" in doctor(window="30d")["settings"]
    assert "another secret" in doctor(secret="other")["settings"]
    key = f"{system.prefix}:hidden:system"
    system.redis.set(key, orjson.dumps(orjson.loads(system.redis.get(key)) | {"epoch": 10**15}))
    assert "a later state" in doctor()["Redis"]
