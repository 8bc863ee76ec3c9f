"""One tick of a million sellers into Redis, while ratings keep coming."""

import asyncio
import time
from collections.abc import Iterator

from bench.figures import Figure
from bench.loading import Load
from bench.rig import Rig
from bench.system import System
from bench.topics import last_watermark_at
from bench.workload import DAY_S, START_S, Workload

_RATE = 2000
_BEFORE_S, _AFTER_S = 2, 33  # how long ratings flow on either side of the tick's end


def run(rig: Rig) -> Iterator[Figure]:
    sellers = rig.scaled(1_000_000)
    first_day = Workload(sellers, sellers, days=1, skewed=False)
    flow = Workload(
        ratings=rig.scaled(_RATE * (_BEFORE_S + _AFTER_S)),
        sellers=sellers,
        days=0.5,
        start_s=START_S + 2 * DAY_S - DAY_S // 2 * _BEFORE_S // (_BEFORE_S + _AFTER_S),
        first_number=sellers,
    )
    with System(rig, rig.fill(first_day), first_day.settings) as system:
        filling = system.work_off(first_day)
        with Load(rig, system, rig.file(flow), _RATE) as load:

            def is_out() -> bool:
                load.has_ended()
                return system.shows(first_day.last_tick + 1)

            system.until(is_out, "the tick")
            ended, outlasted = time.time(), load.has_ended()
            found = load.figures()
        seconds = ended - asyncio.run(last_watermark_at(system.settings))
        system.require_ratings(first_day.ratings + flow.ratings)
    remark = "the flow ended first" if outlasted else ""
    yield Figure(f"a rating each for {sellers:,} sellers, into Redis", [filling.seconds], "s")
    yield Figure(f"a tick of {sellers:,} sellers", [seconds], "s", at_most=30, remark=remark)
    for name, key in (("median", "median"), ("99th percentile", "p99"), ("worst", "worst")):
        delay_s = found[f"delay_{key}_s"]
        yield Figure(f"delay of {_RATE:,} ratings/s meanwhile: {name}", [delay_s], "s")
