"""Plays the attackers over a log, and measures how far each moves the targets' scores."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from repstream.events.records import Records
from repstream.lab.attackers.catalogue import Attacker
from repstream.lab.attackers.ratings import UNIT_SCALE, Ratings, end_us_of, name_of
from repstream.lab.attackers.targets import TargetedLog
from repstream.lab.evaluation.probe import Probe
from repstream.native.compiled import Bools, Floats, Ints
from repstream.settings import Settings
from repstream.times import DAY

# Closing a day costs much the same for one small log as for many, so they share a replay.
_RATINGS_PER_REPLAY = 500_000


@dataclass(frozen=True)
class Outcome:
    """One attacker's work, with a row for each target."""

    change: Floats  # of the score, by method, against the same log without the attack
    good: Bools
    lately: Ints  # real ratings
    trades: int  # for all targets together


def outcomes(
    market: TargetedLog,
    attackers: Sequence[Attacker],
    settings: Settings,
    methods: Sequence[str],
    report: Callable[[float], None] = lambda share: None,
) -> dict[str, Outcome]:
    if not market.targets:
        return {}
    bases = list(dict.fromkeys(each.base(market) for each in attackers))
    sellers, ends, lately, good = (
        np.array([getattr(target, name) for target in market.targets])
        for name in ("seller", "end", "lately", "good")
    )
    costs: list[int] = []

    def attacked() -> Iterator[Ratings]:
        for attacker in attackers:
            campaign = attacker.play(market)
            costs.append(campaign.trades)
            yield campaign.result()

    scores: list[Floats] = []
    for logs in in_groups(chain(bases, attacked())):
        scores += list(scores_in(logs, sellers, ends, settings, methods))
        report(len(scores) / (len(bases) + len(attackers)))
    return {
        each.name: Outcome(after - scores[bases.index(each.base(market))], good, lately, cost)
        for each, after, cost in zip(attackers, scores[len(bases) :], costs, strict=True)
    }


def scores_in(
    logs: Sequence[Ratings], sellers: Ints, ends: Ints, settings: Settings, methods: Sequence[str]
) -> Floats:
    """By log, seller and method: the score at the close of the seller's day in `ends`."""
    probe, first_users = probe_of(logs, settings, methods, int(sellers.max(initial=0)) + 1)
    numbers = sellers + first_users[:, None]
    rows = probe.sellers(list(map(name_of, numbers.ravel().tolist()))).reshape(numbers.shape)
    scores = np.empty((*rows.shape, len(methods)))
    for end in np.unique(ends).tolist():
        probe.close_until(end_us_of(end))
        due = rows[:, ends == end]
        scores[:, ends == end] = probe.scores(due.ravel()).reshape(*due.shape, -1)
    return scores


def probe_of(
    logs: Sequence[Ratings],
    settings: Settings,
    methods: Sequence[str],
    fewest_users: int = 0,
    holds: Mapping[Ratings, tuple[Ints, Ints]] | None = None,
) -> tuple[Probe, Ints]:
    """One replay of separate marketplaces, and what it adds to each one's user numbers.

    `holds` has the arguments of `Ratings.holds` for some of the logs.
    """
    first_users = np.cumsum([0, *(max(log.users, fewest_users) for log in logs[:-1])])
    first_ids = np.cumsum([0, *map(len, logs[:-1])])

    def records() -> Iterator[Records]:
        for log, *firsts in zip(logs, first_users.tolist(), first_ids.tolist(), strict=True):
            yield from log.records(*firsts)
            if holds and log in holds:
                yield log.holds(*holds[log], *firsts)

    bare = replace(settings, tick_us=DAY, require_transaction=False, rated="anyone")
    bare = replace(bare, summary="off", items=False, sort_prior=None, histogram_step=None)
    return Probe(records(), replace(bare, scale=UNIT_SCALE), methods), first_users


def in_groups(logs: Iterator[Ratings]) -> Iterator[list[Ratings]]:
    """As many at a time as should share a replay."""
    group: list[Ratings] = []
    for log in logs:
        if group and sum(map(len, group)) + len(log) > _RATINGS_PER_REPLAY:
            yield group
            group = []
        group.append(log)
    yield group
