"""One worker against Kafka Streams, Quix Streams and the read-and-parse limit."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

from bench.figures import BenchError, Figure, SkippedError, ratios
from bench.peers.programs import LIMIT, QUIX, STREAMS, SUMMARIES, Options, Peer
from bench.rig import Rig, say
from bench.system import Run, told, work_off
from bench.workload import Workload

_DUELS_TO_WIN = 3


class _Ours(NamedTuple):
    name: str
    workload: Workload
    settings: dict[str, str]
    targets: dict[str, float]  # by the peer's name


def run(rig: Rig) -> Iterator[Figure]:
    return _race(rig, _ours(rig), [STREAMS, SUMMARIES, QUIX, LIMIT])


def run_streams(rig: Rig) -> Iterator[Figure]:
    return _race(rig, _ours(rig)[:2], [STREAMS, SUMMARIES])


def run_ours(rig: Rig) -> Iterator[Figure]:
    return _race(rig, _ours(rig), [])


def _ours(rig: Rig) -> list[_Ours]:
    alone, both = rig.standard(), rig.standard(transactions=True)
    earned, usual = {"preset": "earned"}, {STREAMS.name: 1.0, QUIX.name: 4.0}
    return [
        _Ours("earned, ratings alone", alone, earned, usual | {STREAMS.name: 1.3}),
        _Ours("open with items", rig.reviews(), {"preset": "open"}, {SUMMARIES.name: 1.2}),
        _Ours("earned, with transactions", both, earned, usual),
        _Ours("default, ratings alone", alone, {}, usual),
        _Ours("default, with transactions", both, {}, usual),
    ]


def _race(rig: Rig, ours: list[_Ours], peers: list[Peer]) -> Iterator[Figure]:
    events = {each.name: each.workload.events for each in ours}
    starts = {each.name: partial(work_off, rig, each.workload, each.settings) for each in ours}
    chosen: dict[str, Options] = {}
    for peer in peers:
        workload = rig.reviews() if peer is SUMMARIES else rig.standard()
        try:
            peer.install()
        except SkippedError as reason:
            yield Figure(peer.name, remark=f"skipped: {reason}")
            continue
        chosen[peer.name] = _best_options(rig, peer, workload) if rig.trials else peer.options
        starts[peer.name] = partial(peer.run, rig, workload, chosen[peer.name])
        events[peer.name] = workload.events
    runs: dict[str, list[Run]] = {name: [] for name in starts}
    for _ in range(rig.repeat):
        for name, start in starts.items():
            runs[name].append(told(name, start()))
    for name in runs:
        yield from _figures(name, events[name], runs[name], _described(chosen.get(name, {})))
    rates = {name: [events[name] / each.seconds for each in runs[name]] for name in runs}
    for peer, each in product(chosen, ours):
        if peer in each.targets or peer == LIMIT.name:
            values, target = ratios(rates[each.name], rates[peer]), each.targets.get(peer)
            yield Figure(f"{each.name} / {peer}", values, "times", at_least=target)


def _best_options(rig: Rig, peer: Peer, workload: Workload) -> Options:
    """Tries each alternative in turn, and keeps those that help on this machine."""

    def seconds(options: Options) -> float:
        trial = peer.run(rig, workload, options, peer.trial_share)
        return told(f"trial of {peer.name}, {_described(options)}", trial).seconds

    def wins(challenger: Options, holder: Options) -> bool:
        """Back to back, because a shared machine's speed drifts by more than a setting gains."""
        duels = min(rig.repeat, _DUELS_TO_WIN)
        return all(seconds(challenger) < seconds(holder) for _ in range(duels))

    best = peer.options
    for change in peer.alternatives:
        try:
            best = {**best, **change} if wins({**best, **change}, best) else best
        except BenchError as error:  # RocksDB, for one, does not load on every platform
            say(f"{_described(change)} is left out: {error}")
    return best


def _figures(name: str, events: int, runs: list[Run], remark: str = "") -> Iterator[Figure]:
    yield Figure(name, [events / each.seconds for each in runs], "events/s", remark=remark)
    yield Figure(f"{name}: CPU", [each.cpu_s / events * 1e6 for each in runs], "us/event")
    if counts := [each.checkpoints for each in runs if each.checkpoints is not None]:
        yield Figure(f"{name}: written meanwhile", counts, "checkpoints")


def _described(options: Options) -> str:
    return " ".join(map("=".join, options.items()))
