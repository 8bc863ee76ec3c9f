"""What summaries, items and the hidden topic cost a worker."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import replace

from bench.cases.scale import cost_of
from bench.figures import Figure, ratios
from bench.loading import Load
from bench.rig import Rig
from bench.system import Run, System, work_off
from bench.workload import Workload

_Side = tuple[Workload, Mapping[str, str]]
_OPEN = {"preset": "open"}
_FLOW_S = 20


def run_open(rig: Rig) -> Iterator[Figure]:
    plain = rig.standard(transactions=True)
    goods = replace(plain, items=rig.scaled(50_000))
    sides: list[_Side] = [(goods, _OPEN), (plain, {"preset": "earned"})]
    ours, theirs = _in_turns(rig, sides)
    yield from _compared("open with items / earned", ours, theirs)
    resident = []
    for workload, settings in sides:
        with System(rig, rig.filled(workload), {**workload.settings, **settings}) as system:
            resident.append(cost_of(system, workload).resident_bytes / workload.ratings)
    yield Figure("its further memory", [resident[0] - resident[1]], "B/rating", at_most=40)
    half = round(goods.events / statistics.median(each.seconds for each in ours) / 2)
    yield from _delay(rig, "at half that load", half)


def run_open_delay(rig: Rig) -> Iterator[Figure]:
    for rate in (10_000, 50_000):
        yield from _delay(rig, f"at {rate:,} events/s", rate)


def _delay(rig: Rig, name: str, rate: int) -> Iterator[Figure]:
    """Within one tick, as a day's trade is in a live system."""
    goods = replace(rig.standard(transactions=True), items=rig.scaled(50_000), days=0.9)
    goods = replace(goods, ratings=min(goods.ratings, rate * _FLOW_S // 2))
    with System(rig, rig.name("latency"), {**goods.settings, **_OPEN}) as system:
        system.start_idle()
        with Load(rig, system, rig.file(goods), rate) as load:
            found = load.figures()
    yield Figure(f"{name}: sent", [found["sent_per_second"]], "events/s")
    yield Figure(f"{name}: delay, 99th percentile", [found["delay_p99_s"]], "s", at_most=1)


def run_items(rig: Rig) -> Iterator[Figure]:
    for name, ratings, sellers, items in (
        ("one item of 50,000 sellers", 250_000, 50_000, 0),
        ("a million items", 1_000_000, 20_000, 1_000_000),
    ):
        sides: list[_Side] = []
        for part in (1, 10):
            sizes = rig.scaled(ratings // part), rig.scaled(sellers // part)
            sides.append((Workload(*sizes, skewed=False, items=rig.scaled(items // part)), _OPEN))
        large, small = ([each.cpu_s for each in runs] for runs in _in_turns(rig, sides))
        yield Figure(f"{name} / a tenth, CPU", ratios(large, small), "times", at_most=12)


def run_hidden_topic(rig: Rig) -> Iterator[Figure]:
    workload = rig.standard(transactions=True)
    ours, theirs = _in_turns(rig, [(workload, {"hidden_topic": "true"}), (workload, {})])
    yield from _compared("with the hidden topic / without", ours, theirs)


def _in_turns(rig: Rig, sides: list[_Side]) -> list[tuple[Run, ...]]:
    rounds = [[work_off(rig, *side) for side in sides] for _ in range(rig.repeat)]
    return list(zip(*rounds, strict=True))


def _compared(name: str, ours: tuple[Run, ...], theirs: tuple[Run, ...]) -> Iterator[Figure]:
    seconds = ([each.seconds for each in runs] for runs in (theirs, ours))
    yield Figure(f"{name}, rate", ratios(*seconds), "times", at_least=0.85)
    cpu_s = ([each.cpu_s for each in runs] for runs in (ours, theirs))
    yield Figure(f"{name}, CPU", ratios(*cpu_s), "times")
