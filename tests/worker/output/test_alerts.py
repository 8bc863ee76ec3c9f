import orjson
import pytest

from repstream.client import Client
from tests.support.servers import wait_for
from tests.support.shops import DAY_S, START_S, action, rush, steady

pytestmark = pytest.mark.servers


def on_topic(system):
    """What compaction will leave."""
    latest = dict(system.records("alerts"))
    return {key.decode(): orjson.loads(value) for key, value in latest.items() if value}


def test_dokan_is_damped_and_shown_to_the_operator(system):
    system.settings.update(shards=2, partitions=1)
    past = steady(2, 365) + steady(2, 365, "old") + rush(5, 30, 200, "old", "gone")
    surge, accounts = rush(5, 20, 365), {f"new{n}" for n in range(20)}
    (worker,) = system.start_workers()
    system.produce(sorted(past, key=lambda event: event["time"]))
    system.watermark(START_S + 365 * DAY_S)
    assert system.wait_for_hidden("shop", ratings=365)["alerts"] == []

    system.produce(surge)  # in an open tick
    hidden = system.wait_for_hidden("shop", ratings=385, alerts=["damped_surge"])
    assert hidden["guarded"] < 0.06
    old_key, key = "damped_surge:2024-07-19:old", "damped_surge:2024-12-31:shop"
    wait_for(lambda: on_topic(system).keys() == {old_key, key}, 30)
    assert set(on_topic(system)[key]["raters"]) <= accounts
    assert on_topic(system)[old_key]["rater_count"] == 30  # over long before the newest tick

    with Client(redis=system.settings["redis"], prefix=system.prefix) as client:
        (warning,) = client.alerts()["alerts"]
        assert set(warning["raters"]) == accounts
        found = client.explain("shop", without=accounts, count=20)
        assert found["hidden"].items() <= hidden.items()
        assert max(each["surge"] for each in found["ratings"]) < 0.1
        assert found["without"]["hidden"]["alerts"] == []
        assert client.timeline("shop")["history"][-1]["guarded"] == hidden["guarded"]
        assert client.explain_to_seller("shop")["score"] == system.public("shop")["score"]
        assert client.explain("nobody") is None
    assert orjson.loads(system.run("alerts", "--format=jsonl").stdout) == warning

    # Another worker takes over, repeats nothing, and erases from what the first one wrote.
    named = on_topic(system)[key]["raters"][0]
    erasures = [action("erase", 365.9, user=user) for user in (named, "old")]
    system.stop_worker(worker)
    system.produce(erasures)
    system.watermark(START_S + 366 * DAY_S)
    system.start_workers()
    system.wait()
    wait_for(lambda: on_topic(system).keys() == {key}, 30)
    wait_for(lambda: named not in on_topic(system)[key]["raters"], 30)
    assert len(system.records("alerts")) == 4
    assert system.export() == system.replay(system.save(past + surge + erasures))
