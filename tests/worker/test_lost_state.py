"""Topics that expire, vanish or come back empty never cost a score in silence."""

import orjson
import pytest

from repstream.client import Client
from repstream.config import make_settings, scoring_settings
from repstream.errors import UsageError
from repstream.transport.kafka import checks
from repstream.transport.kafka.topics import generations, topics
from repstream.transport.kafka.topics.feeding import input_clocks
from repstream.worker.state import startup
from tests.support.admin import Admin, on_cluster
from tests.support.events import DAY, MARCH_1, rated
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def start(system):
    """A worker's start, up to the point where it would join its group."""

    async def steps(cluster):
        return await startup.resume(cluster, await startup.find_generation(cluster))

    return on_cluster(system, steps)


def assert_refused(system, words):
    with pytest.raises(UsageError, match=words) as refusal:
        start(system)
    assert refusal.value.fault in on_cluster(system, checks.examine).errors


def test_a_worker_starts_only_on_the_topics_that_its_state_is_of(system):
    admin = Admin(system)
    admin.create("control", config={"retention.ms": "604800000"})
    assert_refused(system, r"control holds state, yet expires.*retention\.ms=-1")
    admin.configure("control", {"retention.ms": "-1"})

    system.redis.sadd(f"{system.prefix}:hidden:sellers", "shop")
    with pytest.raises(UsageError, match="Redis holds scores"):
        start(system)
    system.redis.delete(f"{system.prefix}:hidden:sellers")
    first = start(system)
    assert start(system) == first
    assert on_cluster(system, checks.examine) == checks.Findings()

    routed = admin.state_topic("routed")
    admin.delete(routed)
    assert_refused(system, "routed was deleted, and held state")
    admin.create(routed, 4)
    assert_refused(system, "routed was deleted and made anew")
    admin.delete("ratings")
    admin.create("ratings", 4)
    assert_refused(system, r"ratings was deleted and made anew.*--allow-gaps")
    with pytest.raises(UsageError, match="ratings was deleted with its records"):
        on_cluster(system, lambda cluster: startup.refuse_gaps(cluster, first))

    system.produce([b"state"], routed)
    admin.expire("control")
    assert_refused(system, "routed holds state, but .*control has no record")


def test_a_generation_of_the_first_release_opens_and_its_stray_scores_go(system):
    """Its record has no topic ids, and none of the settings that came later."""
    admin, settings = Admin(system), make_settings(**system.settings)
    released = "scale tick grace require_transaction rating_deadline window frequency_floor "
    released += "unfair_share theta hidden scores public public_alpha public_start shared_draw "
    released += "max_event_bytes max_waiting shards"
    record = {"version": 1, "prefix": system.prefix, "number": 3, "token": "5eed5eed", "epoch": 7}
    record["scoring"] = {name: scoring_settings(settings)[name] for name in released.split()}
    record["secret_check"] = generations._secret_check(settings.secret, "5eed5eed")
    admin.create("control")
    system.produce([orjson.dumps(record)], "control")
    admin.create("scores", 2, config={"cleanup.policy": "compact"})
    for partition in (0, 1):  # as after the topic was widened
        system.produce([b"score"], "scores", partition, key=b"shop")

    opened = start(system)
    opened.check(settings)
    assert opened.adopt(settings) == settings
    assert (opened.group, opened.epoch) == (f"{system.prefix}.state-3-5eed5eed", 7)
    assert on_cluster(system, generations.current) == opened
    assert len(opened.topic_ids) == 6
    assert sorted(value or b"" for _, value in system.records("scores")) == [b"", *[b"score"] * 2]
    admin.widen("scores", 5)
    assert start(system).scores_width == 2


@pytest.mark.slow
def test_a_lost_control_record_is_written_again_or_else_cured_by_a_rebuild(system):
    admin, path = Admin(system), system.save(rated("a", "shop", 9))
    (worker,) = system.start_workers(scale="0..10")
    system.run("publish", path, "--watermarks")
    system.wait()
    before = system.export()
    admin.expire("control")
    wait_for(lambda: system.records("control"), pause=0.5)
    assert system.wait()["problems"] == []

    assert system.stop_worker(worker) == 0
    admin.expire("control")
    assert "control has no record" in system.run("worker", status=2).stderr
    assert "control has no record" in system.run("status").stdout
    system.run("rebuild")
    system.start_workers()
    assert system.wait()["problems"] == []
    assert system.export() == before == system.replay(path, scale="0..10")


@pytest.mark.slow
def test_a_dump_that_would_lack_a_deleted_input_leaves_the_last_backup_alone(system):
    admin, backup = Admin(system), system.folder / "backup.jsonl"
    start(system)
    system.produce(rated("ann", "shop", 5))
    admin.delete(admin.state_topic("routed"))  # which a backup does not need
    system.run("dump", backup)
    whole = backup.read_bytes()
    admin.delete("ratings")
    assert "ratings was deleted" in system.run("dump", backup, status=2).stderr
    admin.create("ratings", 4)
    assert "ratings was deleted" in system.run("dump", backup, status=2).stderr
    assert "ratings was deleted" in system.run("user-data", "ann").stderr
    assert backup.read_bytes() == whole


def test_no_publisher_brings_a_deleted_input_back(system):
    sale, rating = rated("a", "shop", 5)
    with Client(broker=system.broker, prefix=system.prefix) as client:
        client.publish([sale, rating])  # before any worker, which makes the inputs
    admin = Admin(system)
    admin.create("control")
    admin.delete("ratings")
    with Client(broker=system.broker, prefix=system.prefix) as client:
        assert client.publish([sale]) == 1
        with pytest.raises(UsageError, match="ratings was deleted"):
            client.publish([rating])
        with pytest.raises(UsageError, match="was deleted"):
            on_cluster(system, lambda cluster: topics.prepare_for_bridge(cluster, "journal"))
        with pytest.raises(UsageError, match="was deleted"):  # as when a bridge takes over
            on_cluster(system, lambda cluster: input_clocks(cluster, cluster.settings))
        assert system.topics().keys() == {"transactions", "moderation", "control"}
        admin.create("ratings")
        assert client.publish([rating]) == 1


@pytest.mark.slow
def test_an_input_that_is_made_anew_stops_the_worker_and_shows_in_status(system):
    admin = Admin(system)
    (worker,) = system.start_workers(partitions=1)
    system.produce(each for n in range(3) for each in rated(f"b{n}", "old", 5))
    system.wait_for_hidden("old", ratings=3)
    admin.delete("ratings")
    admin.create("ratings")
    system.produce(each for n in range(5) for each in rated(f"b{n}", "new", 5, MARCH_1 + DAY))
    assert worker.wait(60) == 2
    assert "ratings was deleted and made anew" in worker.log.read_text().splitlines()[-1]
    assert "ratings was deleted and made anew" in system.run("status").stdout
    assert "--allow-gaps" in system.run("rebuild", status=2).stderr
    assert system.hidden("old")["ratings"] == 3
    system.run("rebuild", "--allow-gaps")
    assert system.hidden("new")["ratings"] == 5
