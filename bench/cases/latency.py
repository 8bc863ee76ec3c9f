"""From the planned send time to the hidden score in Redis, at 10,000 events a second."""

from collections.abc import Iterator
from dataclasses import replace

from bench.figures import Figure
from bench.loading import Load
from bench.rig import Rig
from bench.system import System

_RATE = 10_000
_SHARE = 0.1  # of the standard workload, which makes 20 s


def run(rig: Rig) -> Iterator[Figure]:
    whole = rig.standard(transactions=True)
    part = replace(whole, ratings=round(whole.ratings * _SHARE), buyers=whole.ratings // 5)
    for name, days in (("as 9 ticks pass", whole.days * _SHARE), ("within one tick", 0.9)):
        workload = replace(part, days=days)
        with System(rig, rig.name("latency"), {}) as system:
            system.start_idle()
            with Load(rig, system, rig.file(workload), _RATE) as load:
                found = load.figures()
            system.require_ratings(workload.ratings)
        yield Figure(f"{name}: sent", [found["sent_per_second"]], "events/s")
        yield Figure(f"{name}: median delay", [found["delay_median_s"]], "s")
        yield Figure(f"{name}: 99th percentile", [found["delay_p99_s"]], "s", at_most=1)
        yield Figure(f"{name}: worst delay", [found["delay_worst_s"]], "s")
        yield Figure(f"{name}: worst delay into Kafka", [found["send_delay_worst_s"]], "s")
