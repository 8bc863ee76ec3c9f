"""The plan, the sender and the figures, with no server."""

import asyncio
import gzip
import time
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import orjson
import pytest
from aiokafka import TopicPartition

from repstream.cli.shared.saving import whole_output
from repstream.config import make_settings
from repstream.errors import UsageError
from repstream.files import sorted_records
from repstream.loadtest.figures import figures_of
from repstream.loadtest.plan import Pace, Plan
from repstream.loadtest.running import Visibility
from repstream.loadtest.sending import Delivery, Sender, read_pieces
from repstream.times import DAY, HOUR, SECOND, parse_time
from repstream.transport.kafka.topics import topics

SETTINGS = make_settings()
PARTITIONS = [TopicPartition(name, at) for name in topics.inputs(SETTINGS) for at in range(4)]
START = 19_723 * DAY
RATINGS = PARTITIONS[4]


def planned(folder, times_us, pace, processes=1, clock_us=0, now_us=START + 400 * DAY):
    parties = {"type": "transaction", "buyer": "ann", "seller": "shop"}
    events = [parties | {"id": at, "time": each / SECOND} for at, each in enumerate(times_us)]
    (folder / "log.jsonl").write_bytes(b"\n".join(map(orjson.dumps, events)))
    plan = Plan(SETTINGS, dict.fromkeys(PARTITIONS, clock_us), pace, now_us)
    plan.write(sorted_records([folder / "log.jsonl"], SETTINGS), folder, processes, close=True)
    return plan


class Broker:
    """Takes an ConfirmingProducer's place. It confirms in batches of three."""

    def __init__(self):
        self.logs = defaultdict(list)

    async def send(self, topic, partition, values):
        log, receipts = self.logs[TopicPartition(topic, partition)], []
        for start in range(0, len(values), 3):
            answer = asyncio.get_running_loop().create_future()
            answer.set_result(SimpleNamespace(offset=len(log)))
            log += map(orjson.loads, values[start : start + 3])
            receipts.append((answer, len(values[start : start + 3])))
        return receipts

    async def confirm(self):
        await asyncio.sleep(0)


async def carried_out(plan):
    """One process after another, which is the furthest that they can drift apart."""
    broker, deliveries = Broker(), []
    for each in plan.assignments:
        sender = Sender(broker, each, DAY)
        await sender.run(time.monotonic(), lambda sent: None)
        deliveries += sender.deliveries
    return broker.logs, deliveries


@pytest.mark.parametrize(
    ("pace", "due_s"), [(Pace(rate=4), [0, 0.25, 0.5]), (Pace(speed=10), [0, 0.1, 6])]
)
def test_the_pace_sets_when_each_event_is_due(tmp_path, pace, due_s):
    plan = planned(tmp_path, [START + 60 * SECOND, START, START + SECOND], pace)
    assert next(read_pieces(plan.assignments[0].pieces)).due_s.tolist() == due_s


@pytest.mark.parametrize("processes", [1, 3])
@pytest.mark.parametrize("pace", [Pace(), Pace(rate=2000)])
async def test_no_watermark_overtakes_an_event(tmp_path, processes, pace):
    plan = planned(tmp_path, range(START, START + 200 * HOUR, HOUR), pace, processes)
    logs, _ = await carried_out(plan)
    assert sorted(each["id"] for log in logs.values() for each in log if "id" in each) == [
        *range(200)
    ]
    for partition in PARTITIONS:
        times_us = [parse_time(each["time"]) for each in logs[partition]]
        assert times_us == sorted(times_us)
        assert times_us[-1] == START + 9 * DAY
        assert sum(each["type"] == "watermark" for each in logs[partition]) > 1


async def test_each_offset_keeps_its_own_planned_time(tmp_path):
    plan = planned(tmp_path, range(START, START + 200 * HOUR, HOUR), Pace(rate=2000), 2)
    logs, deliveries = await carried_out(plan)
    found = {
        logs[each.partition][each.offset + at]["id"]: planned_s
        for each in deliveries
        for at, planned_s in enumerate(each.planned_s)
    }
    assert found == {number: number / 2000 for number in range(200)}


async def test_watermarks_leave_live_producers_their_grace(tmp_path):
    now_us = START + DAY + HOUR // 2
    plan = planned(tmp_path, [START, now_us], Pace(), now_us=now_us)
    logs, _ = await carried_out(plan)
    assert not plan.can_close
    assert [parse_time(each["time"]) for each in logs[RATINGS]] == [now_us - HOUR]


def test_events_before_the_open_tick_are_foreseen_as_late(tmp_path):
    times_us = [START - DAY, START - 1, START, START + DAY]
    assert planned(tmp_path, times_us, Pace(), clock_us=START + HOUR).late == 2


def test_each_process_needs_a_partition(tmp_path):
    with pytest.raises(UsageError, match="at most 4"):
        planned(tmp_path, [START], Pace(), processes=5)


def test_an_event_shows_when_the_slowest_shard_has_passed_it():
    visibility = Visibility()
    for now_s, offsets in ((1, (14, None)), (2, (14, 11)), (3, (0, 0)), (5, (14, 14))):
        shards = [at is not None and SimpleNamespace(shown=[(*RATINGS, at)]) for at in offsets]
        visibility.note(shards, now_s)
    deliveries = [
        Delivery(RATINGS, 10, np.array([0, 0.5]), 1.0),
        Delivery(RATINGS, 12, np.array([1, 1.5]), 2.5),
    ]
    shown_s = visibility.times_s(deliveries)
    assert shown_s.tolist() == [2, 5, 5, 5]
    figures = figures_of(deliveries, shown_s)
    assert (figures.delay_median_s, figures.delay_p99_s, figures.delay_worst_s) == (3.5, 4.5, 4.5)
    assert (figures.throughput, figures.sent_per_second) == (0.8, 1.6)
    assert (figures.lag_peak, figures.lag_at_end, figures.send_delay_worst_s) == (3, 3, 1.5)


@pytest.mark.parametrize("name", ["-", "old.jsonl", "new.jsonl.gz"])
def test_a_failure_leaves_no_part_of_the_output(tmp_path, monkeypatch, capfd, name):
    def fail_midway():
        with whole_output(name) as file:
            file.write(b"a line\n" * 100_000)
            raise TimeoutError

    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.jsonl").write_text("as before")
    with pytest.raises(TimeoutError):
        fail_midway()
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {
        "old.jsonl": "as before"
    }
    assert capfd.readouterr().out == ""


def test_output_is_compressed_by_its_name(tmp_path):
    with whole_output(str(tmp_path / "log.gz")) as file:
        file.write(b"a line\n")
    assert gzip.decompress((tmp_path / "log.gz").read_bytes()) == b"a line\n"
