"""The topics of changes, through real workers."""

import orjson
import pytest

from tests.support.events import DAY, MARCH_1, rated

pytestmark = pytest.mark.servers


def test_the_hidden_topic_follows_redis_and_gets_tombstones_even_when_off(system):
    (worker,) = system.start_workers(hidden_topic=True)
    unrated = rated("a", "quiet", 5)[0]
    system.produce(
        [unrated, *rated("a", "shop", 5), *rated("a", "gone", 1), *rated("b", "last", 2)]
    )
    for day in (1, 2):
        system.watermark(MARCH_1 + day * DAY)
        system.wait()
    records = system.records("hidden")
    assert [key for key, _ in records].count(b"quiet") == 1
    assert orjson.loads(dict(records)[b"shop"]) | {"as_of": 0} == system.hidden("shop") | {
        "as_of": 0
    }
    for name in ("gone", "last"):
        system.produce([{"type": "erase", "id": name, "user": name, "time": MARCH_1 + 2 * DAY}])
        system.wait()
        assert dict(system.records("hidden"))[name.encode()] is None
        if name == "gone":
            system.stop_worker(worker)
            system.start_workers()
    assert dict(system.records("hidden"))[b"shop"]
