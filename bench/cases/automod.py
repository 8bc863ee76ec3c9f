"""What `replay --automod` costs, and how soon a running automod holds a flood."""

import resource
import time
from collections.abc import Iterator
from dataclasses import replace

import orjson

from bench.figures import BenchError, Figure, ratios
from bench.rig import Rig, environment, output_of, repstream
from bench.system import System
from bench.workload import DAY_S, Workload
from repstream.client import Client
from repstream.local.process import Tethered

_FLOOD = 50
_OPEN = {"preset": "open"}


def run(rig: Rig) -> Iterator[Figure]:
    whole = rig.standard(transactions=True)
    _cpu_s(rig, Workload(1000, 20, transactions=True), "--automod")  # compiles the kernels
    for workload in (
        replace(whole, ratings=whole.ratings // 10, sellers=whole.sellers // 10),
        whole,
    ):
        pairs = [
            (_cpu_s(rig, workload, "--automod"), _cpu_s(rig, workload)) for _ in range(rig.repeat)
        ]
        name = f"CPU with --automod / without, {workload.ratings:,} ratings"
        yield Figure(name, ratios(*zip(*pairs, strict=True)), "times", at_most=3)
    yield Figure(
        f"from a flood's {_FLOOD}th fake to its holds", _delays(rig, whole), "s", at_most=30
    )


def _cpu_s(rig: Rig, workload: Workload, *flags: str) -> float:
    command = repstream("replay", rig.file(workload), "--format=jsonl", *flags)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output_of(command, {**rig.changes, **workload.settings, **_OPEN})
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def _delays(rig: Rig, workload: Workload) -> list[float]:
    """Each flood is on another seller. The first one also waits for automod to start."""
    with System(rig, rig.fill(workload), {**workload.settings, **_OPEN}) as system:
        system.work_off(workload)
        with (rig.folder / "automod.log").open("wb") as output:
            variables = environment(system.variables)
            automod = Tethered(repstream("automod"), output=output, environment=variables)
        try:
            with Client(system.settings) as client:
                sellers = [name for name, _ in client.best(rig.repeat + 1)]
                return [_flood(rig, system, client, workload, each) for each in sellers][1:]
        finally:
            automod.finish(0)


def _flood(rig: Rig, system: System, client: Client, workload: Workload, seller: str) -> float:
    time_s, events = (workload.last_tick + 1) * DAY_S + 60, []
    for number in range(_FLOOD):
        fake = f"{seller}-fake-{number}"
        shared = {"id": fake, "time": time_s + number}
        rating = {"transaction": fake, "rater": fake, "ratee": seller, "value": 1}
        events.append({"type": "transaction", **shared, "buyer": fake, "seller": seller})
        events.append({"type": "rating", **shared, **rating})
    client.publish(events)
    sent = time.monotonic()

    def held() -> bool:
        if time.monotonic() > sent + 120:
            raise BenchError(f"automod has not held the flood on {seller}")
        return bool(orjson.loads(rig.redis.get(system.keys.summary + seller))["held"] >= _FLOOD)

    system.until(held, "the holds")
    return time.monotonic() - sent
