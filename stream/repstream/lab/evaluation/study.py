"""Runs every trial, and gathers the figures."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from repstream.lab.attackers.catalogue import attackers_for
from repstream.lab.attackers.targets import TargetedLog
from repstream.lab.evaluation.counted import Counted
from repstream.lab.evaluation.follow_secrecy import follow_secrecy
from repstream.lab.evaluation.foresight import Foresight, foresee
from repstream.lab.evaluation.resistance import Outcome, outcomes
from repstream.lab.evaluation.secrecy import PACES, Secrecy, secrecy
from repstream.lab.evaluation.separation import Separation, marked_ids, separation
from repstream.lab.evaluation.shopfront import Shown, shopfront, suspects
from repstream.lab.evaluation.trials import Ground, Trials
from repstream.lab.market import Market
from repstream.lab.own_log import OwnLog
from repstream.lab.scenarios.casting import SCENARIOS, NoSellerError, Script
from repstream.lab.simulation import Simulated, simulate
from repstream.native.compiled import Bools, Floats
from repstream.settings import Settings
from repstream.times import DAY

_SCAM_MARKET_DAYS = 425  # 305 days of honest trade, and then the scam


@dataclass(frozen=True)
class Size:
    market: Market
    seeds: int
    targets: int  # of each kind, good and poor
    cases: int  # for the AUC on a real log; a simulated one gets a tenth
    histories: tuple[int, ...]  # for the seller's guess, at each of PACES


FULL = Size(Market(sellers=240, buyers=20_000, ratings=120_000), 3, 16, 100_000, (80, 60, 20))
QUICK = Size(Market(sellers=16, buyers=600, ratings=2_500), 1, 2, 2_000, (2, 2, 1))
_RUNS = 10


@dataclass(frozen=True)
class Plan:
    methods: Sequence[str]
    scenarios: Sequence[str]
    seeds: Sequence[int]
    size: Size
    attackers: Sequence[str] = ()  # those who pay for their ratings
    attacked_methods: Sequence[str] = ()
    labels: str | None = None  # the column of a real log that marks known fakes


@dataclass
class Findings:
    """An array's last axis is the method. Lists have an entry for each seed."""

    plan: Plan
    attacked_until_us: int | None = None  # where a real log was cut for the scenarios
    rankings: dict[str | None, list[Floats]] = field(default_factory=dict)
    changes: dict[str, list[tuple[Floats, Bools]]] = field(default_factory=dict)
    falls: dict[str, list[Floats]] = field(default_factory=dict)
    attacks: dict[str, list[Outcome]] = field(default_factory=dict)
    shown: dict[str, list[Shown]] = field(default_factory=dict)
    targets: set[tuple[int, int]] = field(default_factory=set)  # a log's number, and the seller's
    untouched: tuple[int, int] = (0, 0)  # the ratings that automod holds with no attack, and all
    separation: Separation | None = None
    foresight: Foresight | None = None
    secrecy: list[Secrecy] = field(default_factory=list)

    @property
    def simulated(self) -> bool:
        return self.attacked_until_us is None

    def left_out(self) -> list[str]:
        """The attackers and scenarios for which no seller was fit."""
        played = {*self.rankings, *self.changes, *self.falls}
        attackers = [] if self.attacks else list(self.plan.attackers)
        return attackers + [name for name in self.plan.scenarios if name not in played]


def study(
    plan: Plan,
    settings: Settings,
    log: OwnLog | None = None,
    report: Callable[[float, float | None], None] = lambda done, total: None,
) -> Findings:
    """With a log, only what needs the truth, and the seller's guess, are simulated.

    Those two are left out of a plan without scenarios.
    """
    findings = Findings(plan, log.lively_end_us() if log else None)
    trial_steps, foresight_steps = 10 * bool(plan.scenarios), 10 if log else 2
    paces = PACES if plan.scenarios else ()
    attack_steps = 20 * len(plan.seeds) * bool(plan.attackers)
    done = attack_steps + trial_steps * len(plan.seeds)
    total = done + foresight_steps + 2 * len(paces)
    attack(findings, settings, log, lambda share: report(share * attack_steps, total))
    for number, seed in enumerate(plan.seeds if plan.scenarios else ()):
        jobs = _Bench(findings, settings, log, seed).jobs()
        for step, job in enumerate(jobs, 1):
            with suppress(NoSellerError):
                job()
            report(attack_steps + trial_steps * (number + step / len(jobs)), total)
    first = plan.seeds[0]
    market = replace(plan.size.market, seed=first)
    findings.foresight = foresee(
        log.overlay(Script(), first) if log else simulate(market, scale=settings.scale),
        settings if log else replace(settings, tick_us=DAY),
        plan.methods,
        plan.size.cases // (1 if log else 10),
        lambda share: report(done + share * foresight_steps, total),
    )
    for step, (pace, histories) in enumerate(zip(paces, plan.size.histories, strict=False), 1):
        findings.secrecy.append(follow_secrecy(settings, pace, first, histories, _RUNS))
        findings.secrecy += secrecy(settings, pace, first, histories, _RUNS)
        report(done + foresight_steps + 2 * step, total)
    return findings


def attack(
    findings: Findings,
    settings: Settings,
    log: OwnLog | None,
    report: Callable[[float], None] = lambda share: None,
) -> None:
    """Adds what the attackers do, and what known fakes weigh. Raises UsageError."""
    plan, methods = findings.plan, findings.plan.attacked_methods
    if not (plan.attackers or plan.labels):
        return
    marked = marked_ids(log, plan.labels) if log and plan.labels else None
    own = Counted(log.overlay(Script(), plan.seeds[0]), settings) if log else None
    if own and marked:
        findings.separation = separation(own, marked, settings, methods)
    attackers = attackers_for(plan.attackers)

    def tell(half: int, share: float) -> None:
        report((half + share) / len(plan.seeds) / 2)

    for number, seed in enumerate(plan.seeds if attackers else ()):
        simulated = replace(plan.size.market, seed=seed)
        counted = own or Counted(simulate(simulated, scale=settings.scale), settings)
        market = TargetedLog(counted.ratings, seed, plan.size.targets)
        found = outcomes(market, attackers, settings, methods, partial(tell, 2 * number))
        for name, outcome in found.items():
            findings.attacks.setdefault(name, []).append(outcome)
        seen = shopfront(market, attackers, settings, partial(tell, 2 * number + 1))
        for name, shown in seen.items():
            findings.shown.setdefault(name, []).append(shown)
        findings.targets |= {(0 if own else seed, each.seller) for each in market.targets}
        if not number:
            findings.untouched = len(suspects(counted.ratings)[0]), len(counted.ratings)


class _Bench:
    """The trials under one seed."""

    def __init__(
        self, findings: Findings, settings: Settings, log: OwnLog | None, seed: int
    ) -> None:
        plan, self._findings = findings.plan, findings
        market = replace(plan.size.market, seed=seed)
        ratings = market.ratings * _SCAM_MARKET_DAYS // market.days
        longer = replace(market, days=_SCAM_MARKET_DAYS, ratings=ratings)

        def trials(ground: Ground) -> Trials:
            return Trials(ground, settings, plan.methods, plan.size.targets)

        self._known = self._attacked = trials(partial(Simulated, market, scale=settings.scale))
        self._scammed = trials(partial(Simulated, longer, scale=settings.scale))
        if log:
            ground = partial(log.overlay, seed=seed, until_us=findings.attacked_until_us)
            self._attacked = self._scammed = trials(ground)

    def jobs(self) -> list[Callable[[], None]]:
        """Each takes about one replay."""
        chosen = [SCENARIOS[name] for name in self._findings.plan.scenarios]
        everyone = [each.name for each in chosen if each.sellers == "all"]
        scams = [each.name for each in chosen if each.kind == "scam"]
        others = [each.name for each in chosen if each.name not in everyone + scams]
        return [
            *(partial(self._rank, name) for name in (None, *everyone)),
            *(partial(self._change, script) for script in self._attacked.scripts(others)),
            *(partial(self._scam, script) for script in self._scammed.scripts(scams)),
        ]

    def _rank(self, name: str | None) -> None:
        self._findings.rankings.setdefault(name, []).append(self._known.ranking(name))

    def _change(self, script: Script) -> None:
        for name, changes, good in self._attacked.changes(script):
            self._findings.changes.setdefault(name, []).append((changes, good))

    def _scam(self, script: Script) -> None:
        for name, fall in self._scammed.falls(script).items():
            self._findings.falls.setdefault(name, []).append(fall)
