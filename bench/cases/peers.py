"""One worker against Kafka Streams, Quix Streams and the read-and-parse limit."""

from collections import defaultdict
from collections.abc import Iterator

from bench.figures import BenchError, Figure, SkippedError, ratios
from bench.peers.programs import LIMIT, QUIX, STREAMS, Options, Peer
from bench.rig import Rig, say
from bench.system import Run, work_off
from bench.workload import Workload

_PEERS = ((STREAMS, 1.0, "the aim is 2"), (QUIX, 4.0, ""), (LIMIT, None, ""))
_DUELS_TO_WIN = 3


def run(rig: Rig) -> Iterator[Figure]:
    alone, ours = rig.standard(), _ours(rig)
    chosen: dict[str, Options] = {}
    for peer, _, _ in _PEERS:
        try:
            chosen[peer.name] = _best_options(rig, peer, alone)
        except SkippedError as reason:
            yield Figure(peer.name, remark=f"skipped: {reason}")
    peers = [each for each in _PEERS if each[0].name in chosen]
    runs: defaultdict[str, list[Run]] = defaultdict(list)
    for _ in range(rig.repeat):
        for name, workload in ours.items():
            runs[name].append(_told(name, work_off(rig, workload, _settings(name))))
        for peer, _, _ in peers:
            runs[peer.name].append(_told(peer.name, peer.run(rig, alone, chosen[peer.name])))
    events = {name: ours.get(name, alone).events for name in runs}
    for name in runs:
        yield from _figures(name, events[name], runs[name], _described(chosen.get(name, {})))
    rates = {name: [events[name] / each.seconds for each in runs[name]] for name in runs}
    for peer, target, remark in peers:
        for name in ours:
            values = ratios(rates[name], rates[peer.name])
            yield Figure(f"{name} / {peer.name}", values, "times", at_least=target, remark=remark)


def run_ours(rig: Rig) -> Iterator[Figure]:
    for name, workload in _ours(rig).items():
        runs = [_told(name, work_off(rig, workload, _settings(name))) for _ in range(rig.repeat)]
        yield from _figures(name, workload.events, runs)


def _ours(rig: Rig) -> dict[str, Workload]:
    return {
        "ours, ratings alone": rig.standard(),
        "ours, with transactions": rig.standard(transactions=True),
        "earned, ratings alone": rig.standard(),
        "earned, with transactions": rig.standard(transactions=True),
    }


def _settings(name: str) -> dict[str, str]:
    return {"preset": "earned"} if name.startswith("earned") else {}


def _best_options(rig: Rig, peer: Peer, workload: Workload) -> Options:
    """Tries each alternative in turn, and keeps those that help on this machine."""

    def seconds(options: Options) -> float:
        trial = peer.run(rig, workload, options, peer.trial_share)
        return _told(f"trial of {peer.name}, {_described(options)}", trial).seconds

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


def _told(name: str, run: Run) -> Run:
    say(f"{name}: {run.seconds:.2f} s, {run.cpu_s:.2f} s of CPU")
    return run
