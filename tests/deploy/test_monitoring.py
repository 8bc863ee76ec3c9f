import json
import re
import subprocess
from pathlib import Path

import yaml

from repstream.worker.metrics import REGISTRY
from tests.support.servers import require_program

MONITORING = Path(__file__).parents[2] / "deploy" / "monitoring"
RULES = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def promtool(*words):
    done = subprocess.run([require_program("promtool"), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_are_valid_and_fire_on_faults_alone():
    promtool("check", "rules", MONITORING / "alerts.yml")
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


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
