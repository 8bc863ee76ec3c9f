import threading

import pytest

from tests.support.events import DAY, MARCH_1, rated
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
