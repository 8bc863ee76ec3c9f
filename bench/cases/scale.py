"""Ten times the ratings and sellers: time, memory, checkpoints, and the way back from kill -9."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass

from bench.figures import BenchError, Figure
from bench.rig import Rig
from bench.system import System
from bench.topics import send_event
from bench.workload import DAY_S, Workload
from repstream.loadtest.running import shown_by_all

_TIMES = 10
_SETTLE_S = 3.0  # for a checkpoint that was due when Redis became current


@dataclass(frozen=True)
class _Cost:
    seconds: float
    resident_bytes: int
    peak_bytes: int
    checkpoint_bytes: float


def run(rig: Rig) -> Iterator[Figure]:
    few, many = rig.standard(), rig.standard(times=_TIMES)
    with System(rig, rig.name("idle"), few.settings) as system:
        system.start_idle()
        idle_bytes = system.workers[0].resident_bytes()
    yield Figure("an idle worker's memory", [idle_bytes / 1e6], "MB")
    costs = []
    for _ in range(rig.repeat):  # a short run swings more, and would carry the ratio with it
        with System(rig, rig.filled(few), few.settings) as system:
            costs.append(cost_of(system, few))
    small = sorted(costs, key=lambda cost: cost.seconds)[(len(costs) - 1) // 2]
    yield from _figures(few, small, idle_bytes, None)
    with System(rig, rig.fill(many), many.settings) as system:
        large = cost_of(system, many)
        most_bytes = 170 if system.settings.uses_earned else 150
        yield from _figures(many, large, idle_bytes, most_bytes)
        yield Figure("time, large / small", [large.seconds / small.seconds], "times", at_most=12)
        if small.checkpoint_bytes:
            growth = large.checkpoint_bytes / small.checkpoint_bytes
            name, remark = "checkpoint bytes, large / small", "linear is 10; they come in steps"
            yield Figure(name, [growth], "times", at_most=2 * _TIMES, remark=remark)
        yield Figure("back at work after kill -9", [recovery_s(system, many)], "s", at_most=60)


def cost_of(system: System, workload: Workload) -> _Cost:
    seconds = system.work_off(workload).seconds
    (worker,) = system.workers
    written, since = -1.0, time.monotonic()
    while time.monotonic() - since < _SETTLE_S:
        worker.resident_bytes()
        if (now := worker.metric("repstream_checkpoint_bytes_total")) != written:
            written, since = now, time.monotonic()
        time.sleep(0.25)
    return _Cost(seconds, worker.resident_bytes(), worker.peak_bytes, written)


def _figures(
    workload: Workload, cost: _Cost, idle_bytes: int, most_bytes: int | None
) -> Iterator[Figure]:
    name, count = f"{workload.ratings:,} ratings", workload.ratings
    resident, peak = cost.resident_bytes - idle_bytes, cost.peak_bytes - idle_bytes
    yield Figure(f"{name}: time", [cost.seconds], "s")
    yield Figure(f"{name}: memory above idle", [resident / count], "B/rating", at_most=most_bytes)
    yield Figure(f"{name}: the same at its peak", [peak / count], "B/rating")
    yield Figure(f"{name}: checkpoints written", [cost.checkpoint_bytes / count], "B/rating")


def recovery_s(system: System, workload: Workload) -> float:
    """Until every shard shows a rating that was sent after the kill."""
    started = time.monotonic()
    system.kill(system.workers[0])
    system.launch()
    parties = {"transaction": "probe", "rater": "prober", "ratee": "probed"}
    time_s = (workload.last_tick + 1) * DAY_S
    probe = {"type": "rating", "id": "probe", **parties, "value": 5, "time": time_s}
    partition, offset = asyncio.run(send_event(system.settings, probe))
    system.until(lambda: shown_by_all(system.shards()).get(partition, 0) > offset, "the recovery")
    seconds = time.monotonic() - started
    try:
        system.require_ratings(workload.ratings + 1)
    except BenchError as error:
        raise BenchError(f"after the recovery, {error}") from None
    return seconds
