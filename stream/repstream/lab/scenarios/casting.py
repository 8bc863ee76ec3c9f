"""Lists the scenarios, picks sellers for them, and plays them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repstream.config import suggestion
from repstream.errors import UsageError
from repstream.lab.scenarios import conduct, fakes, honest, liars
from repstream.lab.scenarios.scene import Part, Scenario, Scene
from repstream.lab.stage import ATTACK_DAYS, Stage, last_days
from repstream.native.compiled import Bools, Ints
from repstream.times import DAY

SCENARIOS = {
    each.name: each for module in (fakes, conduct, honest, liars) for each in module.SCENARIOS
}
AIMS = ("both", "bad-mouthing", "stuffing")
GOOD_FROM = 0.86
_ENOUGH_EARLIER, _ENOUGH_LATELY = 20, 5


class NoSellerError(UsageError):
    """The marketplace has no seller of the kind that a scenario needs."""


@dataclass(frozen=True)
class Script:
    """Which scenarios to play, and on how many sellers each."""

    names: Sequence[str] = ()
    targets: int = 4
    aim: str = "both"
    of_each_kind: bool = False  # that many good sellers, and as many poor ones

    def __post_init__(self) -> None:
        for name in self.names:
            if name not in SCENARIOS:
                hint = suggestion(name, SCENARIOS) or "; simulate --list shows them all"
                raise UsageError(f"unknown attack {name!r}{hint}")
        if not 1 <= self.targets <= 1000:
            raise UsageError("targets must be from 1 to 1,000")
        if self.aim not in AIMS:
            raise UsageError(f"the aim must be one of {', '.join(AIMS)}")


def play(scene: Scene, script: Script) -> list[tuple[Scenario, Part]]:
    """No seller has two parts. Where sellers are short, each scenario gets one first."""
    scenarios = [SCENARIOS[name] for name in dict.fromkeys(script.names)]
    queues = {good: _candidates(scene, good) for good in (True, False)}
    parts: dict[str, list[Part]] = {scenario.name: [] for scenario in scenarios}
    for turn in range(script.targets * (2 if script.of_each_kind else 1)):
        for scenario in scenarios:
            good = next((each for each in _wanted(scenario, script, turn) if queues[each]), None)
            if good is not None:
                parts[scenario.name].append(Part(queues[good].pop(), good, _start(scene, scenario)))
    cast = [(scenario, part) for scenario in scenarios for part in parts[scenario.name]]
    scene.bystanders[[part.seller for _, part in cast]] = False
    for scenario in scenarios:
        if scenario.sellers == "all":
            scenario.play(scene, Part(-1, True, _start(scene, scenario)))
        elif not parts[scenario.name]:
            poor = scenario.sellers == "poor" or _wanted(scenario, script, 0) == [False]
            kind = "poor" if poor else "good"
            raise NoSellerError(f"{scenario.name} needs a {kind} seller, and none is left for it")
    for scenario, part in cast:
        scenario.play(scene, part)
    return cast


def _start(scene: Scene, scenario: Scenario) -> int:
    return scene.stage.start_us if scenario.days is None else scene.last(scenario.days)


def _wanted(scenario: Scenario, script: Script, turn: int) -> list[bool]:
    """Whether the next seller should be a good one, the first choice first."""
    if script.of_each_kind:
        return [turn % 2 == 0] * (scenario.sellers in ("both", ("good", "poor")[turn % 2]))
    if scenario.sellers != "both":
        return [] if scenario.sellers == "all" else [scenario.sellers == "good"]
    if scenario.kind == "fakes" and script.aim != "both":
        return [script.aim == "bad-mouthing"]
    return [turn % 2 == 0, turn % 2 == 1]


def shareable(stage: Stage, names: Sequence[str], each_kind: int) -> list[Script]:
    """Scripts for these scenarios, as few as give each up to so many active good and poor sellers.

    One seller is always left as a bystander.
    """
    quality = stage.quality[active(stage)]
    supply: Ints = np.array([np.sum(quality >= GOOD_FROM) - 1, np.sum(quality < GOOD_FROM)])
    groups: list[tuple[list[str], Ints]] = []
    for name in names:
        sellers = SCENARIOS[name].sellers
        need: Ints = each_kind * np.array([sellers != "poor", sellers != "good"], np.int64)
        group = next((each for each in groups if np.all(each[1] + need <= supply)), None)
        if group is None:
            groups.append(group := ([], np.zeros(2, np.int64)))
        group[0].append(name)
        group[1][:] += need
    return [Script(group, each_kind, of_each_kind=True) for group, _ in groups]


def active(stage: Stage) -> Bools:
    """Who has a history, and sales to speak of now."""
    span_us = stage.end_us - last_days(stage.start_us, stage.end_us, ATTACK_DAYS)
    return (stage.earlier >= _ENOUGH_EARLIER) & (stage.per_day * span_us / DAY >= _ENOUGH_LATELY)


def _candidates(scene: Scene, good: bool) -> list[int]:
    """Taken from the end: active sellers at random, then the busiest of the rest."""
    stage, fit = scene.stage, active(scene.stage)
    merit = np.where(fit, scene.random.random_sample(len(fit)), stage.per_day)
    order = np.lexsort((stage.earlier, merit, stage.earlier >= _ENOUGH_EARLIER, fit))
    quality = stage.quality[order]
    return list(order[quality >= GOOD_FROM if good else quality < GOOD_FROM].tolist())
