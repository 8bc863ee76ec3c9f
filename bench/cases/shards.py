"""What more shards cost one worker. Scaling out adds shards, so this is its overhead."""

from collections.abc import Iterator

from bench.figures import Figure
from bench.rig import Rig
from bench.system import System


def run(rig: Rig) -> Iterator[Figure]:
    workload = rig.standard(transactions=True)
    cpu_s = {}
    for shards in (4, 16, 64):
        with System(rig, rig.filled(workload), {"shards": str(shards)}) as system:
            done = system.work_off(workload)
            routed = system.workers[0].metric("repstream_routed_bytes_total")
        cpu_s[shards] = done.cpu_s
        yield Figure(f"{shards} shards", [workload.events / done.seconds], "events/s")
        yield Figure(f"{shards} shards: CPU", [done.cpu_s / workload.events * 1e6], "us/event")
        yield Figure(f"{shards} shards: routed", [routed / workload.events], "B/event")
    yield Figure("CPU at 64 shards, to that at 4", [cpu_s[64] / cpu_s[4]], "times", at_most=2)
