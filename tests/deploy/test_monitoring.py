import json
import re
import time
from pathlib import Path

import pytest
import yaml

from repstream.automod import metrics as automod
from repstream.bridge.running import metrics as bridge
from repstream.local.redis import RedisServer
from repstream.worker.metrics import REGISTRY
from tests.support.admin import Admin
from tests.support.events import DAY, rated, rating, trade
from tests.support.monitoring import MONITORING, RULES, Scrapes, promtool
from tests.support.servers import metric, wait_for

PANELS = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


@pytest.mark.slow
@pytest.mark.servers
def test_each_rule_fires_on_a_real_workers_fault_and_none_before(system, tmp_path):
    scrapes, now = Scrapes(tmp_path), int(time.time())
    with RedisServer(tmp_path / "redis") as cache:
        system.settings.update(redis=cache.url, metrics_address=scrapes.address, clock="wall")
        system.settings.update(shards=1, partitions=1, buffer_events=10)
        (worker,) = system.start_workers()
        fresh = scrapes.once("repstream_closed_tick_end_seconds", lambda end: end == 0)
        scrapes.require(then=fresh)
        scrapes.require("NoWorker", then=fresh, ends_after=5)

        history = [trade(f"b{at}", "shop", now - (30 - at // 100) * DAY) for at in range(2000)]
        system.produce(history[:200])  # no other topic has a clock, so the worker stops reading
        wait_for(lambda: "stay unread" in worker.log.read_text())
        time.sleep(2)  # a fetch that was under way must not meet the later events
        held_back = scrapes.take()
        system.produce(history[200:])
        lagging = scrapes.once("repstream_input_lag", lambda lag: lag >= 1800)
        scrapes.require("FallingBehind", before=held_back, then=lagging, minutes=120)
        scrapes.require("-FallingBehind", then=lagging)

        system.produce(rated("ann", "shop", 5, now))
        system.wait()
        healthy = scrapes.once("repstream_closed_tick_end_seconds", lambda end: end > now - 2 * DAY)
        scrapes.require(then=scrapes.once("repstream_input_lag", lambda lag: lag == 0))
        scrapes.require("TickOverdue", then=healthy, minutes=27 * 60)

        system.produce([rating("bob", "shop", 1, now - 7200), b"{"], topic="ratings")
        scrapes.once("repstream_rejections_total", bool)
        faulty = scrapes.once("repstream_overdue_ratings", bool)
        assert 7200 <= metric(scrapes.address, "repstream_oldest_wait_seconds") < 9000
        scrapes.require("RatingsWaiting", "ManyRejections", before=healthy, then=faulty)
        scrapes.require("-RatingsWaiting", "-ManyRejections", then=faulty, minutes=25 * 60)

        cache.kill()
        system.produce([{"type": "erase", "id": "e", "user": "shop", "time": now}])
        began = scrapes.once("repstream_erasure_pending_seconds", bool)
        cut_off = scrapes.once("repstream_erasure_pending_seconds", lambda seconds: seconds > 3.5)
        faults = "RedisFailing", "WorkerStalled", "ErasurePending"
        scrapes.require(*faults, before=began, then=cut_off, minutes=4 * 60)

        worker.kill()
        cache.start()
        system.produce(rated("cy", "other", 5, now))
        Admin(system).expire("ratings")
        system.start_workers()
        restarted = scrapes.once("repstream_lost_offsets", bool)
        scrapes.require("EventsLost", "-RebalancingOften", then=restarted)
        scrapes.require("-EventsLost", then=restarted, minutes=120)
        scrapes.require("RebalancingOften", before=cut_off, then=restarted)
    assert scrapes.fired == {rule["alert"] for rule in RULES["repstream"]}


def test_the_rules_are_valid():
    promtool("check", "rules", MONITORING / "alerts.yml")


def test_the_dashboards_queries_are_valid(tmp_path):
    rules = [
        {"record": f"panel:{number}", "expr": query.replace("$__rate_interval", "5m")}
        for number, query in enumerate(QUERIES)
    ]
    (tmp_path / "rules.yml").write_text(yaml.dump({"groups": [{"name": "all", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


def test_every_metric_that_is_named_exists():
    exposed = {
        family.name + ("_total" if family.type == "counter" else "")
        for registry in (REGISTRY, automod.REGISTRY, bridge.REGISTRY)
        for family in registry.collect()
    }
    text = " ".join([*QUERIES, *(rule["expr"] for rules in RULES.values() for rule in rules)])
    named = set(re.findall(r"\b(?:repstream|process)_\w+", text))
    if not Path("/proc").exists():  # the process collector reads it
        named = {name for name in named if not name.startswith("process_")}
    assert named
    assert named <= exposed
