"""Runs the shipped alert rules under promtool, on what a real process serves."""

import json
import math
import re
import subprocess
import time
import urllib.request
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from repstream.local.ports import free_port
from tests.support.servers import require_program, wait_for

MONITORING = Path(__file__).parents[2] / "deploy" / "monitoring"
RULES = {
    group["name"]: group["rules"]
    for group in yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"]
}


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
            if re.search("closed_tick_end|last_look|up_to_date", name) and value:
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
