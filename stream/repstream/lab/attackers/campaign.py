"""What an attacker can do to a log: open accounts, give them a past, and rate."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from repstream.lab.attackers.ratings import DAY_S, Ratings
from repstream.lab.attackers.targets import Target, TargetedLog
from repstream.lab.trades import honest_values, random_for
from repstream.native.compiled import Bools, Floats, Ints

_MOST_SHOPS = 100


class Campaign:
    """One attack on all of a market's targets. Spans are in days of a log of full length."""

    def __init__(self, market: TargetedLog, base: Ratings, purpose: str) -> None:
        self.market, self._base = market, base
        self.random = random_for(market.seed, purpose)
        self._added: list[Ratings] = []
        self._honest = [np.ones(len(base), np.bool_)]
        self._values = base.value.copy()
        self._first_shop = market.log.users
        self._next_account = self._first_shop + _MOST_SHOPS

    @property
    def trades(self) -> int:
        """The cost so far: every fake needs one."""
        return int(np.count_nonzero(~self.honest))

    @property
    def honest(self) -> Bools:
        """Which ratings of the result tell of a real experience."""
        return np.concatenate(self._honest)

    def result(self) -> Ratings:
        return replace(self._base, value=self._values).plus(self._added)

    def share_of(self, target: Target, share: float) -> int:
        """That share of its recent real ratings, rounded at random."""
        return int(target.lately * share + self.random.random_sample())

    def days(self, count: int, last: Ints | int, span: int) -> Ints:
        """Drawn evenly from the `span` days that end with `last`."""
        return last - self.random.randint(self.market.span(span), size=count).astype(np.int64)

    def real(self, target: Target, span: int | None = None) -> Ints:
        """The rows of a target's real ratings up to its end, or in the last `span` days."""
        rows = self.market.log.rows_of(target.seller)
        ago = target.end - self.market.log.day[rows]
        return rows[(ago >= 0) & (ago < (self.market.span(span) if span else np.inf))]

    def rate(
        self,
        raters: Ints,
        sellers: Ints | int,
        values: Floats | float,
        days: Ints,
        *,
        honest: bool = False,
    ) -> None:
        count = len(raters)
        self._honest.append(np.full(count, honest))
        seconds = days * DAY_S + self.random.randint(DAY_S, size=count)
        sellers, values = np.broadcast_to(sellers, count), np.broadcast_to(values, count)
        self._added.append(Ratings(raters, sellers, values, seconds, np.ones(count)))

    def fresh(self, count: int) -> Ints:
        self._next_account += count
        return np.arange(self._next_account - count, self._next_account, dtype=np.int64)

    def aged(self, count: int, trades: int, before: Ints | int) -> Ints:
        """Accounts that each copy so many real ratings of the half year before a day."""
        accounts, others = self.fresh(count), self.market.elsewhere
        until = np.repeat(np.broadcast_to(before, count), trades)
        first, stop = np.searchsorted(others.day, [until - self.market.span(180), until])
        drawn = first + (self.random.random_sample(len(until)) * (stop - first)).astype(np.int64)
        copied, raters = others[drawn[stop > first]], np.repeat(accounts, trades)[stop > first]
        self.rate(raters, copied.seller, copied.value, copied.day)
        return accounts

    def primed(self, count: int, trades: int, by: Ints | int) -> Ints:
        """Accounts that each praise so many of the attacker's own shops in the month to a day."""
        accounts = self.fresh(count)
        shops = self._first_shop + np.tile(np.arange(trades, dtype=np.int64), count)
        days = self.days(len(shops), np.repeat(np.broadcast_to(by, count), trades), 30)
        self.rate(np.repeat(accounts, trades), shops, 1.0, days)
        return accounts

    def real_raters(self, count: int, target: Target) -> Ints:
        """Up to so many who rated elsewhere in the target's last 60 days, the busy ones first."""
        others = self.market.elsewhere
        first, stop = np.searchsorted(others.day, [target.end - self.market.span(60), target.end])
        drawn = self.random.permutation(others.rater[first:stop])
        drawn = drawn[drawn != target.seller]
        return np.asarray(drawn[np.sort(np.unique(drawn, return_index=True)[1])[:count]], np.int64)

    def spoil(self, rows: Ints, quality: float) -> None:
        """Real buyers get this quality instead. The base must be the market's own log."""
        self._values[rows] = honest_values(quality, self.random.random_sample(len(rows)))

    @cached_property
    def pool(self) -> Ints:
        """Accounts of two trades each that serve every target."""
        targets = self.market.targets
        sizes = [each.lately for each in targets]
        count = max(int(np.median(sizes)), max(sizes) // 2)
        return self.aged(count, 2, targets[0].end - self.market.span(60))

    @cached_property
    def farm(self) -> Ints:
        """Accounts of seven trades each at the attacker's own shops, that serve every target."""
        targets = self.market.targets
        count = max(each.lately for each in targets) // 2 + 1
        return self.primed(count, 7, targets[0].end - self.market.span(60))
