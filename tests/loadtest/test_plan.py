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
from repstream.loadtest.figures import Timings, read_baseline, regressions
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
    plan.write(sorted_records([folder / "log.jsonl"], SETTINGS), folder, processes)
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
        sender = Sender(broker, each, SETTINGS)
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
        assert plan.closing(START + 199 * HOUR)[partition] == START + 9 * DAY > times_us[-1]
        assert sum(each["type"] == "watermark" for each in logs[partition]) > 0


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
    assert not plan.closing(now_us)
    assert [parse_time(each["time"]) for each in logs[RATINGS]] == [now_us - HOUR]


@pytest.mark.parametrize("processes", [1, 3])
async def test_laps_have_fresh_ids_and_later_times_that_stop_short_of_the_present(
    tmp_path, processes
):
    times_us, pace = range(START, START + 10 * DAY, DAY), Pace(rate=2000, duration_s=0.0225)
    plan = planned(tmp_path, times_us, pace, processes, now_us=START + 42 * DAY + HOUR)
    logs, _ = await carried_out(plan)
    sent = {str(e["id"]): parse_time(e["time"]) for log in logs.values() for e in log if "id" in e}
    assert sent == {
        f"{at % 10}~{at // 10}".removesuffix("~0"): START + min(at * DAY, 39 * DAY + at - 10)
        for at in range(45)
    }
    assert (plan.laps_left, plan.can_close) == (3, True)
    for log in logs.values():
        assert [each["time"] for each in log] == sorted((e["time"] for e in log), key=parse_time)


@pytest.mark.parametrize("processes", [1, 3])
async def test_laps_that_gather_keep_the_logs_order_as_a_revision_needs(tmp_path, processes):
    times_us, pace = range(START, START + 10 * DAY, DAY), Pace(rate=2000, duration_s=0.0225)
    plan = planned(tmp_path, times_us, pace, processes, now_us=START + 13 * DAY + HOUR)
    logs, _ = await carried_out(plan)
    sent = {str(e["id"]): parse_time(e["time"]) for log in logs.values() for e in log if "id" in e}
    in_order = [sent[f"{at % 10}~{at // 10}".removesuffix("~0")] for at in range(45)]
    assert in_order == sorted(set(in_order))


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
    figures = Timings(deliveries, shown_s).figures()
    assert (figures.delay_median_s, figures.delay_p99_s, figures.delay_worst_s) == (3.5, 4.5, 4.5)
    assert (figures.throughput, figures.sent_per_second) == (0.8, 1.6)
    assert (figures.lag_peak, figures.lag_at_end, figures.send_delay_worst_s) == (3, 3, 1.5)
    later = Delivery(RATINGS, 14, np.array([6.0]), 6.5)
    timings = Timings([*deliveries, later], visibility.times_s([*deliveries, later]))
    assert (timings.unseen, timings.figures().delay_worst_s) == (1, 4.5)
    assert timings.figures(warm_up_s=6) is None


def steady(delays_s):
    """Ten events a second, each confirmed after 0.01 s."""
    planned_s = np.arange(len(delays_s)) / 10
    deliveries = [Delivery(RATINGS, 0, np.array([each]), each + 0.01) for each in planned_s]
    return Timings(deliveries, planned_s + delays_s)


def test_a_warm_up_is_left_out_of_the_figures_but_not_of_the_curves():
    timings = steady(np.concatenate((np.linspace(3, 1.1, 20), np.arange(1, 101) / 1000 + 0.02)))
    assert timings.figures().delay_p95_s > 2
    figures = timings.figures(warm_up_s=2)
    assert (figures.events, figures.delay_p95_s, figures.delay_worst_s) == (100, 0.115, 0.12)
    curves = timings.over_time()
    assert curves["worst"][0] == 3
    assert curves["lag"].max() == 20
    for rate in ("sent", "shown"):
        assert curves[rate].sum() * curves["time"][0] == pytest.approx(120)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_run_is_held_to_its_baseline_within_the_tolerance(tmp_path, encoding):
    figures, path = steady(np.full(100, 1.0)).figures(), tmp_path / "old.jsonl"
    old = {"throughput": figures.throughput / 0.85, "delay_p99_s": 0.8, "delay_median_s": 2}
    path.write_text(f"{orjson.dumps(old).decode()}\r\n\r\n", encoding)
    assert not list(regressions(figures, read_baseline(path), 0.2))
    worse = regressions(figures, read_baseline(path), 0.1)
    assert [each.split()[0] for each in worse] == ["throughput", "delay_p99_s"]


@pytest.mark.parametrize(
    "text", ["", "events 300 in 1.5 s", "[]", "7", '{"throughput":null}', "{}"]
)
def test_a_file_that_is_no_baseline_is_refused(tmp_path, text):
    (tmp_path / "old").write_text(text)
    with pytest.raises(UsageError, match="--format jsonl"):
        read_baseline(tmp_path / "old")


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
