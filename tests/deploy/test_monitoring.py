import json
import math
import re
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from repstream.worker.metrics import REGISTRY
from tests.support.admin import Admin
from tests.support.events import DAY, rated, rating, trade
from tests.support.servers import metric, require_program, wait_for

MONITORING = Path(__file__).parents[2] / "deploy" / "monitoring"
RULES = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def promtool(*words):
    done = subprocess.run([require_program("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


class Scrapes:
    """Has promtool run the rules on what a real process serves, drawn out over hours."""

    def __init__(self, folder):
        self.address, self._folder, self.fired = f"127.0.0.1:{free_port()}", folder, set()

    def take(self):
        with urllib.request.urlopen(f"http://{self.address}/metrics", timeout=10) as page:
            families = text_string_to_metric_families(page.read().decode())
        found = {"scraped_at": time.time()}
        for name, labels, value, *_ in (each for family in families for each in family.samples):
            labels = labels | {"job": "kubernetes-pods", "instance": "a pod"}
            pairs = ",".join(f'{label}="{text}"' for label, text in labels.items())
            found[f"{name}{{{pairs}}}"] = value
        return found

    def once(self, name, condition):
        """The first scrape in which the sum of these series meets the condition."""

        def met():
            found = self.take()
            values = [value for series, value in found.items() if series.startswith(name + "{")]
            return values and condition(sum(values)) and found

        return wait_for(met, pause=0.2)

    def require(self, *alerts, then, before=None, minutes=40, ends_after=None):
        """`then` stays as it is, or grows on as fast as it has since `before`.

        With no `alerts`, none may fire. One that starts with `-` must not.
        """
        series, apart_s = [], then["scraped_at"] - before["scraped_at"] if before else math.inf
        for name, value in then.items():
            step = max(0, value - (before or then).get(name, 0)) * 60 / apart_s
            if "closed_tick_end" in name and value:
                value, step = value - time.time(), 0  # promtool's clock starts at 0
            values = f"{value:f}+{step:f}x{ends_after or minutes}" + " stale" * bool(ends_after)
            series.append({"series": name, "values": values})
        queries = {
            f'count(ALERTS{{alertname="Repstream{each.lstrip("-")}",alertstate="firing"}})': (
                [] if each.startswith("-") else [{"labels": "{}", "value": 1}]
            )
            for each in alerts
        }
        checks = [
            {"expr": query, "eval_time": f"{minutes}m", "exp_samples": samples}
            for query, samples in (queries or {"ALERTS": []}).items()
        ]
        test = {"interval": "1m", "input_series": series, "promql_expr_test": checks}
        file = {"rule_files": [str(MONITORING / "alerts.yml")], "tests": [test]}
        (self._folder / "scene.yml").write_text(json.dumps(file))
        promtool("test", "rules", self._folder / "scene.yml")
        self.fired |= {f"Repstream{each}" for each in alerts if not each.startswith("-")}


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
    assert scrapes.fired == {rule["alert"] for rule in RULES}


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
        for family in REGISTRY.collect()
    }
    text = " ".join([*QUERIES, *(rule["expr"] for rule in RULES)])
    named = set(re.findall(r"\b(?:repstream|process)_\w+", text))
    if not Path("/proc").exists():  # the process collector reads it
        named = {name for name in named if not name.startswith("process_")}
    assert named
    assert named <= exposed
