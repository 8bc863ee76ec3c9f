import contextlib
import json
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import redis
from aiokafka import AIOKafkaProducer

from repstream.local import jars
from repstream.local.ports import free_port
from repstream.native import kernel_cache
from tests.support.servers import Up, alive, repstream, wait_for

pytestmark = pytest.mark.servers
SOURCE = Path(jars.__file__).parents[1]
FREE_PORTS = ["--kafka-port=0", "--redis-port=0", "--console-port=0"]


def refusal(folder, *flags, status):
    done = repstream("up", *FREE_PORTS, *flags, cwd=folder, status=status)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1), done.stderr
    return done.stderr


def stop(up, number):
    children = up.children()
    up.process.send_signal(number)
    assert up.process.wait(90) == 0
    assert children
    assert not alive(children)
    assert up.process.stdout.read() == ""
    assert "Traceback" not in up.errors()


def mean(up, seller):
    with redis.Redis.from_url(up.ready["redis"]) as cache:
        return json.loads(cache.get(f"repstream:hidden:seller:{seller}") or "{}").get("mean")


def publish(up, folder, seller, day):
    (folder / "one.csv").write_text(f"rater,ratee,value,time\nann,{seller},9,2024-03-0{day}\n")
    repstream("publish", "one.csv", "--watermarks", "--scale=0..10", *up.flags, cwd=folder)


def test_up_scores_restarts_its_worker_and_refuses_other_settings_on_the_same_data(tmp_path):
    with Up(tmp_path, "--no-console", "--clock=events", "--scale=0..10") as up:
        publish(up, tmp_path, "first", day=1)
        assert wait_for(lambda: mean(up, "first")) == 9

        secret = (up.folder / "secret").read_text().strip()
        (worker,) = up.children("worker")
        assert worker.environ()["REPSTREAM_SECRET"] == secret
        assert secret not in " ".join(worker.cmdline()) + up.errors()
        worker.terminate()
        wait_for(lambda: up.children("--adopt"))
        assert "worker-1 exited with status 0" in up.errors()
        publish(up, tmp_path, "second", day=3)
        assert wait_for(lambda: mean(up, "second")) == 9

        assert "another `repstream up`" in refusal(tmp_path, status=1)
        stop(up, signal.SIGINT)

    assert "scale" in refusal(tmp_path, "--no-console", "--scale=0..100", status=2)


@pytest.mark.slow
def test_up_restarts_after_a_rebuild_with_the_settings_that_nobody_names(tmp_path):
    with Up(tmp_path, "--no-console", "--clock=events") as up:
        repstream("rebuild", "--scale=0..10", "--clock=events", *up.flags, cwd=tmp_path)
        stop(up, signal.SIGINT)
    line = refusal(tmp_path, "--scale=1..5", status=2)  # the default, but named
    assert "scale=0..10, not scale=1..5" in line
    assert "--adopt" not in line
    with Up(tmp_path, "--clock=events") as up:
        assert up.children("console")[0].environ()["REPSTREAM_SCALE"] == "0..10"
        publish(up, tmp_path, "shop", day=1)
        assert wait_for(lambda: mean(up, "shop")) == 9


async def test_the_servers_alone_take_events_and_die_with_a_killed_up(tmp_path):
    with Up(tmp_path, "--workers=0", env={"REPSTREAM_SECRET": "given from outside"}) as up:
        assert set(up.ready) == {"broker", "redis", "workers"}
        assert not (up.folder / "secret").exists()
        async with AIOKafkaProducer(bootstrap_servers=up.ready["broker"]) as producer:
            await producer.send_and_wait("repstream.ratings", b"{}")
        children = up.children()
        assert up.children("kafka.Kafka")
        up.process.kill()
        wait_for(lambda: not alive(children), 10)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_starting_stops_everything(tmp_path, number):
    up = Up(tmp_path)
    try:
        wait_for(lambda: up.children("kafka.tools.StorageTool") or up.children("kafka.Kafka"))
        stop(up, number)
    finally:
        up.__exit__()


@pytest.mark.parametrize("flag", ["--kafka-port", "--redis-port", "--console-port"])
def test_a_busy_port_is_one_line(tmp_path, flag):
    with socket.create_server(("127.0.0.1", port := free_port())):
        line = refusal(tmp_path, f"{flag}={port}", status=1)
    assert f"port {port}: it is in use; choose another with {flag}" in line


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--workers=-1"], "--workers: '-1' must be a whole number"),
        (["--kafka-port=70000"], "from 0 to 65535"),
        (["--kafka-port=20000", "--redis-port=20000"], "must differ"),
        (["--broker=127.0.0.1:1"], "--kafka-port"),
        (["--set=tik=1h"], "did you mean 'tick'"),
        (["--dir=file"], "it is a file"),
    ],
)
def test_bad_usage_is_one_line(tmp_path, flags, complaint):
    (tmp_path / "file").touch()
    assert complaint in refusal(tmp_path, *flags, status=2)


def fill(path):
    with contextlib.suppress(OSError), path.open("ab", buffering=0) as file:
        while file.write(bytes(4096)):
            pass


@pytest.mark.slow
def test_a_full_disk_is_named_while_running_and_at_the_next_start_and_loses_nothing(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=50m", "tmpfs", disk]).returncode:
        pytest.skip("this user may not mount a small disk")
    flags = "--no-console", "--clock=events", "--scale=0..10", f"--dir={disk}/up"
    try:
        with Up(tmp_path, *flags) as up:
            publish(up, tmp_path, "shop", day=1)
            wait_for(lambda: mean(up, "shop"))
            fill(disk / "filler")
            wait_for(lambda: "is full" in up.errors())
            stop(up, signal.SIGTERM)
            assert "waiting for" not in up.errors()
        fill(disk / "filler")
        said = repstream("up", *FREE_PORTS, *flags, cwd=tmp_path, status=1).stderr
        assert re.search("is full|No space left", said)
        (disk / "filler").unlink()
        with Up(tmp_path, *flags) as up:
            assert wait_for(lambda: mean(up, "shop")) == 9
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("has_home", [False, True], ids=["no home", "read-only home"])
def test_a_user_with_nowhere_else_to_write_runs_up_in_its_folder(tmp_path, has_home):
    if subprocess.run(["unshare", "--map-root-user", "--mount", "true"]).returncode:
        pytest.skip("this user may not make namespaces")
    install, cache = tmp_path / "install", tmp_path / ".repstream/cache/repstream"
    shutil.copytree(SOURCE, install / "repstream", ignore=shutil.ignore_patterns("__pycache__"))
    (cache / "jars").mkdir(parents=True)
    for jar in jars.fetch(jars.pinned_jars()):
        shutil.copy(jar, cache / "jars")
    for kernels in kernel_cache._root().glob("kernels-*"):  # only to save time
        shutil.copytree(kernels, cache / kernels.name)
    read_only = 'mount --bind -o ro "$0" "$0" && exec "$@"'
    program = ["unshare", "--map-root-user", "--mount", "sh", "-c", read_only, install]
    program += ["unshare", "--map-user=54321", "--map-group=54321"]  # it has no entry in passwd
    program += ["env", "-u", "HOME", "-u", "XDG_CACHE_HOME", "-u", "NUMBA_CACHE_DIR"]
    program += [f"PYTHONPATH={install}", *[f"HOME={install}/home"] * has_home]
    program += [sys.executable, "-m", "repstream"]
    with Up(tmp_path, "--clock=events", "--scale=0..10", program=program) as up:
        publish(up, tmp_path, "shop", day=1)
        assert wait_for(lambda: mean(up, "shop")) == 9
        stop(up, signal.SIGTERM)
        assert not re.search("fetching|cannot be kept|Traceback", up.errors())
    assert sorted(each.name for each in tmp_path.iterdir() if each.is_dir()) == [
        ".repstream",
        "install",
    ]
