"""Plays scenarios, and measures what they do to every method's scores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from repstream.lab.evaluation.probe import Probe
from repstream.lab.evaluation.statistics import rank_correlation
from repstream.lab.scenarios.casting import SCENARIOS, Script, shareable
from repstream.lab.simulation import Simulation, Target
from repstream.native.compiled import Bools, Floats
from repstream.settings import Settings
from repstream.times import DAY

Ground = Callable[[Script], Simulation]  # one marketplace, under one seed


class Trials:
    """Results have a column for each method. Only active sellers are measured."""

    def __init__(
        self, ground: Ground, settings: Settings, methods: Sequence[str], targets: int
    ) -> None:
        self._ground, self._methods, self._targets = ground, methods, targets
        self._settings = replace(settings, tick_us=DAY)
        self._undisturbed: Probe | None = None

    def ranking(self, name: str | None) -> Floats:
        """The rank correlation of the final scores with true quality."""
        simulation = self._ground(Script([name] if name else []))
        probe = self._finished(simulation) if name else self._baseline()
        quality = simulation.stage.quality
        sellers = probe.sellers(list(map(simulation.wording.name, range(len(quality)))))
        return np.array([rank_correlation(each, quality) for each in probe.scores(sellers).T])

    def scripts(self, names: Sequence[str]) -> list[Script]:
        """Scenarios on different sellers share a replay, which is most of the cost."""
        return shareable(self._ground(Script()).stage, names, self._targets)

    def changes(self, script: Script) -> Iterator[tuple[str, Floats, Bools]]:
        """By seller: the final score less what it would have been, and whether they are good."""
        simulation = self._ground(script)
        after = self._finished(simulation)
        for name, targets in _measured(simulation).items():
            names = [target.seller for target in targets]
            if SCENARIOS[name].kind == "fakes" and targets[0].formerly:
                before, former = self._finished(simulation, fakes=False), names
            else:
                before, former = self._baseline(), [t.formerly or t.seller for t in targets]
            changes = after.scores(after.sellers(names)) - before.scores(before.sellers(former))
            if not np.isnan(changes).all():
                yield name, changes, np.array([target.good for target in targets], np.bool_)

    def falls(self, script: Script) -> dict[str, Floats]:
        """By seller and day: the score less what it was on the eve of the scam."""
        simulation = self._ground(script)
        probe = Probe(simulation.records(), self._settings, self._methods)
        sellers = {
            name: probe.sellers([target.seller for target in targets])
            for name, targets in _measured(simulation).items()
        }
        days: dict[str, list[Floats]] = {name: [] for name in sellers}
        first_us = simulation.targets[0].from_us // DAY * DAY
        for time_us in range(first_us, simulation.stage.end_us + DAY, DAY):
            probe.close_until(time_us)
            for name, rows in sellers.items():
                days[name].append(probe.scores(rows))
        return {name: np.stack(each, axis=1) - each[0][:, None] for name, each in days.items()}

    def _baseline(self) -> Probe:
        self._undisturbed = self._undisturbed or self._finished(self._ground(Script()))
        return self._undisturbed

    def _finished(self, simulation: Simulation, *, fakes: bool = True) -> Probe:
        probe = Probe(simulation.records(fakes=fakes), self._settings, self._methods)
        probe.close_until(simulation.stage.end_us)
        return probe


def _measured(simulation: Simulation) -> dict[str, list[Target]]:
    targets: dict[str, list[Target]] = {}
    for target in simulation.targets:
        if target.active:
            targets.setdefault(target.attack, []).append(target)
    return targets
