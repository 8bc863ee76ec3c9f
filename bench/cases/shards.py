"""What more shards cost one worker. Scaling out adds shards, so this is its overhead."""

from collections.abc import Iterator

from bench.figures import Figure, ratios
from bench.rig import Rig
from bench.system import Run, System


def run(rig: Rig) -> Iterator[Figure]:
    workload = rig.standard(transactions=True)
    runs: dict[int, list[Run]] = {4: [], 16: [], 64: []}
    routed = {}
    for _ in range(rig.repeat):
        for shards, found in runs.items():
            with System(rig, rig.filled(workload), {"shards": str(shards)}) as system:
                found.append(system.work_off(workload))
                routed[shards] = system.workers[0].metric("repstream_routed_bytes_total")
    cpu_us = {n: [each.cpu_s / workload.events * 1e6 for each in runs[n]] for n in runs}
    for shards, found in runs.items():
        rates = [workload.events / each.seconds for each in found]
        yield Figure(f"{shards} shards", rates, "events/s")
        yield Figure(f"{shards} shards: CPU", cpu_us[shards], "us/event")
        yield Figure(f"{shards} shards: routed", [routed[shards] / workload.events], "B/event")
    growth = ratios(cpu_us[64], cpu_us[4])
    yield Figure("CPU at 64 shards, to that at 4", growth, "times", at_most=2)
