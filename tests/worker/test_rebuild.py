import os
import re
import threading
from unittest import mock

import pytest

from tests.support import shops
from tests.support.events import DAY, MARCH_1, rated
from tests.support.releases import RELEASES, environment_of
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers


def market():
    events = [
        event
        for day in range(60)
        for event in rated(f"b{day % 9}", f"s{day % 4}", 1 + day % 5, MARCH_1 + day * DAY)
    ]
    return [*events, {"type": "erase", "id": "e", "user": "s3", "time": MARCH_1 + 60 * DAY}]


def test_other_settings_are_refused_until_a_rebuild_which_readers_never_notice(system):
    path = system.save(market())
    (worker,) = system.start_workers()
    system.run("publish", path, "--watermarks")
    system.wait()
    before = system.export()
    for name, value, named in (
        ("window", "9d", "window=365d"),
        ("shards", 3, "shards=4"),
        ("secret", "new", "another secret"),
    ):
        refusal = system.run("worker", status=2, **{name: value}).stderr
        assert refusal.count("\n") == 1
        assert named in refusal
        assert "repstream rebuild" in refusal

    seen, done = [], threading.Event()

    def read():
        while not done.wait(0.005):
            seen.append((system.public("s0") is not None, system.hidden("s3") is None))

    reader = threading.Thread(target=read)
    reader.start()
    try:
        system.run("rebuild", "--set", "window=9d", "--set", "shards=3")
    finally:
        done.set()
        reader.join()
    assert set(seen) == {(True, True)}
    assert system.export() == system.replay(path, window="9d") != before
    assert sorted(width for name, width in system.topics().items() if "state-" in name) == [3, 3]

    system.produce(rated("b1", "s9", 5, MARCH_1 + 61 * DAY))
    system.wait_for_hidden("s9", seconds=60, ratings=1)
    assert worker.poll() is None
    assert wait_for(lambda: "window=9d" in worker.log.read_text())


def assert_scores_as(system, path, **settings):
    system.wait()
    assert system.export() == system.replay(path, **settings)


@pytest.mark.slow
def test_a_rebuild_by_event_time_cures_a_backfill_and_later_rebuilds_keep_that(system):
    events = shops.messy(seed=5, ratings=600)
    events.sort(key=lambda each: each["time"])
    whole, half = system.save(events), len(events) // 2
    system.start_workers()
    system.run("publish", system.save(events[half:], "live.jsonl"), "--watermarks", status=None)
    system.wait()
    said = system.run("publish", system.save(events[:half], "history.jsonl"), status=None).stderr
    assert said.index("rebuild --by-event-time") < said.index("published")
    system.wait()
    assert system.export() != system.replay(whole)
    system.run("rebuild", "--by-event-time")
    assert_scores_as(system, whole)
    system.run("dump", "log.dump")
    assert_scores_as(system, "log.dump")
    system.run("rebuild", "--set=window=30d", "--set=shards=3")
    assert_scores_as(system, whole, window="30d")


@pytest.mark.slow
def test_each_process_of_a_rebuild_holds_only_its_share_even_when_another_dies(system):
    path = system.save(shops.messy(seed=6, ratings=600))
    system.settings.update(session_timeout="3s")
    (worker,) = system.start_workers()
    system.run("publish", path, "--watermarks", status=None)
    system.wait()
    before, flags = system.export(), ["--processes=3", "--set=shards=6", "--set=window=9d"]

    def start():
        return system.start_worker(*flags, command="rebuild")

    def shares(process):
        found = re.findall(r"working on shards \[(.*)\]", process.log.read_text())
        return [len(re.findall(r"\d+", each)) for each in found]

    first, doomed = start(), start()
    wait_for(lambda: shares(first) and shares(doomed), 120)
    other = system.run("rebuild", *flags, "--set=theta=5", status=2)
    assert "a rebuild with other settings" in other.stderr
    assert (shares(first)[-1], system.export()) == (0, before)
    third = start()
    wait_for(lambda: shares(doomed)[-1], 120, pause=0.005)
    doomed.kill()
    wait_for(lambda: shares(first)[-1] == 0 and max(shares(first)), 120)
    processes = [first, third, start()]
    assert [each.wait(240) for each in processes] == [0, 0, 0]
    assert [max(shares(each)) for each in processes] == [2, 2, 2]
    assert_scores_as(system, path, window="9d")
    assert worker.poll() is None
    assert sorted(width for name, width in system.topics().items() if "state-" in name) == [6, 6]


@pytest.mark.slow
def test_a_rebuild_moves_a_system_that_the_first_release_began_to_the_preset_earned(system):
    path = system.save(shops.messy(seed=7, ratings=600))
    with mock.patch.dict(os.environ, environment_of(RELEASES[1])):
        (released,) = system.start_workers()
        system.run("publish", path, "--watermarks", status=None)
        system.wait()
    assert system.stop_worker(released) == 0
    workers = system.start_workers(2)
    assert_scores_as(system, path)
    system.run("rebuild", "--preset=earned")
    assert_scores_as(system, path, preset="earned")
    assert '"earned":' in system.export()
    for worker in workers:
        wait_for(lambda log=worker.log: "stored hidden=earned" in log.read_text())
        assert worker.poll() is None
