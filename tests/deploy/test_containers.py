"""No container engine is needed: the files meet their schemas, and their commands run outside."""

import contextlib
import os
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from repstream.config import load_settings
from repstream.local.kafka import KafkaServer
from repstream.local.ports import free_port
from repstream.local.process import Tethered
from repstream.local.redis import RedisServer
from tests.support.servers import repstream, wait_for

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
MANIFESTS = [
    manifest
    for path in sorted((ROOT / "deploy" / "kubernetes").rglob("*.yaml"))
    for manifest in yaml.safe_load_all(path.read_text())
]
PODS = [each["spec"]["template"]["spec"] for each in MANIFESTS if each["kind"] == "Deployment"]
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text()
KEYS = {"REPSTREAM_SECRET": "s" * 32, "REPSTREAM_READ_TOKEN": "r" * 32}


def test_the_compose_file_meets_its_schema():
    command = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([sys.executable, *command, ROOT / "docker-compose.yml"], check=True)


def test_the_guide_makes_a_secret_once_and_keeps_it_in_a_file(tmp_path):
    guide = (ROOT / "docs" / "deployment.md").read_text()
    script = re.search(r"## Compose\n\n(.+?)\n +docker compose up", guide, re.S)[1]
    made = []
    for _ in range(2):
        subprocess.run(["sh", "-c", script], cwd=tmp_path, check=True)
        made.append((tmp_path / ".env").read_text())
    assert made[0] == made[1]
    assert re.fullmatch(r"REPSTREAM_SECRET=\w{64}\nREPSTREAM_WRITE_TOKEN=\w{64}\n", made[0])
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0


def test_the_pod_monitor_reaches_every_pod_that_serves_metrics():
    monitor = yaml.safe_load((ROOT / "deploy/monitoring/podmonitor.yaml").read_text())["spec"]
    (selector,), (endpoint,) = (
        monitor["selector"]["matchExpressions"],
        monitor["podMetricsEndpoints"],
    )
    serving = {
        each["spec"]["template"]["metadata"]["labels"][selector["key"]]
        for each in MANIFESTS
        if each["kind"] == "Deployment"
        and each["spec"]["template"]["spec"]["containers"][0]["ports"][0]["name"]
        == endpoint["port"]
    }
    assert serving == set(selector["values"])


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda each: each["kind"])
def test_a_manifest_meets_its_schema(manifest):
    kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


@pytest.mark.parametrize("pod", PODS, ids=lambda pod: pod["containers"][0]["name"])
def test_a_pod_runs_what_its_compose_service_runs(pod, monkeypatch):
    (container,) = pod["containers"]
    (shared,) = [each["data"] for each in MANIFESTS if each["kind"] == "ConfigMap"]
    own = {each["name"]: each["value"] for each in container.get("env", [])}
    for name, text in (shared | own).items():
        monkeypatch.setenv(name, text)
    service = SERVICES[container["name"]]
    (port,) = container["ports"]
    listens_on = f"{load_settings().metrics_address} {container['args']}"
    assert container["args"] == service["command"]
    assert str(port["containerPort"]) in listens_on
    probe = f"{port['containerPort']}{container['readinessProbe']['httpGet']['path']}"
    assert probe in service["healthcheck"]["test"][-1]
    assert pod["enableServiceLinks"] is False


def test_the_image_is_built_from_files_that_reach_it_and_does_not_run_as_root():
    let_in = re.findall(r"^!(.+)", (ROOT / "deploy/Dockerfile.dockerignore").read_text(), re.M)
    copied = " ".join(re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M)).split()
    assert sorted(copied) == sorted(let_in)
    assert all((ROOT / name).exists() for name in copied)
    (user,) = re.findall(r"^USER (\d+):", DOCKERFILE, re.M)
    assert {pod["securityContext"]["runAsUser"] for pod in PODS} == {int(user)} != {0}


class Network:
    """Moves a service's hosts to loopback, and its ports to free ones."""

    def __init__(self, **ports):
        self.ports = {number: free_port() for number in ("9093", "19092", "9464", "8080")}
        self.ports |= {"9092": ports["kafka"], "6379": ports["redis"]}

    def move(self, text):
        text = re.sub(r"\b(kafka|redis|localhost)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda name: KEYS.get(name[1], name[2]), text)
        return re.sub(rf"\b({'|'.join(self.ports)})\b", lambda at: str(self.ports[at[0]]), text)


def start_service(stack, name, network, folder):
    service, log = SERVICES[name], folder / f"{name}-{network.ports['9464']}.log"
    variables = {n: network.move(text) for n, text in service["environment"].items() if text}
    command = [sys.executable, "-m", "repstream", *map(network.move, service["command"])]
    with log.open("wb") as output:
        process = Tethered(command, output=output, environment=os.environ | variables)
    stack.callback(process.finish, 0)
    check = [sys.executable, *map(network.move, service["healthcheck"]["test"][2:])]

    def healthy():
        assert process.poll() is None, log.read_text()
        return subprocess.run(check, capture_output=True).returncode == 0

    return healthy


@pytest.mark.servers
@pytest.mark.slow
def test_the_compose_services_score_a_rating_outside_containers(tmp_path):
    kafka = KafkaServer(tmp_path / "kafka")
    cache = RedisServer(tmp_path / "redis", arguments=SERVICES["redis"]["command"][1:])
    network = Network(kafka=kafka.port, redis=cache.port)
    for name, text in SERVICES["kafka"]["environment"].items():
        kafka.properties[name.removeprefix("KAFKA_").lower().replace("_", ".")] = network.move(text)
    kafka.properties["log.dirs"] = kafka.folder / "data"
    with contextlib.ExitStack() as stack:
        stack.enter_context(cache)
        stack.enter_context(kafka)
        checks = [start_service(stack, "console", network, tmp_path)]
        for _ in range(SERVICES["worker"]["deploy"]["replicas"]):
            network.ports["9464"] = free_port()
            checks.append(start_service(stack, "worker", network, tmp_path))
        for healthy in checks:
            wait_for(healthy, 300, pause=0.5)

        (tmp_path / "one.csv").write_text("rater,ratee,value,time\nann,shop,4,2024-03-01\n")
        flags = ["--broker", kafka.address, "--redis", cache.url]
        repstream("publish", "one.csv", "--watermarks", *flags, cwd=tmp_path)
        repstream("status", "--wait", *flags, cwd=tmp_path)
        hidden = urllib.request.Request(
            network.move("http://127.0.0.1:8080/v1/sellers/shop/hidden"),
            headers={"Authorization": f"Bearer {KEYS['REPSTREAM_READ_TOKEN']}"},
        )
        with urllib.request.urlopen(hidden, timeout=30) as response:
            assert b'"mean":4.0' in response.read()
