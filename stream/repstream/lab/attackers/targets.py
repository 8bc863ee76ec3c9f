"""Picks the sellers of a log to attack, each on a day when it had a past and current sales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from repstream.lab.attackers.ratings import Ratings
from repstream.lab.scenarios.casting import GOOD_FROM
from repstream.lab.trades import Random, random_for
from repstream.native.compiled import Ints

LATELY_DAYS = 120
_WARM_DAYS = 180  # no attack ends before the market is this old
_FULL_DAYS = 185  # in a shorter log, every span shrinks in proportion
# A target's ratings before its last LATELY_DAYS, and in them. The second pair fills a shortage.
ENOUGH = ((10, 10), (3, 4))


@dataclass(frozen=True)
class Target:
    seller: int
    end: int  # the day at whose close the score is read
    lately: int  # real ratings in the LATELY_DAYS up to then
    good: bool

    @property
    def lie(self) -> float:
        """Fakes bad-mouth a good seller, and praise a poor one."""
        return 0.0 if self.good else 1.0


class TargetedLog:
    """A log in time order, with up to `each_kind` good targets and as many poor ones."""

    def __init__(
        self, log: Ratings, seed: int, each_kind: int, at_end: tuple[int, int] | None = None
    ) -> None:
        """With `at_end`, a pair as in ENOUGH, every target is taken on the log's last day."""
        self.seed, self._at_end = seed, at_end
        self._pace = min(1.0, (int(log.day.max(initial=0)) + 1) / _FULL_DAYS)
        self.targets = self._pick(log, each_kind)
        self.log = log[log.day <= max((each.end for each in self.targets), default=-1)]

    def span(self, days: int) -> int:
        return max(1, round(days * self._pace))

    @cached_property
    def elsewhere(self) -> Ratings:
        """The ratings of all other sellers."""
        return self.log[~np.isin(self.log.seller, [each.seller for each in self.targets])]

    @cached_property
    def in_a_lull(self) -> Ratings:
        """The log without the targets' last three weeks of ratings."""
        return self.log[(self._days_left < 0) | (self._days_left >= self.span(21))]

    @cached_property
    def just_opened(self) -> Ratings:
        """The log with only the last 60 days of the targets' past."""
        return self.log[self._days_left < self.span(60)]

    @cached_property
    def _days_left(self) -> Ints:
        """For a target's rating, the days until its end. For any other, under 0."""
        ends = np.full(self.log.users, -1)
        for target in self.targets:
            ends[target.seller] = target.end
        return np.asarray(ends[self.log.seller] - self.log.day, np.int64)

    def _pick(self, log: Ratings, each_kind: int) -> list[Target]:
        random, counts = random_for(self.seed, "targets"), np.bincount(log.seller)
        found: dict[bool, list[Target]] = {True: [], False: []}
        for earlier, lately in [self._at_end] if self._at_end else ENOUGH:
            for seller in random.permutation(np.flatnonzero(counts >= earlier + lately)).tolist():
                if len(found[True]) == len(found[False]) == each_kind:
                    break
                target = self._on_some_day(log, seller, random, earlier, lately)
                if target and len(found[target.good]) < each_kind:
                    found[target.good].append(target)
                    counts[seller] = 0
        return sorted(found[True] + found[False], key=lambda target: target.end)

    def _on_some_day(
        self, log: Ratings, seller: int, random: Random, earlier: int, lately: int
    ) -> Target | None:
        rows, span = log.rows_of(seller), self.span(LATELY_DAYS)
        days = log.day[rows]
        ends = np.arange(max(days[0] + span, self.span(_WARM_DAYS)), days[-1] + 1)
        ends = log.day[-1:] if self._at_end else ends
        before, by_end = np.searchsorted(days, [ends - span, ends], "right")
        fit = np.flatnonzero((before >= earlier) & (by_end - before >= lately))
        if not len(fit):
            return None
        at = random.choice(fit)
        good = log.satisfied[rows[: by_end[at]]].mean() >= GOOD_FROM
        return Target(seller, int(ends[at]), int(by_end[at] - before[at]), bool(good))
