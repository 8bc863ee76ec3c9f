"""One shard's scores stop arriving, while the others' and every status still do."""

import contextlib
import subprocess
import sys
import urllib.error
import urllib.request

import orjson
import pytest

from repstream.engine.keys import Secret
from repstream.local.ports import free_port
from repstream.local.redis import RedisServer
from repstream.worker.health import Health
from tests.support.events import rated
from tests.support.redis_setups import tell
from tests.support.servers import wait_for
from tests.support.system import SECRET, System


def health(address):
    try:
        return urllib.request.urlopen(f"http://{address}/healthz", timeout=10).read().decode()
    except urllib.error.HTTPError as error:
        return error.read().decode()


def seller_of(shard):
    names = [f"shop{number}" for number in range(50)]
    return names[(Secret(SECRET).keys_of(names) % 4).tolist().index(shard)]


def test_a_wait_goes_on_when_its_cause_changes(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("repstream.worker.health.time.monotonic", lambda: now[0])
    watch = Health(limit_s=10)
    assert watch.answer("/healthz") == (503, "compiling or loading the kernels")
    watch.has_kernels = True
    for now[0] in range(7):
        watch.review({f"no scores: cause {now[0]}": 0})
    assert watch.answer("/healthz") == (503, "no progress for 6 s: no scores: cause 6")


@pytest.mark.servers
def test_a_worker_that_still_compiles_is_not_healthy(system, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    env = system.environment(metrics_address=address) | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def answer():
        with contextlib.suppress(urllib.error.URLError):
            return health(address)

    with subprocess.Popen([sys.executable, "-m", "repstream", "worker"], env=env) as worker:
        try:
            assert wait_for(answer) == "compiling or loading the kernels\n"
        finally:
            worker.kill()


def test_time_in_the_workers_own_work_is_not_laid_on_a_server(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("repstream.worker.health.time.monotonic", lambda: now[0])
    watch = Health(limit_s=20)
    for now[0] in (0, 0.5, 15, 30):
        watch.review({"Kafka does not answer": 0})
    assert watch.worst() == (2.5, "Kafka does not answer")
    now[0] = 51
    assert watch.worst() == (21, "the event loop is blocked by this worker's own work")


@pytest.mark.servers
@pytest.mark.slow
def test_no_success_hides_a_shard_whose_scores_do_not_arrive(kafka, tmp_path, prefix):
    address, unlucky, lucky = f"127.0.0.1:{free_port()}", seller_of(2), seller_of(1)
    with (
        RedisServer(tmp_path / "redis") as cache,
        System(kafka.address, cache.url, tmp_path, prefix) as system,
    ):
        allowed = [
            f"~{prefix}:hidden:[is][thyo]*",
            f"~{prefix}:hidden:sellers",
            f"~{prefix}:public:*",
        ]
        allowed += [f"~{prefix}:hidden:seller:{name}" for name in ("", lucky)]
        tell(cache, "ACL", "SETUSER", "some", "on", ">word", "+@all", "&*", *allowed)
        system.start_workers(
            redis=f"redis://some:word@{cache.address}", metrics_address=address, stall_timeout="24s"
        )
        system.produce(rated("a", unlucky, 5))
        buyers = iter(range(10_000))

        def health_under_traffic():
            system.produce(rated(f"b{next(buyers)}", lucky, 5))
            return health(address)

        wait_for(lambda: "shard 2's scores do not reach" in health_under_traffic(), 20, pause=0.3)
        assert system.hidden(lucky)["ratings"] > 5
        (problem,) = orjson.loads(system.run("status", "--format=jsonl").stdout)["problems"]
        assert problem.startswith("shard 2's scores do not reach Redis: ")
        tell(cache, "ACL", "SETUSER", "some", "~*")
        system.wait_for_hidden(unlucky, ratings=1)
        wait_for(lambda: health(address) == "ok\n", 5)

        key = f"{prefix}:hidden:shard:3"
        ahead = orjson.loads(system.redis.get(key)) | {"offset": 10**9, "writer": "another"}
        system.redis.set(key, orjson.dumps(ahead))
        wait_for(lambda: "a later write for shard 3" in health_under_traffic(), 20, pause=0.3)
