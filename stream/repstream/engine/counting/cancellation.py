"""Cancelled transactions: a flag on the trade's versions and on its ratings, in each view."""

import numpy as np

from repstream.engine import layout
from repstream.engine.counting import closing
from repstream.engine.layout import CANCELLED, CLOSED, DEAD, LAST_TICK, LIVE
from repstream.engine.storage.facts import Facts
from repstream.engine.structures.index import deal_keys
from repstream.engine.structures.lookup import Lookup
from repstream.native.compiled import Array, Bools, Ints, Keys


class Cancellations:
    """Flags the rows of deals. A deal is a transaction as one party sees it: see `deal_keys`."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._ratings = Lookup(facts.ratings, self._of_ratings)
        self._trades = Lookup(facts.trades, self._of_trades)
        self._cancelled: tuple[set[int], ...] = (set(), set())  # by view

    def apply(self, rulings: dict[int, bool], view: int, closed: int) -> None:
        """`rulings` says of each deal whether it is now cancelled."""
        self._cancelled[view].difference_update(rulings)
        self._cancelled[view].update(deal for deal, cancelled in rulings.items() if cancelled)
        deals = np.array(list(rulings), np.int64)
        self._mark(self._ratings.rows(deals), self._trades.rows(deals), view, closed)

    def admit(self, rows: Ints, trade_rows: Ints, closed: int) -> None:
        """Flag the new rows whose cancellation arrived before them."""
        for view in (CLOSED, LIVE):
            if self._cancelled[view]:
                self._mark(rows, trade_rows, view, closed)

    def matched(self, deals: Keys) -> Bools:
        """Which of these deals have a trade or a rating."""
        facts = self._facts
        rated = self._of_ratings(facts.ratings.data.take(self._ratings.rows(deals)))
        traded = self._of_trades(facts.trades.data.take(self._trades.rows(deals)))
        return np.isin(deals, np.concatenate((rated, traded)))

    def diverged(self) -> Ints:
        """The sellers for whom the two views differ."""
        deals = np.array(list(self._cancelled[CLOSED] ^ self._cancelled[LIVE]), np.int64)
        owners = self._facts.trades.data["owner"][self._trades.rows(deals)]
        rated = self._facts.sellers_rated_in(self._ratings.rows(deals))
        return np.concatenate((rated, self._facts.sellers_of(owners)))

    def _mark(self, rows: Ints, trade_rows: Ints, view: int, closed: int) -> None:
        facts, flag = self._facts, np.uint8(CANCELLED << view)
        ratings, trades = facts.ratings.data.take(rows), facts.trades.data.take(trade_rows)
        marked = facts.marks.data[rows] & flag != 0
        rows = rows[self._flips(self._of_ratings(ratings), marked, ratings, view)]
        facts.marks.data[rows] ^= flag
        facts.flag_ratings(rows, layout.REDO[view])
        marked = trades["flags"] & flag != 0
        trade_rows = trade_rows[self._flips(self._of_trades(trades), marked, trades, view)]
        horizon = LAST_TICK if view == LIVE else closed
        closing.count_sales(facts.arrays, trade_rows, horizon, -1)
        facts.trades.data["flags"][trade_rows] ^= flag
        closing.count_sales(facts.arrays, trade_rows, horizon, 1)
        owners = facts.trades.data["owner"][trade_rows]
        facts.sellers.data["flags"][facts.sellers_of(owners)] |= layout.REDO[view]

    def _flips(self, deals: Keys, marked: Bools, rows: Array, view: int) -> Bools:
        wanted = np.fromiter(map(self._cancelled[view].__contains__, deals.tolist()), np.bool_)
        flips: Bools = (wanted != marked) & (rows["flags"] & DEAD == 0)
        return flips

    def _of_ratings(self, rows: Array) -> Keys:
        keys = self._facts.users.data["key"]
        return deal_keys(rows["transaction"], keys[rows["ratee"]], keys[rows["rater"]])

    def _of_trades(self, rows: Array) -> Keys:
        keys = self._facts.users.data["key"]
        return deal_keys(rows["transaction"], keys[rows["owner"]], keys[rows["other"]])
