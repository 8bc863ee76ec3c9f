"""Plays one scenario, and measures what it does to every method's scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from repstream.compiled import Bools, Floats
from repstream.lab.evaluation.probe import Probe
from repstream.lab.evaluation.statistics import rank_correlation
from repstream.lab.scenarios.casting import SCENARIOS, Script
from repstream.lab.simulation import Simulation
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

    def changes(self, name: str) -> tuple[Floats, Bools]:
        """By seller: the final score less what it would have been, and whether they are good."""
        scenario = SCENARIOS[name]
        count = self._targets * (2 if scenario.sellers == "both" else 1)
        simulation = self._ground(Script([name], count))
        targets = [target for target in simulation.targets if target.active]
        names = [target.seller for target in targets]
        if scenario.kind == "fakes" and any(target.formerly for target in targets):
            before, old_names = self._finished(simulation, fakes=False), names
        else:
            before, old_names = self._baseline(), [each.formerly or each.seller for each in targets]
        after = self._finished(simulation)
        changes = after.scores(after.sellers(names)) - before.scores(before.sellers(old_names))
        return changes, np.array([target.good for target in targets], np.bool_)

    def fall(self, name: str) -> Floats:
        """By seller and day: the score less what it was on the eve of the scam."""
        simulation = self._ground(Script([name], self._targets))
        probe = Probe(simulation.records(), self._settings, self._methods)
        sellers = probe.sellers([target.seller for target in simulation.targets if target.active])
        first_us = simulation.targets[0].from_us // DAY * DAY
        days = []
        for time_us in range(first_us, simulation.stage.end_us + DAY, DAY):
            probe.close_until(time_us)
            days.append(probe.scores(sellers))
        return np.stack([scores - days[0] for scores in days], axis=1)

    def _baseline(self) -> Probe:
        self._undisturbed = self._undisturbed or self._finished(self._ground(Script()))
        return self._undisturbed

    def _finished(self, simulation: Simulation, *, fakes: bool = True) -> Probe:
        probe = Probe(simulation.records(fakes=fakes), self._settings, self._methods)
        probe.close_until(simulation.stage.end_us)
        return probe
