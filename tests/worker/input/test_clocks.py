import asyncio
import time

import orjson
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions

from repstream.config import make_settings
from repstream.transport.kafka.topics.topics import ensure_inputs
from tests.support.events import DAY, MARCH_1, rated
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def history(days, start=MARCH_1):
    return [
        event
        for day in range(days)
        for event in rated(f"b{day % 7}", f"s{day % 3}", 1 + day % 5, start + day * DAY)
    ]


def test_a_history_is_published_first_and_carries_on_live(system):
    system.settings.update(clock="wall", tick="2s", grace="1s")
    path = system.save(history(6, int(time.time()) - 8 * DAY))
    system.run("publish", path, "--watermarks")
    system.start_workers()
    system.wait()
    assert system.export() == system.replay(path)
    assert len(system.records("scores")) == 3  # only the newest tick goes out
    before = system.export()
    assert "will be late" in system.run("publish", path, "--watermarks").stderr
    assert system.wait()["provisional"] is False
    assert system.export() == before

    system.produce(rated("b9", "s0", 5, time.time()))
    wait_for(lambda: system.public("s0")["as_of"] >= time.strftime("%F", time.gmtime()))
    first = system.public("s0")["as_of"]
    wait_for(lambda: system.public("s0")["as_of"] > first)
    assert system.hidden("s0")["ratings"] == 3
    wait_for(lambda: not system.wait()["provisional"])
    assert system.stop_worker(system.workers[0]) == 0
    log = system.folder / "log.jsonl"
    log.write_text(system.run("dump").stdout)
    live = system.export().splitlines()[0]  # ticks went on between the wait and the stop
    assert live in system.replay(log, "--until", orjson.loads(live)["as_of"]).splitlines()


def test_idle_added_and_expired_partitions_are_named_and_handled(system):
    ratings, admin = f"{system.prefix}.ratings", AdminClient({"bootstrap.servers": system.broker})
    asyncio.run(ensure_inputs(make_settings(**system.settings)))
    system.produce(rated("gone", "s0", 1)[1:] * 3, partition=3)
    (deleting,) = admin.delete_records([TopicPartition(ratings, 3, 3)]).values()
    deleting.result(30)
    system.produce(history(1))
    system.start_workers()
    status = system.wait()
    assert status["provisional"]
    assert {"partition": f"{system.prefix}.moderation[0]", "idle": True}.items() <= (
        status["held_back_by"][0].items()
    )
    assert [each for each in status["problems"] if f"{ratings}[3] lost" in each]
    assert "--allow-gaps" in system.run("rebuild", status=2).stderr

    system.watermark(MARCH_1 + DAY)
    system.wait()
    admin.create_partitions([NewPartitions(ratings, 5)])[ratings].result(30)
    wait_for(lambda: system.topics()["ratings"] == 5)
    old, new = rated("old", "s0", 5, MARCH_1), rated("new", "s0", 5, MARCH_1 + DAY)
    system.produce([old[0], new[0]])
    system.produce([old[1], new[1]], partition=4)
    system.wait_for_hidden("s0", ratings=3)
    system.watermark(MARCH_1 + 2 * DAY)
    assert system.wait()["closed"] == "2024-03-03T00:00:00Z"
    assert system.hidden("s0")["ratings"] == 3


@pytest.mark.slow
def test_a_backlog_is_worked_off_in_step_across_partitions(system):
    """One partition holds a long history, and a worker may buffer little of it."""
    system.settings.update(buffer_events=50, require_transaction="false")
    padded = [each | {"text": "x" * 20_000} for each in history(400)[1::2]]
    path = system.save(padded)
    system.run("publish", path, "--watermarks")
    system.start_workers(2)
    system.wait()
    assert system.export() == system.replay(path)


@pytest.mark.slow
@pytest.mark.parametrize("clock", ["wall", "events"])
def test_status_names_the_partition_and_the_event_of_a_fast_clock(system, clock):
    system.start_workers(clock=clock, tick="10s", grace="1s")
    now = time.time() if clock == "wall" else MARCH_1
    system.produce(rated("a", "early", 5, now), partition=2)
    assert system.wait()["problems"] == []
    system.produce(rated("a", "fast", 5, now + 3000, "from-the-future")[1:], partition=2)
    system.produce(rated("b", "other", 5, now), partition=2)
    system.wait_for_hidden("other", ratings=1)
    (problem,) = wait_for(lambda: system.wait()["problems"])
    assert "ratings[2] runs ahead because of the rating 'from-the-future' at offset" in problem
