"""Long histories: CPU by age, and the delay beside one giant seller."""

import resource
from collections.abc import Iterator, Mapping
from dataclasses import replace

from bench.cases.replay import replay_s
from bench.figures import Figure, ratios
from bench.loading import Load
from bench.rig import Rig
from bench.system import System
from bench.workload import DAY_S, LONG_AGO_S, Workload

SCORES = {
    "default": {},
    "preset earned": {"preset": "earned"},
    "weighted_rolling": {"hidden": "weighted_rolling"},
}
_SELLERS, _PER_DAY, _BUYERS = 10, 500, 20_000
_RATE, _FLOW_S = 2000, 20


def run(rig: Rig) -> Iterator[Figure]:
    for name, settings in SCORES.items():
        yield from _by_age(rig, name, settings, rig.scaled(300), growing=False)


def run_newcomers(rig: Rig) -> Iterator[Figure]:
    for preset in ("earned", "open"):
        yield from _by_age(rig, preset, {"preset": preset}, rig.scaled(500), growing=True)


def _by_age(
    rig: Rig, name: str, settings: Mapping[str, str], days: int, *, growing: bool
) -> Iterator[Figure]:
    """The CPU of one day's replay stands for the start-up, and is taken off."""
    logs = [replace(_steady(each), growing=growing) for each in (1, days, 10 * days)]
    _cpu_s(rig, logs[0], settings)  # the first ever run compiles the kernels
    rounds = [[_cpu_s(rig, log, settings) for log in logs] for _ in range(rig.repeat)]
    short, long = ([each[place] - each[0] for each in rounds] for place in (1, 2))
    yield Figure(f"{name}: replay of {days:,} days", short, "s of CPU")
    yield Figure(f"{name}: replay of {10 * days:,} days", long, "s of CPU")
    yield Figure(f"{name}: long / short", ratios(long, short), "times", at_most=12)


def run_giant(rig: Rig) -> Iterator[Figure]:
    """Every rating of the flow is the giant's, from someone who has rated them before."""
    ratings = rig.scaled(1_000_000)
    past = Workload(
        ratings, 1, transactions=True, days=1000, start_s=LONG_AGO_S, buyers=ratings // 10
    )
    start_s = LONG_AGO_S + 1000 * DAY_S + DAY_S // 2
    flow = replace(
        past, ratings=_RATE * _FLOW_S // 2, days=3, start_s=start_s, first_number=ratings
    )
    for name, settings in SCORES.items():
        with System(rig, rig.fill(past), settings) as system:
            yield Figure(f"{name}: the history, into Redis", [system.work_off(past).seconds], "s")
            with Load(rig, system, rig.file(flow), _RATE) as load:
                found = load.figures()
            system.require_ratings(past.ratings + flow.ratings)
        yield Figure(f"{name}: median delay", [found["delay_median_s"]], "s")
        yield Figure(f"{name}: 99th percentile", [found["delay_p99_s"]], "s", at_most=1)


def _steady(days: int) -> Workload:
    return Workload(_PER_DAY * days, _SELLERS, True, days, LONG_AGO_S, skewed=False, buyers=_BUYERS)


def _cpu_s(rig: Rig, workload: Workload, settings: Mapping[str, str]) -> float:
    path, before = rig.file(workload), resource.getrusage(resource.RUSAGE_CHILDREN)
    replay_s(rig, path, workload.ratings, settings)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
