"""The setting `history` at a steady rate: a worker in its third year, and in its tenth."""

import asyncio
import time
from collections.abc import Iterator

from bench.cases.scale import cost_of, recovery_s
from bench.figures import Figure
from bench.rig import Rig
from bench.system import System
from bench.topics import send_event
from bench.workload import DAY_S, LONG_AGO_S, Workload

_SETTINGS = {"history": "730d", "preset": "earned", "require_transaction": "false"}
# Ratings leave every 45 days. Both ages lie at the same point between two such days.
_DAYS = (1080, 3645)


def run(rig: Rig) -> Iterator[Figure]:
    with System(rig, rig.name("idle"), _SETTINGS) as system:
        system.start_idle()
        idle_bytes = system.workers[0].resident_bytes()
    found = []
    for days in _DAYS:
        # Most buyers come once, so their accounts must leave too.
        workload = Workload(
            rig.scaled(1000) * days,
            rig.scaled(1000),
            days=days,
            start_s=LONG_AGO_S,
            buyers=9_999_999,
        )
        with System(rig, rig.fill(workload), _SETTINGS) as system:
            memory = cost_of(system, workload).resident_bytes - idle_bytes
            stored = _fresh_checkpoint_bytes(system, workload)
            found.append((memory / 1e6, stored / 1e6, recovery_s(system, workload)))
    names = ("memory above idle", "MB"), ("checkpoints", "MB"), ("back after kill -9", "s")
    for (name, unit), third, tenth in zip(names, *found, strict=True):
        yield Figure(f"{name}, year three", [third], unit)
        yield Figure(f"{name}, year ten", [tenth], unit)
        yield Figure(f"{name}, ten / three", [tenth / third], "times", at_most=1.25)


def _fresh_checkpoint_bytes(system: System, workload: Workload) -> float:
    """The latest ones are from anywhere in the backlog. An erasure makes each shard write one."""
    (worker,), time_s = system.workers, (workload.last_tick + 1) * DAY_S
    wanted = worker.metric("repstream_checkpoints_total") + system.settings.shards
    erasure = {"type": "erase", "id": "probe", "user": "nobody", "time": time_s}
    asyncio.run(send_event(system.settings, erasure))
    system.until(lambda: worker.metric("repstream_checkpoints_total") >= wanted, "a checkpoint")
    time.sleep(1)  # for the gauge
    return worker.metric("repstream_checkpoint_size_bytes")
