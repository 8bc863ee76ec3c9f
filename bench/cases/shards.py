"""What more shards cost one worker. Scaling out adds shards, so this is its overhead."""

from collections.abc import Iterator

from bench.figures import Figure, ratios
from bench.rig import Rig
from bench.system import Run, System, told


def run(rig: Rig) -> Iterator[Figure]:
    for preset in ("earned", "open"):
        yield from _under(rig, preset)


def _under(rig: Rig, preset: str) -> Iterator[Figure]:
    workload = rig.standard(transactions=True)
    runs: dict[int, list[Run]] = {4: [], 16: [], 64: []}
    routed = {}
    for _ in range(rig.repeat):
        for shards, found in runs.items():
            settings = {"preset": preset, "shards": str(shards)}
            with System(rig, rig.filled(workload), settings) as system:
                found.append(told(f"{preset}, {shards} shards", system.work_off(workload)))
                routed[shards] = system.workers[0].metric("repstream_routed_bytes_total")
    cpu_us = {n: [each.cpu_s / workload.events * 1e6 for each in runs[n]] for n in runs}
    for shards, found in runs.items():
        name = f"{preset}, {shards} shards"
        rates = [workload.events / each.seconds for each in found]
        yield Figure(name, rates, "events/s")
        yield Figure(f"{name}: CPU", cpu_us[shards], "us/event")
        yield Figure(f"{name}: routed", [routed[shards] / workload.events], "B/event")
    growth = ratios(cpu_us[64], cpu_us[4])
    yield Figure(f"{preset}: CPU at 64 shards / at 4", growth, "times", at_most=1.5)
