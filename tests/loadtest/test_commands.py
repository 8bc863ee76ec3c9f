"""`load` and `dump` against real Kafka, Redis and a worker."""

import io
import os
import signal
import subprocess
import sys
import threading

import orjson
import pytest
from confluent_kafka import Producer

from repstream.cli.main import main
from repstream.loadtest.running import shown_by_all
from repstream.transport.redis.shard_status import ShardStatus
from tests.support.events import rated, rating
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers
START = 1_704_067_200


@pytest.fixture
def command(system, monkeypatch, capfd):
    """Runs in this process, which spares each command its start-up."""
    for name, value in system.settings.items():
        monkeypatch.setenv(f"REPSTREAM_{name.upper()}", str(value))

    def run(*words, status=0):
        found, printed = main(list(map(str, words))), capfd.readouterr()
        assert found == status, printed.err
        return printed

    return run


def ratings(count, step_s):
    return [
        {"type": "rating", "id": at, "transaction": at, "rater": f"b{at}", "ratee": f"s{at % 3}"}
        | {"value": 1 + at % 5, "time": START + at * step_s}
        for at in range(count)
    ]


def watch_claims(system, stop, claims):
    """Notes how many ratings the statuses vouch for, and how many the sellers' keys count."""
    keys = [f"{system.prefix}:hidden:shard:{number}" for number in range(4)]
    keys += [f"{system.prefix}:hidden:seller:s{number}" for number in range(3)]
    while not stop.wait(0.005):
        values = system.redis.mget(keys)
        shown = shown_by_all([ShardStatus.parse(each) for each in values[:4]])
        counted = sum(orjson.loads(each)["ratings"] for each in values[4:] if each)
        claims.append((shown, counted))


def test_a_load_is_measured_checked_and_saved(system, command, tmp_path):
    system.settings["require_transaction"] = "false"
    system.start_workers()
    log, stop, claims = system.save(ratings(300, 900)), threading.Event(), []
    watcher = threading.Thread(target=watch_claims, args=(system, stop, claims))
    watcher.start()
    try:
        flags = "--rate=200", "--processes=2", "--check", "--max-p99=2m", "--format=jsonl"
        printed = command("load", log, *flags)
    finally:
        stop.set()
        watcher.join()
    figures = orjson.loads(printed.out)
    assert (figures["events"], figures["late"]) == (300, 0)
    assert (figures["counted"], figures["waiting"], figures["rejected"]) == (300, 0, 0)
    assert (figures["sellers_checked"], figures["sellers_different"]) == (3, 0)
    assert figures["seconds"] >= 299 / 200
    assert 0 < figures["delay_median_s"] <= figures["delay_p95_s"] <= figures["delay_worst_s"]
    assert figures["delay_p95_s"] <= figures["delay_p99_s"] <= figures["delay_worst_s"]
    (tmp_path / "old.jsonl").write_text(printed.out)

    command("dump", tmp_path / "dump.jsonl")
    records = list(map(orjson.loads, (tmp_path / "dump.jsonl").read_bytes().splitlines()[1:]))
    places = [
        ((each["topic"], each["partition"]), each["offset"])
        for each in records
        if '"rating"' in each["value"]
    ]
    vouched = [sum(at < shown.get(each, 0) for each, at in places) for shown, _ in claims]
    assert max(vouched) == 300
    assert all(claim <= counted for claim, (_, counted) in zip(vouched, claims, strict=True))

    scores = command("export", "--format=jsonl").out
    for source in (log, tmp_path / "dump.jsonl"):
        replayed = command("replay", source, "--format=jsonl", "--set=require_transaction=false")
        assert replayed.out == scores

    system.redis.set(f"{system.prefix}:public:seller:s1", b'{"score":0.5,"ratings_at_least":1}')
    limits = "--max-p99=0s", "--min-throughput=1e9", "--check", f"--baseline={tmp_path}/old.jsonl"
    printed = command("load", system.save(ratings(1, 1)), *limits, status=1)
    assert "2 of 3 sellers are as replay says" in printed.out
    for words in ("1 event will be late", "over --max-p99", "under --min-throughput", "first s1"):
        assert words in printed.err
    assert "throughput is" in printed.err

    assert "REPSTREAM_SECRET" in command("load", log, "--check", "--set=secret=x", status=2).err
    system.stop_worker(system.workers[0])
    assert "is a worker running?" in command("load", log, "--timeout=0.5s", status=1).err


def test_a_run_in_which_nothing_counts_fails_and_others_loop_stop_and_are_purged(
    system, command, tmp_path, monkeypatch
):
    (worker,) = system.start_workers(preset="open", items=True)
    strays = [
        rating(f"b{at}", "shop\u202e", 5, START + at, transaction=f"x{at}") for at in range(9)
    ]
    log = system.save([*strays, rating("ann", "ann", 5, START)])
    printed = command("load", log, "--check", "--max-p99=2m", status=1)
    assert "nothing that was sent counts" in printed.err
    for line in ("counted      0 ratings", "waiting      9 ratings", "rejected     self_rating 1"):
        assert line in printed.out

    status = command("status", "--check").out
    assert status.startswith("worker ")
    assert f":{worker.pid} has shard 0, 1, 2, 3" in status
    assert "by b0 of shop\\u202e, names transaction x0" in status
    assert "require_transaction" not in status
    oldest = orjson.loads(command("status", "--format=jsonl").out)["oldest_wait"]
    assert (oldest["id"], oldest["time"]) == (strays[0]["id"], "2024-01-01T00:00:00Z")

    pairs = [rated(f"b{at}", f"s{at % 3}", 4, START + 90_000 + at * 900) for at in range(50)]
    events = [event | {"item": f"i{at % 7}"} for at, pair in enumerate(pairs) for event in pair]
    log, page = system.save(events), tmp_path / "run.html"
    flags = "--rate=1000", "--duration=1s", "--warm-up=250ms", "--check", "--strict"
    figures = orjson.loads(command("load", log, *flags, f"--report={page}", "--format=jsonl").out)
    expected = {"sent": 1000, "events": 750, "counted": 500, "waiting": 0, "items_checked": 7}
    assert expected.items() <= figures.items()
    assert page.read_text().count("<img") == 3
    for key in (f"{system.prefix}:public:{end}" for end in ("summary:s1", "item:i2")):
        system.redis.set(key, orjson.dumps(orjson.loads(system.redis.get(key)) | {"held": 1}))
    said = command("load", system.save(pairs[0][:1]), "--check", status=1).err
    assert "in 1 seller, first s1" in said
    assert "in 1 item, first i2" in said

    log = system.save(rated("ann", "last", 4, START + 30 * 86_400))
    words = sys.executable, "-m", "repstream", "load", log, "--rate=100", "--duration=1m"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*words, "--format=jsonl"], **pipes, process_group=0) as load:
        wait_for(lambda: (system.hidden("last") or {}).get("ratings", 0) > 30)
        os.killpg(load.pid, signal.SIGINT)  # as a terminal does
        out, err = load.communicate(timeout=30)
    assert (load.returncode, "Traceback" in err) == (130, False)
    assert orjson.loads(out)["interrupted"]
    assert 0 < orjson.loads(out)["events"] <= orjson.loads(out)["sent"] < 6000

    assert "stop it first" in command("purge", system.prefix, status=1).err
    system.stop_worker(worker)
    monkeypatch.setattr("repstream.transport.status.SILENT_AFTER_US", 0)
    status = command("status", "--check", status=1).out
    assert status.startswith("problem      no worker has reported lately")
    assert "SILENT" in status

    neighbour = f"{system.prefix}.other"
    command("publish", log, f"--set=prefix={neighbour}")
    system.redis.set(f"{neighbour}:public:seller:s", 1)
    monkeypatch.setattr("sys.stdin", io.StringIO(f"yes\n{system.prefix}\n"))
    before = system.topics()
    assert "nothing was deleted" in command("purge", system.prefix, status=2).err
    assert system.topics() == before
    command("purge", system.prefix)
    wait_for(lambda: {name.partition(".")[0] for name in system.topics()} == {"other"})
    assert system.redis.keys(f"{system.prefix}*") == [f"{neighbour}:public:seller:s".encode()]


def test_a_dump_holds_committed_records_only(system, command, tmp_path):
    assert "no input topics" in command("dump", tmp_path / "none.jsonl", status=1).err
    assert not list(tmp_path.iterdir())
    log = system.save(ratings(1, 1))
    assert "no worker has run" in command("load", log, status=1).err
    command("publish", log)
    producer = Producer({"bootstrap.servers": system.broker, "transactional.id": system.prefix})
    producer.init_transactions(60)
    for value, end in (
        (b"aborted", producer.abort_transaction),
        (b"\xffcommitted", producer.commit_transaction),
    ):
        producer.begin_transaction()
        producer.produce(f"{system.prefix}.ratings", value, partition=1)
        producer.flush(60)
        end(60)
    producer.begin_transaction()
    producer.produce(f"{system.prefix}.ratings", b"undecided", partition=1)
    producer.flush(60)
    header, *records = map(orjson.loads, command("dump").out.splitlines())
    producer.abort_transaction(60)
    assert header == {"format": "repstream-dump", "version": 1}
    kept = [each for each in records if "watermark" not in each.get("value", "")]
    assert [each.get("base64") or each["value"] for each in kept] == [
        log.read_text().strip(),
        "/2NvbW1pdHRlZA==",
    ]
