"""The live view: hidden scores from everything that has arrived, open ticks included."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from repstream.engine.counting.action_log import ActionLog
from repstream.engine.layout import BANNED, CHANGED, DIVERGED, LIVE, NONE, REFOLD, STALE
from repstream.engine.rules import Rules
from repstream.engine.scoring import open_ticks
from repstream.engine.scoring.big_sellers import BigSellers
from repstream.engine.scoring.fold import fold_sellers
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.tables import TickQueue
from repstream.engine.structures.texts import frozen
from repstream.native.compiled import Array, Ints

_PREVIEW_REACH = 4096  # how far back a returning rater's open ratings are looked for


def live_ticks(facts: Facts, sellers: Ints, closed: int) -> Ints:
    return np.maximum(facts.sellers.data["top"][sellers].astype(np.int64) - 1, closed)


class LiveView:
    """Keeps each seller's provisional fold. It works only when `refresh` is called."""

    def __init__(
        self,
        facts: Facts,
        rules: Rules,
        big: BigSellers,
        actions: ActionLog,
        queues: tuple[TickQueue, TickQueue],
    ) -> None:
        self._facts, self._rules, self._big, self._actions = facts, rules, big, actions
        self._rating_queue, self._trade_queue = queues
        self._closed: int | None = None
        self._rating_mark = self._trade_mark = 0  # rows below these are in the live folds
        self.actions_changed = False

    def clear(self) -> None:
        """The rows have new numbers, so the next refresh starts from nothing."""
        self._closed, self._rating_mark, self._trade_mark = None, 0, 0

    def preview(self, standings: Array, purses: Array, closed: int) -> None:
        told, reach = (frozen(standings), frozen(purses)), _PREVIEW_REACH
        open_ticks.preview_standings(
            self._facts.arrays, self._rules, *told, closed, reach, self._rating_mark
        )

    def refresh(self, closed: int) -> None:
        """Bring the live folds up to date. Sellers with news get the flag CHANGED."""
        facts = self._facts
        if closed != self._closed:
            rows, trades = self._start_over(closed)
        else:
            rows = np.arange(self._rating_mark, facts.ratings.size)
            trades = np.arange(self._trade_mark, facts.trades.size)
        open_ticks.notice_ratings(facts.arrays, rows)
        open_ticks.notice_trades(facts.arrays, trades, closed, self._rating_mark)
        self._notice_actions(closed)
        new = rows[rows >= self._rating_mark]
        fold_sellers(facts, self._rules, self._big, new, closed, LIVE, closing=False)
        self._rating_mark, self._trade_mark = facts.ratings.size, facts.trades.size

    @contextmanager
    def with_bans(self, users: Ints, seller: int, closed: int) -> Iterator[None]:
        """Inside the block, this seller's live view is what a ban of these users would leave."""
        self.refresh(closed)
        facts, banned, traces = self._facts, BANNED << LIVE, np.uint32(DIVERGED | CHANGED)
        users = np.unique(users[users != NONE])
        users = users[facts.users.data["flags"][users] & banned == 0]
        rows, flags = facts.by_rater.rows(users), facts.sellers.data["flags"]
        rows, before = rows[facts.sellers_rated_in(rows) == seller], flags[seller] & traces

        def flip() -> None:
            facts.users.data["flags"][users] ^= banned
            facts.flag_ratings(rows, STALE | DIVERGED)
            self.refresh(closed)

        try:
            flip()
            yield
        finally:
            flip()
            flags[seller] = flags[seller] & ~traces | before

    def ticks_of(self, sellers: Ints) -> Ints:
        """The tick that each seller's live scores stand at: the last closed, or their latest."""
        return live_ticks(self._facts, sellers, NONE if self._closed is None else self._closed)

    def _start_over(self, closed: int) -> tuple[Ints, Ints]:
        """After a tick has closed, work out anew what the open ticks add."""
        facts = self._facts
        sellers, ratings, trades = facts.sellers.rows, facts.ratings.data, facts.trades.data
        again = (sellers["flags"] & DIVERGED != 0) | (sellers["top"] != 0) | (self._closed is None)
        sellers["flags"][again] = sellers["flags"][again] & ~np.uint32(DIVERGED) | STALE
        sellers["top"] = 0
        self._closed, self.actions_changed = closed, True
        sellers["flags"][self._actions.diverged()] |= STALE | DIVERGED
        due, rows = self._rating_queue.everything()
        trades_due, trade_rows = self._trade_queue.everything()
        rows = rows[ratings["tick"][rows] == due].astype(np.int64)
        return rows, trade_rows[trades["tick"][trade_rows] == trades_due].astype(np.int64)

    def _notice_actions(self, closed: int) -> None:
        if self.actions_changed:
            self.actions_changed = False
            sellers = self._facts.sellers.rows
            moderated = sellers["flags"] & (REFOLD | DIVERGED) != 0
            sellers["flags"][moderated & (sellers["flags"] & DIVERGED == 0)] |= STALE | DIVERGED
            moved = moderated & (sellers["top"] < closed + 2)
            sellers["top"][moved] = closed + 2
            sellers["flags"][moved] |= CHANGED
