"""A long history, beside a moderation topic that stays empty and so keeps every tick open."""

import time

import orjson
import pytest

from tests.support.events import DAY, rating
from tests.support.servers import wait_for

pytestmark = [pytest.mark.servers, pytest.mark.slow]
DAYS, A_DAY = 20, 50


def status(system):
    return orjson.loads(system.run("status", "--format=jsonl").stdout)


def is_stopped(system):
    return any("read no later ones" in each for each in status(system)["problems"])


def fill(system, workers):
    """Gives all events, of which the workers have left the later half unread."""
    system.settings.update(buffer_events=40, require_transaction="false")
    start = int(time.time()) - (DAYS + 5) * DAY
    events = [
        rating(f"b{number}", "shop", 1 + number % 5, start + number // A_DAY * DAY)
        for number in range(DAYS * A_DAY)
    ]
    started = system.start_workers(workers)
    half = len(events) // 2
    for partition in range(4):
        system.produce(events[partition:half:4], partition=partition)
    wait_for(lambda: any("stay unread" in each.log.read_text() for each in started))
    time.sleep(3)  # for a worker that learns of it through Redis
    for partition in range(4):
        system.produce(events[half + partition :: 4], partition=partition)
    wait_for(lambda: is_stopped(system))
    time.sleep(3)
    assert status(system)["lag"] >= half
    return events


def test_the_backlog_stays_in_kafka_until_a_watermark_and_no_score_changes(system):
    system.settings["shards"] = 1  # so that one worker holds none
    events = fill(system, workers=2)
    system.watermark((events[-1]["time"] // DAY + 1) * DAY)
    assert system.wait()["problems"] == []
    assert system.export() == system.replay(system.save(events))


def test_a_live_event_behind_the_backlog_still_starts_the_wall_clock(system):
    system.settings["clock"] = "wall"
    events = fill(system, workers=1)
    system.produce([rating("today", "shop", 5, time.time())])
    system.wait_for_hidden("shop", 60, ratings=len(events) + 1)
